"""Leaves out the rows of totals at the foot of a spreadsheet."""

import dataclasses
import re

import numpy as np

from .._errors import InputError
from .cells import read_numbers, spelling
from .table import Table

# What people call a row that sums up a table, in English and some other European languages.
_SUMMARY = re.compile(
    r"(grand |overall )?(totals?|totale|totaal|sum|summe|somme|suma|gesamt|mean|average|avg"
    r"|median|mittelwert|moyenne|sd|st ?dev|min|max|count)( ?\(.*\))?[:.]?"
)
# Judgements: a table ends in at most so many summary rows, which sum up at least so many others.
_MOST_SUMMARY_ROWS = 8
_LEAST_ROWS_ABOVE = 2
# A mean is often rounded before it is saved. This allows for about four figures.
_MEAN_TOLERANCE = 1e-3


def _summary_label_column(table: Table, row: int) -> int | None:
    """Return the column in which a row has a word such as "Total" or "Mean", or None."""
    for column, cells in enumerate(table.columns):
        if isinstance(cells[row], str) and _SUMMARY.fullmatch(spelling(cells[row])):
            return column
    return None


def _first_rows(table: Table, count: int) -> Table:
    """Return a table with only its first `count` rows."""
    columns = [column[:count] for column in table.columns]
    return dataclasses.replace(table, columns=columns, lines=table.lines[:count])


def _sums_up(table: Table, row: int, label_column: int) -> bool:
    """Say whether a row with a word such as "Total" in `label_column` really is a summary.

    The word is not enough, since "total" may be a patient's value. It must stand under numbers, or
    the row must hold the sum or the mean of some column.
    """
    for column in range(len(table.headers)):
        length = row if column == label_column else row + 1
        try:
            values = read_numbers(_first_rows(table, length), column)
        except InputError:
            continue
        above = values[:row][~np.isnan(values[:row])]
        if np.unique(above).size < 2:
            continue
        if column == label_column:
            return True
        value = values[row]
        is_sum = np.isclose(value, above.sum()) and value > above.max()
        is_mean = np.isclose(value, above.mean(), rtol=_MEAN_TOLERANCE) and value not in above
        if is_sum or is_mean:
            return True
    return False


def without_totals(table: Table) -> Table:
    """Return a table without any summary rows at its foot, and with a note if it had some."""
    count = len(table.lines)
    label_columns = {}
    for row in reversed(range(max(count - _MOST_SUMMARY_ROWS, _LEAST_ROWS_ABOVE), count)):
        column = _summary_label_column(table, row)
        if column is None:
            break
        label_columns[row] = column
    for row, column in sorted(label_columns.items()):
        if _sums_up(table, row, column):
            label = str(table.columns[column][row]).strip()
            note = (
                f"{table.row_word} {table.lines[row]} ({label!r}) sums up the rows above it, so it "
                "was left out"
            )
            if row < count - 1:
                note += ", with those below it"
            table.notes.append(note)
            return _first_rows(table, row)
    return table
