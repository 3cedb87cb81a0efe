"""Asks the user about values that may be codes for no value, such as -99 or "Sample lost".

The limits here are judgements, which lean towards silence over a false alarm.
"""

import re
from collections.abc import Collection, Mapping

import numpy as np

from .cells import listing, spelling
from .table import Table, option

# What a label of no value may contain, in English, German and French. One that says nothing else
# is not asked about: see `cells.says_no_value`.
_HINT_OF_NO_VALUE = re.compile(
    r"missing|refus|unknown|n't know|not know|no answer|no data|invalid|skip|\bn/?a\b|pending"
    r"|\bdeclined\b|\bfailed\b|(test|assay|qc) fail|insufficient|fehl|unbekannt|manquant"
    r"|not (asked|measured|done|tested|applicable|available|recorded|collected|assessed|evaluable)"
)
# The usual codes for no value in surveys and registries.
_POSITIVE_CODES = [
    *(9, 97, 98, 997, 998, 9997, 9998, 99997, 99998, 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99),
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


def _ask(table: Table, column: int, what: str, codes: Collection[str]) -> None:
    """Stop and ask whether these `codes` in a column, described by `what`, mean no value."""
    header = table.headers[column]
    remedy = option("missing", f"{header}={','.join(codes)}")
    table.stop_and_ask(column, f"column {header!r} holds {what}. For no value, give {remedy}")


def _ask_about_outlying_codes(table: Table, column: int, values: np.ndarray) -> None:
    """Ask if a column's values include codes such as -99 or 999, well apart from the others."""
    is_code = np.isin(values.astype(np.float32), np.array(_CODES, np.float32))
    others = values[~is_code & ~np.isnan(values)]
    if not others.size or others.min() == others.max():
        return
    low, high = others.min(), others.max()
    found = {}
    for code, count in zip(*np.unique(values[is_code], return_counts=True), strict=True):
        gap = max(code - high, low - code)
        ranges_away = _RANGES_AWAY_IF_REPEATED if count > 1 else _RANGES_AWAY_IF_ALONE
        is_far = gap >= _LEAST_GAP and gap > (high - low) * ranges_away
        is_oddly_negative = (
            code < 0 <= low and count > 1 and (code < -1 or np.unique(others).size > _MOST_GRADES)
        )
        if is_far or is_oddly_negative:
            found[f"{code:.7g}"] = f"{code:.7g} ({count:,} {'times' if count > 1 else 'time'})"
    if found:
        what = (
            f"{' and '.join(found.values())}, far from its other values ({low:.4g} to {high:.4g})"
        )
        _ask(table, column, what, found)


def _ask_about_labelled_codes(table: Table, column: int, values: np.ndarray) -> None:
    """Ask if a column's values include labelled codes that may mean no value.

    Either the label hints at that, or the code lies apart from the unlabelled values.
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
        spelling(code): f"{spelling(code)} = {label}"
        for code, label in labels.items()
        if _HINT_OF_NO_VALUE.search(spelling(label)) or code < 0 <= low or code - high > high - low
    }
    if found:
        _ask(table, column, f"the labelled codes {listing(list(found.values()))}", found)


def ask_about_codes(table: Table, column: int, values: np.ndarray) -> None:
    """Stop and ask if the numbers that were read from a column seem to include such codes."""
    _ask_about_labelled_codes(table, column, values)
    _ask_about_outlying_codes(table, column, values)


def ask_about_outcome_codes(
    table: Table, column: int, non_events: Mapping[str, str], all_codes: Collection[str]
) -> None:
    """Stop and ask if an outcome that would count as no event seems to mean no value.

    `non_events` has the name of each such outcome by its code. A usual code such as 9 is suspect
    unless it ends a run, as it does among causes that are numbered from 1 to 9.
    """
    usual = {spelling(code) for code in _CODES if code < 0 or spelling(code - 1) not in all_codes}
    if len(non_events.keys() - usual) == 0:  # then one of them is the plain non-event, as -1 may be
        usual -= {"-1"}
    found = [
        code for code, name in non_events.items() if code in usual or _HINT_OF_NO_VALUE.search(name)
    ]
    if found:
        names = listing([non_events[code] for code in found])
        _ask(table, column, f"{names}, which would count as no event", found)
