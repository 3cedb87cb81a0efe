"""Reads how many patients each row of an aggregated table stands for, and notices such a table.

The limits here are judgements, which lean towards silence over a false alarm.
"""

import re
from collections.abc import Collection

import numpy as np

from .._errors import InputError
from .cells import read_numbers
from .identifiers import names_a_patient, squeezed
from .table import MAX_ROWS, Table, option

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


def ask_about_unused_counts(
    table: Table, used: Collection[int], score: np.ndarray, outcome: np.ndarray
) -> None:
    """Stop and ask if a column that is not among those `used` seems to count each row's patients.

    `score` and `outcome` have a value for each row of the table.
    """
    names = list(map(squeezed, table.headers))
    # An aggregated table is narrow and names nobody. Beside T and M, N is a tumour's stage.
    has_id = any(names_a_patient(name) and name not in ("p", "case") for name in names)
    if len(names) > _MOST_AGGREGATED_COLUMNS or has_id or {"t", "n", "m"} <= set(names):
        return
    unused = [column for column, name in enumerate(names) if name and column not in used]
    candidates = [column for column in unused if _COUNT.fullmatch(names[column])]
    if _is_cross_tabulation(score, outcome):
        candidates += [column for column in unused if column not in candidates]
    for column in candidates:
        if _holds_counts(table, column):
            header = table.headers[column]
            table.stop_and_ask(
                column,
                f"column {header!r} looks like a number of patients. If the table is aggregated, "
                f"give {option('count', header)}",
            )
            return


def _check_total(counts: np.ndarray) -> np.ndarray:
    """Return whole counts as integers. Raise `InputError` if they add up to too many patients."""
    if counts.sum() > MAX_ROWS:
        raise InputError(f"the counts add up to more than the limit of {MAX_ROWS:,} patients")
    return counts.astype(int)


def read_counts(table: Table, column: int) -> np.ndarray:
    """Return the column of an aggregated table that says how many patients each row stands for."""
    counts = read_numbers(table, column)
    wrong = np.flatnonzero(np.isnan(counts) | (counts < 0) | (counts != counts.round()))
    if wrong.size:
        raise table.error(wrong[0], column, "a count is a whole number of patients, 0 or more")
    return _check_total(counts)


def declared_counts(table: Table, *, has_visits: bool) -> np.ndarray | None:
    """Return the counts by which an SPSS file says to weight its rows; None if it has none.

    As in SPSS, a row whose weight is missing or negative stands for nobody. A weight that cannot be
    a count is a question for the user, and one that the user vouches for is not applied.
    """
    if table.weight is None:
        return None
    column = table.index(table.weight)
    if table.is_vouched_for(column):
        return None
    weights = np.fmax(read_numbers(table, column), 0)
    if has_visits or (weights != weights.round()).any():
        why = "its rows are visits" if has_visits else "those are not whole numbers of patients"
        raise InputError(
            f"{table.name} is weighted by {table.weight!r}, but {why}, and no analysis here takes "
            "sampling weights. Name a column of whole counts with count= (--count), or to take "
            f"the rows unweighted, give {option('as_is', table.weight)}"
        )
    return _check_total(weights)
