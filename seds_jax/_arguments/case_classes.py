"""Reads and checks the argument `case_classes`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data_files.cells import read_numbers
from .._data_files.reader import read_table
from .._data_files.table import Table, header_key
from .._errors import InputError, warn
from .._studies.goals.classes import MOST_CLASSES, CaseClass, class_input, from_text, key_of
from .._vocabulary.flags import Goal
from .._vocabulary.variables import CATALOGUE
from .domains import DOMAINS, complaint
from .grid import LabelledGrid

_ALIASES = {"name": ("class",), "se": ("sensitivity",), "se_goal": ("goal",)}
# The endings of the names of a class's variables, in `goals` and in `analyse`.
_ENDINGS = ("power", "cases", "se", "se_low", "se_high", "se_p_value", "se_goal_met")


def classes_table(given: Any) -> Table:
    """Return the table in `case_classes`: a file, a table in memory, its columns, or text."""
    if isinstance(given, str) and from_text(given):
        given = pd.DataFrame(from_text(given))
    elif isinstance(given, Mapping | list | tuple):
        try:
            given = pd.DataFrame(given)
        except ValueError as error:
            raise InputError(f"case_classes is not a table: {error}") from None
    elif isinstance(given, str) and ":" in given[2:] and not os.path.exists(given):
        raise InputError("as text, case_classes is like 'adenoma: 0.04, 0.42, 0.35; polyp: ...'")
    table = read_table(given, CaseClass._fields)
    if not 0 < len(table.lines) <= MOST_CLASSES:
        raise InputError(f"case_classes has from 1 to {MOST_CLASSES} rows, not {len(table.lines)}")
    for note in table.notes:
        warn(note)
    return table


def _column(table: Table, field: str) -> int:
    keys = list(map(header_key, table.headers))
    return table.index(next((h for h in (field, *_ALIASES.get(field, ())) if h in keys), field))


def class_names(table: Table) -> list[str]:
    """Return the names of a table's classes, and refuse any that could not name variables."""
    column = _column(table, "name")
    cells = table.columns[column]
    names = ["" if pd.isna(cell) else " ".join(str(cell).split()) for cell in cells]
    keys = list(map(key_of, names))
    for row, (name, key) in enumerate(zip(names, keys, strict=True)):
        if not key or ":" in name or ";" in name:
            raise table.error(row, column, "a class needs a name, with no colon or semicolon")
        if key in keys[:row]:
            raise table.error(row, column, f"the name {name!r} is repeated")
        if key in Goal.__members__ or any(f"{key}_{ending}" in CATALOGUE for ending in _ENDINGS):
            raise table.error(row, column, f"{name!r} would clash with a variable: rename it")
    return names


def class_column(table: Table, field: str) -> list[float]:
    """Return a column of a table of classes, checked as the input of that name is."""
    column = _column(table, field)
    values = read_numbers(table, column)
    for row, value in enumerate(values):
        if not DOMAINS[field].admits(values[row : row + 1]).all():
            problem = f"{field} is missing" if np.isnan(value) else complaint(field, value)
            raise table.error(row, column, problem)
    return list(values.tolist())


def planned_classes(table: Table) -> list[CaseClass]:
    """Return the classes of a plan. Each must have a goal below its sensitivity."""
    columns = (class_column(table, field) for field in CaseClass._fields[1:])
    classes = [CaseClass(*row) for row in zip(class_names(table), *columns, strict=True)]
    for row, each in enumerate(classes):
        if each.se_goal >= each.se:
            problem = f"the goal {each.se_goal:g} for {each.name} is not below its se, {each.se:g}"
            raise table.error(row, None, f"{problem}, so no size is enough")
    return classes


def add_classes(grid: LabelledGrid[Any], classes: Sequence[CaseClass]) -> None:
    """Give a grid's kernels the numbers of these classes, if they leave some non-cases."""
    total = grid.inputs["prevalence"].values.max() + sum(each.prevalence for each in classes)
    if total >= 1 - 1e-12:
        raise InputError(
            f"the prevalences of the classes add up to {total:g}, with that of the main one, and "
            "leave no non-cases: each is a share of all the patients"
        )
    for number, each in enumerate(classes):
        for field in CaseClass._fields[1:]:
            grid.add_hidden(class_input(number, field), (), np.array(getattr(each, field)))
