"""A file with one design a row, as the arguments of a function."""

import os
import re
from collections.abc import Iterator, Mapping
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


def _inputs(table: Table, defaults: Mapping[str, Any]) -> dict[str, int]:
    """The column of each input that the file gives."""
    columns: dict[str, int] = {}
    for column, header in enumerate(table.headers):
        name = _ALIASES.get(header_key(header), header_key(header))
        if name in defaults and columns.setdefault(name, column) != column:
            raise InputError(f"{table.name} has two columns for {name}: remove one")
    for header in table.headers:
        known, words = [*defaults, *_ALIASES], re.findall("[a-z]+", header.casefold())
        meant = nearest(header_key(header), known, closeness=0.75)
        meant = meant or next((word for word in words if word in known), None)
        if meant and _ALIASES.get(meant, meant) not in columns:
            warn(f"column {header!r} is carried along but not used: did you mean {meant!r}?")
    if not columns:
        raise InputError(f"{table.name} has no column named for an input: {', '.join(defaults)}")
    return columns


def _numbers(table: Table, column: int, name: str, default: Any) -> np.ndarray:
    values = read_numbers(table, column)
    empty = np.isnan(values)
    if empty.any() and default is None:
        raise table.error(int(empty.argmax()), column, f"{name} is missing")
    if empty.any():
        lines = ", ".join(str(table.lines[row]) for row in np.flatnonzero(empty).tolist())
        message = f"{name} is empty on {table.row_word} {lines}, so it is {default} there"
        warn(message)
        values[empty] = default
    if (wrong := ~DOMAINS[name].admits(values)).any():
        raise table.error(int(wrong.argmax()), column, complaint(name, values[wrong.argmax()]))
    return values


def _estimands(table: Table, column: int) -> np.ndarray:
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
    """The rules that span two inputs, so that the row at fault is named."""
    checks = {"power": (inputs.get("power", 1) <= inputs["alpha"], "power must be above alpha")}
    is_rd = np.asarray(inputs["estimand"] if inputs.get("estimand") is not None else "RD") == "RD"
    checks["null"] = (
        is_rd & (abs(inputs.get("null", 0)) >= 1),
        "null is outside -1 to 1, the range of RD",
    )
    for name, (wrong, problem) in checks.items():
        if np.shape(wrong) == (len(table.lines),) and wrong.any():
            raise table.error(int(np.argmax(wrong)), columns.get(name), problem)


def _shared_choices(
    table: Table, function: str, given: Mapping[str, Any]
) -> Iterator[tuple[str, str]]:
    """A choice that cannot differ by row must not be carried along unused."""
    for name, known in (("sampling", SAMPLINGS), ("measure", MEASURES), ("interval", INTERVALS)):
        if name in inputs_of(function) and (column := table.find(name)) is not None:
            chosen = {header_key(cell) for cell in table.columns[column]}
            if chosen & set(known):
                if len(chosen) > 1 or name in given:
                    raise InputError(
                        f"{name} is one choice for all of {table.name}: split the file"
                    )
                yield name, chosen.pop()


def read_scenarios(
    path: str | os.PathLike[str],
    function: str,
    given: Mapping[str, Any],
    encoding: str | None = None,
) -> dict[str, Any]:
    """The inputs in the file, along `scenario`, with its other columns as coordinates.

    `given` are those for all rows at once.
    """
    defaults = {
        n: r.default for n, r in inputs_of(function).items() if r.kind == "axis" or n == "estimand"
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
    inputs = {
        name: _estimands(table, column)
        if name == "estimand"
        else _numbers(table, column, name, defaults[name])
        for name, column in columns.items()
    }
    _check_rows(table, columns, {**defaults, **flags, **inputs})
    shared = dict(_shared_choices(table, function, given))
    kept: dict[str, Any] = {}
    for column, header in enumerate(table.headers):
        cells = ["" if cell is None else str(cell) for cell in table.columns[column]]
        if column not in columns.values() and (header or any(cells)):
            name = header or f"column_{column + 1}"
            while name in kept or name in CATALOGUE or name == "line":
                name = f"input_{name}"
            kept[name] = (DIM, np.array(cells, object))
    coords = {"line": (DIM, np.array(table.lines)), **kept}
    return shared | {name: xr.DataArray(values, coords, DIM) for name, values in inputs.items()}
