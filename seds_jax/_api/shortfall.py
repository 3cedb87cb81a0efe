"""Runs a study, and warns where a size in its result lacks the power that was asked for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._errors import ShortfallWarning, warn
from .._power.designs import Designs, shortfall_in_words
from .._vocabulary.inputs import INFLATING
from ..core.sampled import SAMPLINGS
from .grid import LabelledGrid

# A larger grid, or a cube, is checked on an even sample that is computed anew.
_WHOLE, _SAMPLE = 1 << 18, 1 << 12
# A design's variables that would be taken as a size to plan with, or as the power of one.
_SIZES = {"n_wald", "n_cc", "n_final", "n_enrol", "n_assays", "cost", "achieved_power"}
# With these inputs a result's second-order power is not that of the design which is checked.
_UNLIKE_THE_SCREEN = ("n", *INFLATING, *SAMPLINGS)
Columns = Mapping[str, np.ndarray]


class Promise(NamedTuple):
    """The sizes that a function offers as enough, and what to do about one that is not."""

    needs: Sequence[str]  # the variables that say where they are, if the caller may leave any out
    # Given a result's columns, yields its sizes `n`, each with whatever else differs from them.
    sizes: Callable[[Columns], Iterable[Columns]]
    mend: str


def _designs_of(
    grid: LabelledGrid, result: xr.Dataset, sizes: Callable[[Columns], Iterable[Columns]]
) -> Designs:
    """The result's cells as flat designs, once for each set of sizes."""
    cells = grid.unlabelled
    columns = {name: cells.broadcast(name) for name in cells.inputs}
    if "estimand" in cells.label_dims:
        columns["estimand"] = np.indices(tuple(cells.result_sizes.values()), sparse=True)[0]
    columns |= {str(name): result.variables[name].values for name in result.data_vars}
    if "controls_per_case" in result.data_vars:
        columns[grid.sampling] = columns["controls_per_case"]
    sets = [{**columns, **changes} for changes in sizes(columns)]
    if "approximate" in result.attrs:
        kept = (1 - columns.get("r_squared", 0)) / columns.get("design_effect", 1)
        sets = [{**each, "n": np.ceil(each["n"] * kept)} for each in sets]
    return Designs.of(grid.estimands, grid.analysis, *sets)


def run_checked(
    grid: LabelledGrid,
    function: str,
    kernel: Kernel,
    promise: Promise,
    options: RunOptions,
    **settings: Any,
) -> xr.Dataset:
    """`grid.run`, with a check of the promise if the kernel's variables make it."""
    names, wider = kernel.variables, kernel
    if promise.needs and not set(names) & _SIZES:
        return grid.run(function, kernel, options, **settings)
    more = tuple(name for name in promise.needs if name not in (*names, *grid.inputs))
    if "refined_power" in names and grid.inputs.keys().isdisjoint(_UNLIKE_THE_SCREEN):
        more += ("screened_power",)  # the kernel finds it anyway
    if more:
        formulas: Any = kernel.function
        wider = replace(
            kernel, function=replace(formulas, variables=names + more), variables=names + more
        )
    if options.get("store") is None and grid.unlabelled.cells <= _WHOLE:
        sample, checked = grid, grid.run(function, wider, options, **settings)
        result = checked.drop_vars(more) if more else checked
    else:
        result = grid.run(function, kernel, options, **settings)
        sample = grid.thinned(min(_SAMPLE, 16 * kernel.tile_points))
        checked = sample.run(function, wider, {})
    designs = _designs_of(sample, checked, promise.sizes)
    if text := shortfall_in_words(designs, single=not grid.sizes):
        advice = f"{text}. {promise.mend}"
        if "approximate" in result.attrs:
            advice = f"Without clusters or covariates, at the size that is as precise, {text}."
        warn(advice, ShortfallWarning)
    return result
