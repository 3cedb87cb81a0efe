"""Reduces a table with one row a visit to one value a patient."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .cells import MISSING
from .outcomes import COMPETING, EVENT, NEITHER
from .table import Table

KEEP = ("first", "last", "max", "min", "mean")


def identities(cells: Sequence[Any]) -> np.ndarray:
    """A number for each distinct ID, in order of appearance, and -1 for a blank.

    IDs are not read as numbers, since long ones would lose their last digits.
    """
    positions, distinct = pd.factorize(
        np.asarray(cells, None if isinstance(cells, np.ndarray) else object)
    )
    if distinct.dtype.kind != "O":
        return positions
    plain = [cell.strip().casefold() if isinstance(cell, str) else cell for cell in distinct]
    merged = pd.factorize(np.array([*(None if c in MISSING else c for c in plain), None], object))
    return merged[0][positions]


def carried_down(ids: np.ndarray) -> np.ndarray:
    """Each blank takes the ID above it."""
    return ids[np.maximum.accumulate(np.where(ids >= 0, np.arange(ids.size), 0))]


class Visits:
    def __init__(self, table: Table, column: int) -> None:
        ids = identities(table.columns[column])
        self.blank = int((ids < 0).sum())
        if ids[0] < 0:
            raise table.error(0, column, "the ID is missing")
        if self.blank and ids.max() + 1 < ids.size - self.blank:
            problem = "the ID is missing, although other patients have theirs on every row"
            raise table.error(int(ids.argmin()), column, problem)
        self._table, self._column, self._ids = table, column, carried_down(ids)
        self.first_rows = np.unique(self._ids, return_index=True)[1]

    def _conflict(self, values: np.ndarray) -> tuple[np.ndarray, str | None, int]:
        """Each patient's first value; and who first has another, on which row."""
        firsts = self.kept(values, "first")
        wrong = np.flatnonzero(~np.isnan(values) & (values != firsts[self._ids]))
        if not wrong.size:
            return firsts, None, 0
        row = self.first_rows[self._ids[wrong[0]]]
        return firsts, str(self._table.columns[self._column][row]).strip(), int(wrong[0])

    def agreed(self, values: np.ndarray, column: int, what: str) -> np.ndarray:
        """Each patient's one value. Rows that have none do not count."""
        firsts, who, row = self._conflict(values)
        if who is not None:
            problem = (
                f"the rows of patient {who!r} disagree about the {what}: give each patient one, "
                "or use ever=True (--ever) for an event on any row"
            )
            raise self._table.error(row, column, problem)
        return firsts

    def ever(self, kinds: np.ndarray, times: np.ndarray | None) -> list[np.ndarray]:
        """Each patient's outcome: the event if any row has it, or else any competing outcome.

        With times, also the earliest of that outcome; or the latest, for a patient with neither.
        """
        ranks = np.where(kinds == EVENT, COMPETING + 1, kinds)
        highest = self.kept(ranks, "max")
        found = np.where(highest > COMPETING, EVENT, highest)
        if times is None:
            return [found]
        own = np.where(ranks == highest[self._ids], times, np.nan)
        return [found, np.where(found == NEITHER, self.kept(own, "max"), self.kept(own, "min"))]

    def kept(self, values: np.ndarray, keep: str | None) -> np.ndarray:
        """Among each patient's recorded values, in the table's order."""
        if keep is not None:
            return np.asarray(pd.Series(values).groupby(self._ids).agg(keep))
        firsts, who, _ = self._conflict(values)
        if who is not None:
            raise InputError(
                f"patient {who!r} has several scores: say which to use with keep= (--keep), "
                f"one of {', '.join(KEEP)}"
            )
        return firsts
