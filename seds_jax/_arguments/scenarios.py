"""A file with one design a row, as the arguments of a function."""

import os
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._data_files.cells import distinct_cells, label_of, read_numbers
from .._data_files.reader import read_table
from .._data_files.table import Table, header_key
from .._errors import InputError, nearest, warn
from .._vocabulary.inputs import INTERVALS, MEASURES, SAMPLINGS, inputs_of
from .._vocabulary.variables import CATALOGUE
from .choices import estimand_named
from .domains import DOMAINS, complaint

DIM = "scenario"
_ALIASES = {"sensitivity": "se", "specificity": "sp"}


def _note(table: Table, note: str) -> None:
    """Warn of something in the file, and keep the warning for the result."""
    warn(note)
    table.notes.append(note)


def _inputs(table: Table, defaults: Mapping[str, Any]) -> dict[str, int]:
    """Find the column of each input that the file gives, and warn of a header that is near one."""
    columns: dict[str, int] = {}
    for column, header in enumerate(table.headers):
        name = _ALIASES.get(header_key(header), header_key(header))
        if name in defaults and columns.setdefault(name, column) != column:
            raise InputError(f"{table.name} has two columns for {name}: remove one")
    known = [*defaults, *_ALIASES]
    for header in table.headers:
        meant = nearest(header_key(header), known, closeness=0.75)
        if not meant:
            words = re.findall("[a-z]+", header.casefold())
            meant = next((word for word in words if word in known), None)
        if meant and _ALIASES.get(meant, meant) not in columns:
            _note(
                table, f"column {header!r} is carried along but not used: did you mean {meant!r}?"
            )
    if not columns:
        raise InputError(f"{table.name} has no column named for an input: {', '.join(defaults)}")
    return columns


def _numbers(table: Table, column: int, name: str, default: Any) -> np.ndarray:
    """Read and check one input's column. An empty cell takes the default, with a warning."""
    values = read_numbers(table, column)
    empty = np.isnan(values)
    if empty.any() and default is None:
        raise table.error(int(empty.argmax()), column, f"{name} is missing")
    if empty.any():
        lines = ", ".join(str(table.lines[row]) for row in np.flatnonzero(empty).tolist())
        _note(table, f"{name} is empty on {table.row_word} {lines}, so it is {default} there")
        values[empty] = default
    wrong = ~DOMAINS[name].admits(values)
    if wrong.any():
        raise table.error(int(wrong.argmax()), column, complaint(name, values[wrong.argmax()]))
    return values


def _estimands(table: Table, column: int) -> np.ndarray:
    """Read the column of estimands, and return each row's by its usual name."""
    names = []
    positions, cells = distinct_cells(table, column)
    for row, position in enumerate(positions):
        try:
            label = table.value_labels.get(column, {}).get(cells[position], cells[position])
            names.append(estimand_named(label_of(label) or "").name)
        except InputError as error:
            raise table.error(row, column, str(error)) from None
    return np.array(names, object)


def _check_rows(table: Table, columns: Mapping[str, int], inputs: Mapping[str, Any]) -> None:
    """Check the rules that span two inputs here, where the row at fault can be named."""
    estimand = inputs.get("estimand")
    has_rd = estimand is None or np.asarray(estimand) == "RD"
    checks = {
        "power": (inputs.get("power", 1) <= inputs["alpha"], "power must be above alpha"),
        "null": (
            has_rd & (abs(inputs.get("null", 0)) >= 1),
            "null is outside -1 to 1, the range of RD",
        ),
    }
    for name, (wrong, problem) in checks.items():
        if np.shape(wrong) == (len(table.lines),) and wrong.any():
            raise table.error(int(np.argmax(wrong)), columns.get(name), problem)


def _shared_choices(table: Table, function: str, given: Mapping[str, Any]) -> dict[str, str]:
    """Read the columns of choices that cannot differ by row, so that none is left unused."""
    shared = {}
    if "case_classes" in inputs_of(function) and table.find("case_classes") is not None:
        raise InputError(f"case_classes is one table for all of {table.name}: give it as a flag")
    choices: dict[str, Collection[str]] = {
        "sampling": SAMPLINGS,
        "measure": MEASURES,
        "interval": INTERVALS,
        "enrol_until": ["cases"],
    }
    for name, known in choices.items():
        column = table.find(name) if name in inputs_of(function) else None
        if column is None:
            continue
        chosen = {header_key(cell) for cell in table.columns[column]}
        if chosen.isdisjoint(known):
            continue
        if len(chosen) > 1 or name in given:
            raise InputError(f"{name} is one choice for all of {table.name}: split the file")
        shared[name] = chosen.pop()
    return shared


def _coordinates(table: Table, of_inputs: Collection[int]) -> dict[str, Any]:
    """Return each row's line, and as text the columns that are not `of_inputs`."""
    coords = {"line": (DIM, np.array(table.lines))}
    for column, header in enumerate(table.headers):
        cells = ["" if cell is None else str(cell) for cell in table.columns[column]]
        if column not in of_inputs and (header or any(cells)):
            name = header or f"column_{column + 1}"
            while name in coords or name in CATALOGUE:
                name = f"input_{name}"
            coords[name] = (DIM, np.array(cells, object))
    return coords


def read_scenarios(
    path: str | os.PathLike[str],
    function: str,
    given: Mapping[str, Any],
    encoding: str | None = None,
) -> dict[str, Any]:
    """Return a file's rows as a function's arguments, along the dimension `scenario`.

    Its other columns become coordinates. `given` are the arguments for all rows at once.
    """
    defaults = {
        name: record.default
        for name, record in inputs_of(function).items()
        if record.kind == "axis" or name == "estimand"
    }
    flags = {name: value for name, value in given.items() if name in defaults}
    table = read_table(path, [*defaults, *_ALIASES], encoding)
    for note in table.notes:
        warn(note)
    columns = _inputs(table, defaults)
    if both := columns.keys() & flags.keys():
        raise InputError(f"{min(both)} is both a column of {table.name} and a flag: give one")
    if axes := [name for name, value in flags.items() if name != "estimand" and np.ndim(value)]:
        raise InputError(f"with a table of scenarios, {axes[0]} takes one value")
    inputs = {}
    for name, column in columns.items():
        if name == "estimand":
            inputs[name] = _estimands(table, column)
        else:
            inputs[name] = _numbers(table, column, name, defaults[name])
    _check_rows(table, columns, {**defaults, **flags, **inputs})
    shared = _shared_choices(table, function, given)
    coords = _coordinates(table, columns.values())
    attrs = {"file_notes": "\n".join(table.notes)}
    return shared | {
        name: xr.DataArray(values, coords, DIM, attrs=attrs) for name, values in inputs.items()
    }
