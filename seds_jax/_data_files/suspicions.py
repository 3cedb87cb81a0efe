"""Signs that a pilot's rows or values are not what they seem. Each needs clear evidence."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from .._errors import InputError
from .cells import listing, read_numbers, spelling
from .identifiers import names_a_patient, squeezed
from .table import Table

_COUNT = re.compile(
    r"(n|no|num|number|total)?(of)?(patients?|pts|subjects?|cases|people|persons|obs)?"
    r"(n|counts?|freq(uency)?|anzahl|fweight)?"
)
_LOOKED_AT = 5000  # rows
_MOST_STRATA = 8  # columns of an aggregated table
_NO_VALUE = re.compile(
    r"missing|refus|declin|unknown|n't know|not know|no answer|no data|invalid|fail|skip|\bn/?a\b"
    r"|not (asked|measured|done|tested|applicable|available|recorded|collected|assessed|evaluable)"
    r"|fehl|keine angabe|unbekannt|manquant"
)
_RUNS = [int(digit * length) for digit in "6789" for length in range(2, 8)]
_CODES = [9, *_RUNS, *(10**k - less for k in (2, 3, 4, 5) for less in (2, 3)), 99.9, 999.9, 99.99]
_CODES += [*(-code for code in _CODES), -1, -7, -8]


def counts(
    table: Table, used: Collection[int], score: np.ndarray, outcome: np.ndarray
) -> Iterator[str]:
    names = list(map(squeezed, table.headers))
    # An aggregated table is narrow and names nobody. Beside T and M, N is a tumour's stage.
    has_id = any(names_a_patient(name) and name not in ("p", "case") for name in names)
    if len(names) > _MOST_STRATA or has_id or {"t", "n", "m"} <= set(names):
        return
    # Whatever the name: most scores stand once for each outcome, and never twice.
    pairs = np.nan_to_num([score[:_LOOKED_AT], outcome[:_LOOKED_AT]])
    crossed = np.unique(pairs, axis=1).shape[1] == score.size >= 1.6 * np.unique(pairs[0]).size
    for column in sorted(range(len(names)), key=lambda c: not _COUNT.fullmatch(names[c])):
        if column in used or not names[column] or not (crossed or _COUNT.fullmatch(names[column])):
            continue
        try:
            found = np.nan_to_num(read_numbers(table, column))
        except InputError:
            continue
        whole = ((found >= 0) & (found == found.round())).all() and found.max() > 1
        if whole and (np.diff(found) == 1).sum() < 0.8 * (found.size - 1):  # not the rows' numbers
            header = table.headers[column]
            yield (
                f"column {header!r} looks like a number of patients, yet each of the "
                f"{score.size:,} rows was taken as one: if the table is aggregated, use "
                f"count={header!r} (--count)"
            )
            return


def likely_codes(header: str, values: np.ndarray) -> Iterator[str]:
    """Values such as -99 and 999, where they stand well apart from the others."""
    suspect = np.isin(values.astype(np.float32), np.array(_CODES, np.float32))
    others = values[~suspect & ~np.isnan(values)]
    if not others.size or (low := others.min()) == (high := others.max()):
        return
    found = []
    for code, count in zip(*np.unique(values[suspect], return_counts=True), strict=True):
        gap = max(code - high, low - code)
        far = gap >= 3 and gap > (high - low) * (0.5 if count > 1 else 10)
        # Among values that are never negative; but -1, 0 and 1 may be grades.
        negative = code < 0 <= low and count > 1 and (code < -1 or np.unique(others).size > 10)
        if far or negative:
            found.append(f"{code:.7g} ({count:,} {'times' if count > 1 else 'time'})")
    if found:
        yield (
            f"column {header!r} holds {' and '.join(found)}, far from its other values ({low:.4g} "
            f"to {high:.4g}): if that is a code for no value, use missing= (--missing)"
        )


def labelled_codes(table: Table, column: int, values: np.ndarray) -> Iterator[str]:
    """Values whose labels say that they are none, or that stand apart from the unlabelled ones."""
    labels = {
        code: label
        for code, label in table.value_labels.get(column, {}).items()
        if not isinstance(code, str) and (values.astype(np.float32) == np.float32(code)).any()
    }
    plain = values[~np.isin(values, list(labels)) & ~np.isnan(values)]
    low, high = (plain.min(), plain.max()) if np.unique(plain).size > 2 else (-np.inf, np.inf)
    found = {
        spelling(code): label
        for code, label in labels.items()
        if _NO_VALUE.search(spelling(label)) or code < 0 <= low or code - high > high - low
    }
    if found:
        yield (
            f"column {table.headers[column]!r} holds the labelled codes "
            f"{listing([f'{code} = {label}' for code, label in found.items()])}, which were read "
            f"as numbers: if they mean no value, use missing= (--missing={','.join(found)})"
        )


def declared_weight(table: Table) -> Iterator[str]:
    if table.weight is not None:
        yield (
            f"{table.name} is weighted by {table.weight!r}, yet no row was: if that is a number of "
            f"patients, use count={table.weight!r} (--count)"
        )


def lopsided_losses(event: np.ndarray, weight: np.ndarray, dropped: np.ndarray) -> Iterator[str]:
    """`event` is 0 or 1, and `weight` is 0 where the outcome is not known."""
    lost, kept = weight[dropped].sum(), weight[~dropped].sum()
    if not (lost and kept):
        return
    there, here = ((weight * event)[rows].sum() for rows in (dropped, ~dropped))
    gap, pooled, spread = (
        abs(there / lost - here / kept),
        (there + here) / (lost + kept),
        1 / lost + 1 / kept,
    )
    if gap >= 0.2 and gap - spread / 2 > 2.576 * (pooled * (1 - pooled) * spread) ** 0.5:
        share = {0: "every dropped row is a non-event", lost: "every dropped row is an event"}
        yield (
            f"{share.get(there, f'{there / lost:.0%} of the dropped rows have the event')}, while "
            f"{here / kept:.0%} of the rest have it: dropping them biases the risk, and may bias "
            "Se and Sp"
        )
