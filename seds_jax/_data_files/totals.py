"""Leaves out the rows of totals at the foot of a spreadsheet."""

import dataclasses
import re

import numpy as np

from .._errors import InputError
from .cells import read_numbers, spelling
from .table import Table

_SUMMARY = re.compile(
    r"(grand |overall )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|mean|average|avg"
    r"|median|mittelwert|moyenne|sd|st ?dev|min|max|count)( ?\(.*\))?[:.]?"
)
_MOST_ROWS = 8


def _label(table: Table, row: int) -> int | None:
    """The column in which this row calls itself a summary."""
    cells = enumerate(column[row] for column in table.columns)
    return next(
        (c for c, cell in cells if isinstance(cell, str) and _SUMMARY.fullmatch(spelling(cell))),
        None,
    )


def _first_rows(table: Table, count: int) -> Table:
    columns = [column[:count] for column in table.columns]
    return dataclasses.replace(table, columns=columns, lines=table.lines[:count])


def _sums_up(table: Table, row: int, labelled: int) -> bool:
    """Its label stands under numbers, or it holds a sum or a mean. "total" may be a value."""
    for column in range(len(table.headers)):
        try:
            values = read_numbers(_first_rows(table, row + (column != labelled)), column)
        except InputError:
            continue
        above = values[:row][~np.isnan(values[:row])]
        if np.unique(above).size > 1 and (
            column == labelled
            or (np.isclose(values[row], above.sum()) and values[row] > above.max())
            or (np.isclose(values[row], above.mean(), rtol=1e-3) and values[row] not in above)
        ):
            return True
    return False


def without_totals(table: Table) -> Table:
    count, labels = len(table.lines), dict[int, int]()
    for row in range(count - 1, max(count - _MOST_ROWS, 2) - 1, -1):
        if (column := _label(table, row)) is None:
            break
        labels[row] = column
    for row in sorted(labels):
        if _sums_up(table, row, labels[row]):
            name = str(table.columns[labels[row]][row]).strip()
            table.notes.append(
                f"{table.row_word} {table.lines[row]} ({name!r}) sums up the rows above it, so it "
                f"was left out{', with those below it' * (row < count - 1)}"
            )
            return _first_rows(table, row)
    return table
