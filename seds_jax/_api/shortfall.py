"""Runs a study, and warns where a size in its result lacks the power that was asked for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._errors import ShortfallWarning, warn
from .._power.designs import COLUMNS, Designs, shortfall_in_words
from ..core.sampled import SAMPLINGS
from .study import Study

# A larger grid, or a cube, is checked on an even sample that is computed anew.
_WHOLE, _SAMPLE = 1 << 18, 1 << 12
# A design's variables that would be taken as a size to plan with, or as the power of one.
SIZES = {"n_wald", "n_cc", "n_final", "n_enrol", "n_assays", "cost", "achieved_power"}
Columns = Mapping[str, np.ndarray]


class Promise(NamedTuple):
    """The sizes that a function offers as enough, and what to do about one that is not."""

    needs: Sequence[str]  # the variables that say where they are
    # Given a result's columns, yields its sizes `n`, each with whatever else differs from them.
    sizes: Callable[[Columns], Iterable[Columns]]
    mend: str


def _designs_of(
    study: Study, result: xr.Dataset, sizes: Callable[[Columns], Iterable[Columns]]
) -> Designs:
    """The result's cells as flat designs, once for each set of sizes."""
    grid = study.grid
    shape = tuple(grid.result_sizes.values())
    columns: dict[str, np.ndarray] = dict.fromkeys(("null", "censoring", *SAMPLINGS), np.zeros(()))
    if "estimand" in grid.label_dims:
        columns["estimand"] = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    columns = {"estimand": np.zeros(()), **columns, **{n: grid.broadcast(n) for n in grid.inputs}}
    columns |= {str(name): result.variables[name].values for name in result.data_vars}
    if "controls_per_case" in result.data_vars:
        columns[study.sampling] = columns["controls_per_case"]
    sets = [{**columns, **changes} for changes in sizes(columns)]
    if "approximate" in result.attrs:
        kept = (1 - columns.get("r_squared", 0)) / columns.get("design_effect", 1)
        sets = [{**each, "n": np.ceil(each["n"] * kept)} for each in sets]
    flat = {
        name: np.concatenate(
            [np.broadcast_to(each[name], shape).ravel() for each in sets], dtype=float
        )
        for name in ("estimand", *COLUMNS)
    }
    return Designs(study.estimands, study.analysis, flat)


def run_checked(
    study: Study,
    function: str,
    kernel_for: Callable[[tuple[str, ...]], Kernel],
    names: tuple[str, ...],
    promise: Promise | None,
    options: RunOptions,
    **settings: Any,
) -> xr.Dataset:
    """`study.run` for these variables, with a check of the promise if they make one."""
    if promise is None:
        return study.run(function, kernel_for(names), options, **settings)
    more = tuple(name for name in promise.needs if name not in (*names, *study.inputs))
    if options.get("store") is None and study.grid.cells <= _WHOLE:
        sample = study
        checked = study.run(function, kernel_for(names + more), options, **settings)
        result = checked.drop_vars(more) if more else checked
    else:
        kernel = kernel_for(names + more)
        result = study.run(function, kernel_for(names), options, **settings)
        sample = study.thinned(min(_SAMPLE, 16 * kernel.tile_points))
        checked = sample.run(function, kernel, {})
    designs = _designs_of(sample, checked, promise.sizes)
    if text := shortfall_in_words(designs, single=not study.sizes):
        advice = f"{text}. {promise.mend}"
        if "approximate" in result.attrs:
            advice = f"Without clusters or covariates, at the size that is as precise, {text}."
        warn(advice, ShortfallWarning)
    return result
