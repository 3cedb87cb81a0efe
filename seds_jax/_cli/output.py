"""Calls a labelled function and sends its result to a cube, a table, JSON or the terminal."""

import inspect
import json
import math
import sys
from collections.abc import Callable
from typing import Any

import click
import numpy as np
import xarray as xr

from .._cautions import cautions
from .._cube.export import check_rows, check_target, rows_of, to_csv
from .._errors import CautionWarning, InputError, ShortfallWarning, diverted
from .._report.results import MAX_SHOWN, result_table
from .._studies.known_terms import terms_of
from .._vocabulary.inputs import inputs_of
from .._words.layout import wrapped
from .flags import kind_of

Render = Callable[[xr.Dataset, list[Any]], str]
_MAX_JSON_ROWS = 1_000_000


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


def _report_cube(store: str, as_json: bool) -> None:
    from .._cube.summary import summarise
    from .._report.cube import written

    summary = summarise(store)
    print_json(summary) if as_json else click.echo(written(summary))


def _notes(result: xr.Dataset, raised: list[Warning]) -> list[str]:
    """The result's cautions, and what was warned of that they do not say."""
    found = cautions(result)
    if "n_verified" in result and np.isfinite(result["n_verified"].values).all():
        raised = [each for each in raised if not isinstance(each, ShortfallWarning)]
    said = tuple(each.text for each in found)
    return [*map(str, found), *(str(each) for each in raised if not str(each).startswith(said))]


def deliver(
    function: Callable[..., xr.Dataset],
    inputs: dict[str, Any],
    render: Render = result_table,
    *,
    usual_variables: Any = None,
    render_cubes: bool = False,
) -> None:
    """`usual_variables` are asked for unless others are named, or the result is a cube."""
    out, as_json = inputs.pop("out", None), inputs.pop("json", False)
    sizer = terms_of(inputs).function or "design"
    has_estimand = "estimand" in inspect.signature(function).parameters.keys() & inputs_of(sizer)
    cells, progress = _cells(inputs, 4 if has_estimand else 1), sys.stderr.isatty()
    suffix = None if out is None else out.rstrip("/\\").lower().rpartition(".")[2]
    if suffix == "zarr":
        cube = function(**inputs, store=out, progress=progress)
        if render_cubes and not as_json:
            click.echo(render(cube, []) + "\n")
        return _report_cube(out, as_json)
    if suffix == "csv":
        check_target(out, inputs.get("overwrite", False))
        check_rows(cells)
    elif out is not None:
        raise InputError("--out must end in .zarr (a cube) or .csv (a table)")
    if inputs.get("repair"):
        raise InputError("--repair needs the cube's path in --out")
    if as_json:
        _check_json(cells)
    if usual_variables is not None:
        inputs.setdefault("variables", usual_variables)
    raised: list[Warning] = []  # they are about the result, and so belong beneath it
    with diverted(CautionWarning, raised.append):
        result = function(**inputs, progress=progress and cells > 100)
    size, notes = result["status"].size, _notes(result, raised)
    if as_json:
        _check_json(size)
    if out is not None:
        to_csv(result, out, overwrite=inputs.get("overwrite", False))
    if as_json:
        strict = [{name: _strict(value) for name, value in row.items()} for row in rows_of(result)]
        attrs = {**result.attrs, "settings": json.loads(result.attrs["settings"])}
        return print_json({**attrs, "warnings": notes, "rows": strict})
    click.echo(
        render(result, rows_of(result, MAX_SHOWN)) if out is None else f"Wrote {out}: {size:,} rows"
    )
    if notes:
        click.echo("\n" + "\n".join(wrapped(f"Warning: {note}", "  ") for note in notes))
