"""Calls a labelled function and sends its result to a cube, a table, JSON or the terminal."""

import contextlib
import json
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import click
import numpy as np
import xarray as xr

from .._cube.export import check_rows, check_target, tidy, to_csv
from .._errors import InputError, ShortfallWarning
from .._report.cautions import UNVERIFIED, cautions
from .._report.layout import wrapped
from .._report.results import MAX_SHOWN, result_table
from .._report.wording import Row
from .flags import kind_of
from .values import AXIS

Render = Callable[[xr.Dataset, list[Row]], str]
_MAX_JSON_ROWS = 1_000_000
_MAX_CAUTIONED = 10_000


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    return value


def print_json(document: Any) -> None:
    click.echo(json.dumps(document, allow_nan=False))


def rows_of(result: xr.Dataset, most: int | None = None) -> list[Row]:
    """The result's cells as mappings: all of them, or at least the first `most`."""
    if most is not None and most < result["status"].size:
        for dim in result["status"].dims:
            inner = result["status"].size // result.sizes[dim]
            result = result.isel({dim: slice(-(-most // inner))})
    table = tidy(result)
    columns = [table[name].tolist() for name in table]
    return [dict(zip(table, cells, strict=True)) for cells in zip(*columns, strict=True)]


def _cells(inputs: dict[str, Any]) -> int:
    """The size of the grid that these flags span, known before any of it is computed."""
    axes = [v for k, v in inputs.items() if kind_of(k) is AXIS and not isinstance(v, xr.DataArray)]
    estimands = inputs.get("estimand", range(4))
    return math.prod(
        np.size(np.asarray(axis, object if isinstance(axis, list) else None))
        for axis in [*axes, estimands]
    )


def _check_json(rows: int) -> None:
    if rows > _MAX_JSON_ROWS:
        raise InputError(f"{rows:,} rows are past the limit of {_MAX_JSON_ROWS:,} for --json")


def _report_cube(store: str, as_json: bool) -> None:
    from .._cube.summary import summarise
    from .._report.cube import written

    summary = summarise(store)
    print_json(summary) if as_json else click.echo(written(summary))


def _is_unverified(result: xr.Dataset) -> bool:
    return "n_final" in result and not {"n_verified", "recommended_n"} & result.keys()


@contextlib.contextmanager
def _shortfalls() -> Iterator[list[str]]:
    """Collects the warnings of sizes that lack their power, which belong with the result."""
    found, show = [], warnings.showwarning

    def collect(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, ShortfallWarning):
            found.append(str(message))
        else:
            show(message, category, *rest, **named)

    with warnings.catch_warnings():
        warnings.showwarning = collect
        yield found


def deliver(
    function: Callable[..., xr.Dataset],
    inputs: dict[str, Any],
    render: Render = result_table,
    *,
    verify: bool = False,
) -> None:
    """With `verify`, a small result gains its verified sizes."""
    out, as_json = inputs.pop("out", None), inputs.pop("json", False)
    cells, progress = _cells(inputs), sys.stderr.isatty()
    suffix = None if out is None else out.rstrip("/\\").lower().rpartition(".")[2]
    if suffix == "zarr":
        cube = function(**inputs, store=out, progress=progress)
        if cube.attrs["function"] == "pilot" and not as_json:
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
    with _shortfalls() as short:
        result = function(**inputs, progress=progress and cells > 100)
    if verify:
        from .._api.verify import with_verified

        result = with_verified(result)
    size = result["status"].size
    if as_json:
        _check_json(size)
    cautioned = size <= _MAX_CAUTIONED and result.attrs["function"] != "pilot"
    rows = rows_of(result, None if as_json or size <= _MAX_CAUTIONED else MAX_SHOWN)
    notes = cautions(rows) if cautioned else [UNVERIFIED] * _is_unverified(result)
    # A result that shows its verified sizes has said it already.
    notes += (
        [] if "n_verified" in result and np.isfinite(result["n_verified"].values).all() else short
    )
    if out is not None:
        to_csv(result, out, overwrite=inputs.get("overwrite", False))
    if as_json:
        strict = [{name: _strict(value) for name, value in row.items()} for row in rows]
        attrs = {**result.attrs, "settings": json.loads(result.attrs["settings"])}
        return print_json({**attrs, "warnings": notes, "rows": strict})
    click.echo(render(result, rows) if out is None else f"Wrote {out}: {size:,} rows")
    if notes:
        click.echo("\n" + "\n".join(wrapped(f"Warning: {note}", "  ") for note in notes))
