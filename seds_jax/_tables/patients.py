"""A pilot study's scores, outcomes and times, checked."""

from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._waiting import waiting
from .cells import label_of, read_labels, read_numbers
from .reader import read_table
from .table import Table

_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_LISTED = 8
_LINES_IN_A_NOTE = 200


class Patients(NamedTuple):
    score: np.ndarray
    event: np.ndarray
    time: np.ndarray | None
    dropped: list[str]  # the lines of the rows with a missing value
    notes: list[str]


def _listing(labels: list[str]) -> str:
    return ", ".join(map(repr, labels[:_LISTED])) + (", ..." if len(labels) > _LISTED else "")


def _events(table: Table, column: int, event: Any, notes: list[str]) -> np.ndarray:
    """1 for the event, 0 for any other outcome, NaN for none."""
    codes, labels = read_labels(table, column)
    seen = sorted({label for label in labels if label is not None})
    where = f"column {table.headers[column]!r}"
    if event is None:
        if not set(seen) <= _YES | _NO:
            raise InputError(
                f"{where} holds {_listing(seen)}: say which is the event with event= (--event)"
            )
        chosen: set[str | None] = set(_YES)
    else:
        chosen = set()
        for value in event if isinstance(event, list | tuple | set) else [event]:
            label = label_of(value)
            same = next((kin for kin in (_YES, _NO) if label in kin), {label})
            same = same if set(seen) <= _YES | _NO else {label}
            if not same & set(seen):
                raise InputError(
                    f"the event {value!r} is not in {where}, which has {_listing(seen)}"
                )
            chosen |= same
        if len(others := [label for label in seen if label not in chosen]) > 1:
            notes.append(f"{_listing(others)} in {where} all count as no event")
    return np.array([np.nan if label is None else label in chosen for label in labels])[codes]


@waiting("Reading the data")
def read_patients(data: Any, score: str, outcome: str, event: Any, time: str | None) -> Patients:
    names = [score, outcome] if time is None else [score, outcome, time]
    table = read_table(data, names)
    columns = [table.index(name) for name in names]
    if len(set(columns)) < len(columns):
        raise InputError("score, outcome and time must be different columns")
    notes: list[str] = []
    values = [read_numbers(table, columns[0]), _events(table, columns[1], event, notes)]
    if time is not None:
        values.append(read_numbers(table, columns[2]))
        if (negative := np.flatnonzero(values[2] < 0)).size:
            raise table.error(
                negative[0], columns[2], f"the time {values[2][negative[0]]:g} is negative"
            )
    incomplete = np.isnan(values).any(axis=0)
    dropped = [str(table.lines[row]) for row in np.flatnonzero(incomplete).tolist()]
    if dropped:
        more = ", ... (all are in the attribute dropped_rows)" * (len(dropped) > _LINES_IN_A_NOTE)
        notes.append(
            f"dropped {len(dropped):,} of {incomplete.size:,} rows with a missing value: "
            f"{table.row_word} {', '.join(dropped[:_LINES_IN_A_NOTE])}{more}"
        )
    kept = [column[~incomplete] for column in values]
    if not kept[0].size:
        raise InputError(f"{table.name} has no row with a value in each of {_listing(names)}")
    return Patients(kept[0], kept[1] == 1, None if time is None else kept[2], dropped, notes)
