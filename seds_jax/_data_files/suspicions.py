"""Looks for signs that a table's rows or values are not what they seem.

Each public function returns a list with one warning, or an empty list. The limits here are
judgements, which lean towards silence over a false alarm.
"""

import re
from collections.abc import Collection

import numpy as np

from .._errors import InputError
from .cells import listing, read_numbers, spelling
from .identifiers import names_a_patient, squeezed
from .table import Table

# The usual headers of a number of patients, without separators: "n", "freq", "numberofcases".
_COUNT = re.compile(
    r"(n|no|num|number|total)?(of)?(patients?|pts|subjects?|cases|people|persons|obs)?"
    r"(n|counts?|freq(uency)?|anzahl|fweight)?"
)
# An aggregated table is no larger than this.
_MOST_AGGREGATED_ROWS = 5000
_MOST_AGGREGATED_COLUMNS = 8
# It has two rows for each score, one for each outcome, except where a count of 0 is left out.
_LEAST_ROWS_PER_SCORE = 1.6
# A column numbers the rows if at least this share of its steps are 1.
_SHARE_OF_UNIT_STEPS = 0.8

# The usual labels of a code for no value, in English, German and French.
_NO_VALUE = re.compile(
    r"missing|refus|declin|unknown|n't know|not know|no answer|no data|invalid|fail|skip|\bn/?a\b"
    r"|not (asked|measured|done|tested|applicable|available|recorded|collected|assessed|evaluable)"
    r"|fehl|keine angabe|unbekannt|manquant"
)
# The usual codes for no value in surveys and registries.
_POSITIVE_CODES = [
    *(9, 97, 98, 997, 998, 9997, 9998, 99997, 99998, 99.9, 99.99, 999.9),
    *(int(digit * length) for digit in "6789" for length in range(2, 8)),  # 66 to 9999999
]
_CODES = [*_POSITIVE_CODES, *(-code for code in _POSITIVE_CODES), -1, -7, -8]
# Such a number is suspect if it lies beyond the other values by at least this gap, and by more
# than so many times their range.
_LEAST_GAP = 3
_RANGES_AWAY_IF_REPEATED = 0.5
_RANGES_AWAY_IF_ALONE = 10
# A column with no more distinct values than this may hold grades, of which -1 could be one.
_MOST_GRADES = 10

# Dropped rows differ from the rest if their risk is this far off, and a test at the two-sided
# level 0.01, whose normal quantile this is, agrees.
_LEAST_RISK_DIFFERENCE = 0.2
_CRITICAL_VALUE = 2.576


def _holds_counts(table: Table, column: int) -> bool:
    """Say whether a column holds whole numbers from 0, some above 1, and not the rows' numbers."""
    try:
        values = np.nan_to_num(read_numbers(table, column))
    except InputError:
        return False
    are_whole = ((values >= 0) & (values == values.round())).all()
    numbers_the_rows = (np.diff(values) == 1).sum() >= _SHARE_OF_UNIT_STEPS * (values.size - 1)
    return bool(are_whole and values.max() > 1 and not numbers_the_rows)


def _is_cross_tabulation(score: np.ndarray, outcome: np.ndarray) -> bool:
    """Say whether most scores stand once with each outcome, and none stands twice with one."""
    if score.size > _MOST_AGGREGATED_ROWS:
        return False
    pairs = np.nan_to_num([score, outcome])
    all_differ = np.unique(pairs, axis=1).shape[1] == score.size
    return all_differ and score.size >= _LEAST_ROWS_PER_SCORE * np.unique(pairs[0]).size


def unused_counts(
    table: Table, used: Collection[int], score: np.ndarray, outcome: np.ndarray
) -> list[str]:
    """Warn if a column that is not among those `used` seems to count each row's patients.

    `score` and `outcome` have a value for each row of the table.
    """
    names = list(map(squeezed, table.headers))
    # An aggregated table is narrow and names nobody. Beside T and M, N is a tumour's stage.
    has_id = any(names_a_patient(name) and name not in ("p", "case") for name in names)
    if len(names) > _MOST_AGGREGATED_COLUMNS or has_id or {"t", "n", "m"} <= set(names):
        return []
    unused = [column for column, name in enumerate(names) if name and column not in used]
    candidates = [column for column in unused if _COUNT.fullmatch(names[column])]
    if _is_cross_tabulation(score, outcome):
        candidates += [column for column in unused if column not in candidates]
    for column in candidates:
        if _holds_counts(table, column):
            header = table.headers[column]
            return [
                f"column {header!r} looks like a number of patients, yet each of the "
                f"{score.size:,} rows was taken as one: if the table is aggregated, use "
                f"count={header!r} (--count)"
            ]
    return []


def likely_codes(header: str, values: np.ndarray) -> list[str]:
    """Warn if a column's values include codes such as -99 or 999, well apart from the others."""
    is_code = np.isin(values.astype(np.float32), np.array(_CODES, np.float32))
    others = values[~is_code & ~np.isnan(values)]
    if not others.size or others.min() == others.max():
        return []
    low, high = others.min(), others.max()
    found = []
    for code, count in zip(*np.unique(values[is_code], return_counts=True), strict=True):
        gap = max(code - high, low - code)
        ranges_away = _RANGES_AWAY_IF_REPEATED if count > 1 else _RANGES_AWAY_IF_ALONE
        is_far = gap >= _LEAST_GAP and gap > (high - low) * ranges_away
        is_oddly_negative = (
            code < 0 <= low and count > 1 and (code < -1 or np.unique(others).size > _MOST_GRADES)
        )
        if is_far or is_oddly_negative:
            found.append(f"{code:.7g} ({count:,} {'times' if count > 1 else 'time'})")
    if not found:
        return []
    return [
        f"column {header!r} holds {' and '.join(found)}, far from its other values ({low:.4g} "
        f"to {high:.4g}): if that is a code for no value, use missing= (--missing)"
    ]


def labelled_codes(table: Table, column: int, values: np.ndarray) -> list[str]:
    """Warn if a column's `values` include labelled codes that seem to mean no value.

    Either the label says so, as "Refused" does, or the code lies apart from the unlabelled values.
    """
    labels = {
        code: label
        for code, label in table.value_labels.get(column, {}).items()
        if not isinstance(code, str) and (values.astype(np.float32) == np.float32(code)).any()
    }
    unlabelled = values[~np.isin(values, list(labels)) & ~np.isnan(values)]
    if np.unique(unlabelled).size > 2:
        low, high = unlabelled.min(), unlabelled.max()
    else:  # too few to show a range
        low, high = -np.inf, np.inf
    found = {
        spelling(code): label
        for code, label in labels.items()
        if _NO_VALUE.search(spelling(label)) or code < 0 <= low or code - high > high - low
    }
    if not found:
        return []
    return [
        f"column {table.headers[column]!r} holds the labelled codes "
        f"{listing([f'{code} = {label}' for code, label in found.items()])}, which were read "
        f"as numbers: if they mean no value, use missing= (--missing={','.join(found)})"
    ]


def declared_weight(table: Table) -> list[str]:
    """Warn if an SPSS file says to weight its rows, which is not done without `count`."""
    if table.weight is None:
        return []
    return [
        f"{table.name} is weighted by {table.weight!r}, yet no row was: if that is a number of "
        f"patients, use count={table.weight!r} (--count)"
    ]


def lopsided_losses(event: np.ndarray, patients: np.ndarray, dropped: np.ndarray) -> list[str]:
    """Warn if the rows that were dropped have a very different risk from the rest.

    `event` and `dropped` are masks over the rows. `patients` is the number of patients with a known
    outcome that each row stands for.
    """
    lost = patients[dropped].sum()
    kept = patients[~dropped].sum()
    if not (lost and kept):
        return []
    events_lost = patients[event & dropped].sum()
    events_kept = patients[event & ~dropped].sum()
    difference = abs(events_lost / lost - events_kept / kept)
    # The test of two proportions, with Yates's correction for continuity.
    pooled = (events_lost + events_kept) / (lost + kept)
    reciprocals = 1 / lost + 1 / kept
    standard_error = (pooled * (1 - pooled) * reciprocals) ** 0.5
    is_significant = difference - reciprocals / 2 > _CRITICAL_VALUE * standard_error
    if difference < _LEAST_RISK_DIFFERENCE or not is_significant:
        return []
    if events_lost == 0:
        of_the_dropped = "every dropped row is a non-event"
    elif events_lost == lost:
        of_the_dropped = "every dropped row is an event"
    else:
        of_the_dropped = f"{events_lost / lost:.0%} of the dropped rows have the event"
    return [
        f"{of_the_dropped}, while {events_kept / kept:.0%} of the rest have it: dropping them "
        "biases the risk, and may bias Se and Sp"
    ]
