"""Calls a function such as `design`, and sends its result to a file, JSON or the terminal."""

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
from .._cube.export import rows_of
from .._cube.rates import with_rates_as_labels
from .._errors import CautionWarning, InputError, diverted
from .._export import TABLES, check_table, write_table
from .._files import real_path, refuse_an_input
from .._recorded import notes_of, settings_of
from .._studies.known_terms import terms_chosen_by
from .._terminal.results import MAX_SHOWN, result_table
from .._vocabulary.inputs import inputs_of
from .._waiting import on_a_terminal
from .._words.layout import wrapped
from .._words.phrases import ESTIMAND_WORDS
from .flags import kind_of

Render = Callable[[xr.Dataset, list[Any]], str]  # lays out a result and its first rows as text

# These limits are judgements.
_MAX_JSON_ROWS = 1_000_000  # they are all held in memory
_MAX_CELLS_FOR_CAUTIONS = 10_000  # reading a larger cube back would take as long as writing it
_MAX_CELLS_WITHOUT_PROGRESS = 100


def _for_json(value: Any) -> Any:
    """Turn NaN or infinity into None, and a whole float into an int. Leave other values alone."""
    if not isinstance(value, float):
        return value
    if not math.isfinite(value):
        return None
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def print_json(document: Any) -> None:
    click.echo(json.dumps(document, allow_nan=False))


def _count_cells(function: Callable[..., xr.Dataset], inputs: dict[str, Any]) -> int:
    """Count the cells of the grid that `function` will compute from these inputs.

    The columns of a scenario file are not counted.
    """
    axes = [
        value
        for name, value in inputs.items()
        if kind_of(name) == "axis" and not isinstance(value, xr.DataArray)
    ]
    study_inputs = inputs_of(terms_chosen_by(inputs).function)
    if "estimand" in inputs:
        axes.append(inputs["estimand"])
    elif "estimand" in study_inputs and "estimand" in inspect.signature(function).parameters:
        axes.append(list(ESTIMAND_WORDS))
    return math.prod(len(axis) if isinstance(axis, list) else np.size(axis) for axis in axes)


def _check_json(rows: int) -> None:
    if rows > _MAX_JSON_ROWS:
        raise InputError(f"{rows:,} rows are past the limit of {_MAX_JSON_ROWS:,} for --json")


def _print_beneath(cautions: list[str]) -> None:
    """Print the cautions that go beneath a result, if there are any."""
    if cautions:
        click.echo("\n" + "\n".join(wrapped(f"Warning: {text}", "  ") for text in cautions))


def _deliver_cube(
    function: Callable[..., xr.Dataset],
    inputs: dict[str, Any],
    store: str,
    as_json: bool,
    render: Render | None,
) -> None:
    """Have `function` write a cube at `store`, and print a summary after any text of `render`."""
    from .._cube.summary import summarise
    from .._terminal.cube import written

    is_small = _count_cells(function, inputs) <= _MAX_CELLS_FOR_CAUTIONS
    raised: list[Warning] = []
    with diverted(CautionWarning, raised.append) if is_small else contextlib.nullcontext():
        try:
            cube = function(**inputs, store=store, progress=on_a_terminal())
        except KeyboardInterrupt:
            if "://" not in store and not real_path(store).exists():
                raise
            click.echo(err=True)  # to leave the line of the progress bar
            raise click.Abort(
                "a cube keeps its finished tiles, and the same command resumes it"
            ) from None
    if render and not as_json:
        click.echo(render(cube, []) + "\n")
    cautions = with_raised(cube, raised) if is_small else []
    summary = summarise(store)
    if as_json:
        print_json({**summary, "warnings": [*cautions, *notes_of(cube)]})
    else:
        click.echo(written(summary))
        _print_beneath(cautions)


def _print_as_json(result: xr.Dataset, cautions: list[str]) -> None:
    """Print a result's attributes, cautions and rows as one JSON object."""
    rows = [{name: _for_json(value) for name, value in row.items()} for row in rows_of(result)]
    attrs = {**result.attrs, "settings": settings_of(result)}
    print_json({**attrs, "warnings": cautions, "rows": rows})


def deliver(
    function: Callable[..., xr.Dataset],
    inputs: dict[str, Any],
    render: Render = result_table,
    *,
    render_cubes: bool = False,
) -> None:
    """Call `function` with a command's inputs, and send the result where --out and --json say.

    With neither flag, `render` lays it out for the terminal. With `render_cubes`, it also
    lays out a result that is written as a cube.
    """
    out = inputs.pop("out", None)
    as_json = inputs.pop("json", False)
    overwrite = inputs.get("overwrite", False)
    refuse_an_input(out, inputs.get("roc"), inputs.get("case_classes"))
    suffix = None if out is None else out.rstrip("/\\").lower().rpartition(".")[2]
    if suffix == "zarr":
        return _deliver_cube(function, inputs, out, as_json, render if render_cubes else None)

    # What cannot be delivered is refused before it is computed.
    cells = _count_cells(function, inputs)
    if out is not None:
        if f".{suffix}" not in TABLES:
            raise InputError(f"--out must end in .zarr (a cube) or {', '.join(TABLES)} (a table)")
        check_table(out, cells, overwrite=overwrite)
    if inputs.get("repair"):
        raise InputError("--repair needs the cube's path in --out")
    if as_json:
        _check_json(cells)

    if cells > _MAX_CELLS_WITHOUT_PROGRESS:
        inputs["progress"] = on_a_terminal()
    raised: list[Warning] = []  # they are about the result, and so belong beneath it
    with diverted(CautionWarning, raised.append):
        result = function(**inputs)
    cautions = with_raised(result, raised)
    size = result["status"].size
    if as_json:
        _check_json(size)

    # The terminal has had a result's own notes as warnings already.
    everything_said = [*cautions, *notes_of(result)]
    if out is not None:
        write_table(result, out, everything_said, overwrite=overwrite)
    if out is not None and not as_json:
        click.echo(f"Wrote {out}: {size:,} rows")
        return _print_beneath(cautions)
    if "threshold" in result.dims:
        result = with_rates_as_labels(result)
    if as_json:
        return _print_as_json(result, everything_said)
    click.echo(render(result, rows_of(result, MAX_SHOWN)))
    _print_beneath(cautions)
