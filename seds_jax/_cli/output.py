"""Calls a labelled function and sends its result to a cube, a table, JSON or the terminal."""

import contextlib
import inspect
import json
import math
from collections.abc import Callable
from typing import Any

import click
import numpy as np
import xarray as xr

from .._cautions import with_raised
from .._cube.export import check_rows, rows_of, to_csv
from .._cube.rates import with_rates_as_labels
from .._cube.workbook import check_sheet, to_workbook
from .._errors import CautionWarning, InputError, diverted
from .._files import check_target, refuse_an_input
from .._recorded import terms_of
from .._studies.known_terms import terms_chosen_by
from .._terminal.results import MAX_SHOWN, result_table
from .._vocabulary.inputs import inputs_of
from .._waiting import on_a_terminal
from .._words.layout import wrapped
from .flags import kind_of

Render = Callable[[xr.Dataset, list[Any]], str]
_MAX_JSON_ROWS = 1_000_000
_MAX_READ_BACK = 10_000  # cells of a cube whose cautions are printed


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return value


def print_json(document: Any) -> None:
    click.echo(json.dumps(document, allow_nan=False))


def _cells(inputs: dict[str, Any], estimands: int) -> int:
    """The size of the grid that these flags span, known before any of it is computed."""
    axes = [
        v for k, v in inputs.items() if kind_of(k) == "axis" and not isinstance(v, xr.DataArray)
    ]
    labels = inputs.get("estimand", range(estimands))
    return math.prod(
        np.size(np.asarray(axis, object if isinstance(axis, list) else None))
        for axis in [*axes, labels]
    )


def _check_json(rows: int) -> None:
    if rows > _MAX_JSON_ROWS:
        raise InputError(f"{rows:,} rows are past the limit of {_MAX_JSON_ROWS:,} for --json")


def _report_cube(store: str, as_json: bool, cautions: list[str]) -> None:
    from .._cube.summary import summarise
    from .._terminal.cube import written

    summary = summarise(store)
    if as_json:
        return print_json({**summary, "warnings": cautions})
    click.echo(written(summary))
    _print_beneath([], cautions)


def _print_beneath(notes: list[str], cautions: list[str]) -> None:
    lines = [*(f"Note: {text}" for text in notes), *(f"Warning: {text}" for text in cautions)]
    if lines:
        click.echo("\n" + "\n".join(wrapped(line, "  ") for line in lines))


def deliver(
    function: Callable[..., xr.Dataset],
    inputs: dict[str, Any],
    render: Render = result_table,
    *,
    render_cubes: bool = False,
    with_notes: bool = True,
) -> None:
    out, as_json = inputs.pop("out", None), inputs.pop("json", False)
    refuse_an_input(out, inputs.get("roc"))
    sizer = terms_chosen_by(inputs).function
    has_estimand = "estimand" in inspect.signature(function).parameters.keys() & inputs_of(sizer)
    cells = _cells(inputs, 4 if has_estimand else 1)
    raised: list[Warning] = []  # they are about the result, and so belong beneath it
    suffix = None if out is None else out.rstrip("/\\").lower().rpartition(".")[2]
    if suffix == "zarr":
        # Reading a large cube back would take as long as writing it did.
        is_small = cells <= _MAX_READ_BACK
        with diverted(CautionWarning, raised.append) if is_small else contextlib.nullcontext():
            cube = function(**inputs, store=out, progress=on_a_terminal())
        if render_cubes and not as_json:
            click.echo(render(cube, []) + "\n")
        return _report_cube(out, as_json, with_raised(cube, raised) if is_small else [])
    if suffix in ("csv", "xlsx"):
        check_target(out, inputs.get("overwrite", False))
        check_rows(cells) if suffix == "csv" else check_sheet(cells)
    elif out is not None:
        raise InputError("--out must end in .zarr (a cube) or .csv (a table), or in .xlsx")
    if inputs.get("repair"):
        raise InputError("--repair needs the cube's path in --out")
    if as_json:
        _check_json(cells)
    if cells > 100:
        inputs["progress"] = on_a_terminal()
    with diverted(CautionWarning, raised.append):
        result = function(**inputs)
    size, cautions = result["status"].size, with_raised(result, raised)
    if as_json:
        _check_json(size)
    if suffix == "xlsx":
        to_workbook(result, out, cautions, overwrite=inputs.get("overwrite", False))
    elif suffix == "csv":
        to_csv(result, out, overwrite=inputs.get("overwrite", False))
    if out is None or as_json:
        result = with_rates_as_labels(result) if "threshold" in result.dims else result
    if as_json:
        strict = [{name: _strict(value) for name, value in row.items()} for row in rows_of(result)]
        attrs = {**result.attrs, "settings": json.loads(result.attrs["settings"])}
        return print_json({**attrs, "warnings": cautions, "rows": strict})
    click.echo(
        render(result, rows_of(result, MAX_SHOWN)) if out is None else f"Wrote {out}: {size:,} rows"
    )
    _print_beneath(terms_of(result).notes(result) * (with_notes and not out), cautions)
