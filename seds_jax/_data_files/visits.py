"""Reduces a table with a row for each visit to one value for each patient."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .cells import MISSING
from .outcomes import EVENT, NEITHER
from .table import Table

KEEP = ("first", "last", "max", "min", "mean")  # the choices of `keep`, which are pandas' names


def identities(cells: Sequence[Any]) -> np.ndarray:
    """Return a number for each cell's ID: 0, 1, 2, ... in order of appearance, and -1 for a blank.

    Case and outer spaces do not count. Text is not read as numbers, since long IDs would lose their
    last digits.
    """
    array = cells if isinstance(cells, np.ndarray) else np.asarray(cells, object)
    positions, distinct = pd.factorize(array)
    if distinct.dtype.kind != "O":
        return positions
    plain = [cell.strip().casefold() if isinstance(cell, str) else cell for cell in distinct]
    known = [None if cell in MISSING else cell for cell in plain]
    # The None at the end is what a position of -1 picks.
    merged, _ = pd.factorize(np.array([*known, None], object))
    return merged[positions]


def carried_down(ids: np.ndarray) -> np.ndarray:
    """Return numbered IDs in which each blank, which is -1, has become the ID above it."""
    return ids[np.maximum.accumulate(np.where(ids >= 0, np.arange(ids.size), 0))]


class Visits:
    """Groups a table's rows by the patient's ID in one of its columns.

    The methods take an array with a value for each row, NaN where there is none. They return an
    array with a value for each patient, in order of appearance.
    """

    def __init__(self, table: Table, column: int) -> None:
        ids = identities(table.columns[column])
        self.blank_count = int((ids < 0).sum())
        if ids[0] < 0:
            raise table.error(0, column, "the ID is missing")
        some_id_repeats = ids.max() + 1 < ids.size - self.blank_count
        if self.blank_count and some_id_repeats:
            problem = "the ID is missing, although other patients have theirs on every row"
            raise table.error(int(ids.argmin()), column, problem)
        self._table = table
        self._column = column
        self._ids = carried_down(ids)
        self.first_rows = np.unique(self._ids, return_index=True)[1]

    def _reduced(self, values: np.ndarray, how: str) -> np.ndarray:
        """Return the first, last, max, min or mean of each patient's recorded values."""
        return np.asarray(pd.Series(values).groupby(self._ids).agg(how))

    def _first_conflict(self, values: np.ndarray, firsts: np.ndarray) -> int | None:
        """Return the first row whose value differs from its patient's in `firsts`, or None."""
        rows = np.flatnonzero(~np.isnan(values) & (values != firsts[self._ids]))
        return int(rows[0]) if rows.size else None

    def _patient_on(self, row: int) -> str:
        """Return the ID of a row's patient, as the table spells it."""
        first_row = self.first_rows[self._ids[row]]
        return str(self._table.columns[self._column][first_row]).strip()

    def agreed(self, values: np.ndarray, column: int, what: str) -> np.ndarray:
        """Return each patient's one value. If a patient has two, the error calls them `what`."""
        firsts = self._reduced(values, "first")
        row = self._first_conflict(values, firsts)
        if row is not None:
            problem = (
                f"the rows of patient {self._patient_on(row)!r} disagree about the {what}: give "
                "each patient one, or use ever=True (--ever) for an event on any row"
            )
            raise self._table.error(row, column, problem)
        return firsts

    def kept(self, scores: np.ndarray, keep: str | None) -> np.ndarray:
        """Return the score that `keep` chooses for each patient. Without it, all must agree."""
        if keep is not None:
            return self._reduced(scores, keep)
        firsts = self._reduced(scores, "first")
        row = self._first_conflict(scores, firsts)
        if row is not None:
            raise InputError(
                f"patient {self._patient_on(row)!r} has several scores: say which to use with "
                f"keep= (--keep), one of {', '.join(KEEP)}"
            )
        return firsts

    def outcome_ever(self, outcomes: np.ndarray) -> np.ndarray:
        """Return each patient's outcome: the event if any row has it, or else any competing one."""
        had_event = self._reduced(outcomes == EVENT, "max")
        # Among the other outcomes, a competing one has the larger number.
        return np.where(had_event, EVENT, self._reduced(outcomes, "max"))

    def time_ever(self, outcomes: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the earliest time of each patient's `outcome_ever`, or the latest if censored."""
        outcome = self.outcome_ever(outcomes)
        own = np.where(outcomes == outcome[self._ids], times, np.nan)
        return np.where(outcome == NEITHER, self._reduced(own, "max"), self._reduced(own, "min"))
