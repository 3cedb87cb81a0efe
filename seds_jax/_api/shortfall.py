"""Runs a study, and warns where a size in its result lacks the power that was asked for."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._errors import ShortfallWarning, warn
from .._power.designs import COLUMNS, Designs, shortfalls, verified_size
from .._waiting import waiting
from .study import Study

# A larger grid, or a cube, is checked on an even sample that is computed anew.
_WHOLE, _SAMPLE = 1 << 18, 1 << 12
_LISTED = 4
# A design's variables that would be taken as a size to plan with, or as the power of one.
SIZES = {"n_wald", "n_cc", "n_final", "n_enrol", "cost", "achieved_power"}
Columns = Mapping[str, np.ndarray]


class Promise(NamedTuple):
    """The sizes that a function offers as enough, and what to do about one that is not."""

    needs: Sequence[str]  # the variables that say where they are
    # Given a result's columns, yields its sizes `n`, each with whatever else differs from them.
    sizes: Callable[[Columns], Iterable[Columns]]
    mend: str


def designs_of(
    study: Study, result: xr.Dataset, sizes: Callable[[Columns], Iterable[Columns]]
) -> Designs:
    """The result's cells as flat designs, once for each set of sizes."""
    grid = study.grid
    shape = tuple(grid.result_sizes.values())
    columns: dict[str, np.ndarray] = {"null": np.zeros(()), "censoring": np.zeros(())}
    if "estimand" in grid.label_dims:
        columns["estimand"] = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    columns = {"estimand": np.zeros(()), **columns, **{n: grid.broadcast(n) for n in grid.inputs}}
    columns |= {str(name): result.variables[name].values for name in result.data_vars}
    sets = [{**columns, **changes} for changes in sizes(columns)]
    flat = {
        name: np.concatenate(
            [np.broadcast_to(each[name], shape).ravel() for each in sets], dtype=float
        )
        for name in ("estimand", *COLUMNS)
    }
    return Designs(study.estimands, study.analysis, flat)


def _power_in_words(power: float, error: float) -> str:
    if math.isnan(error):
        return f"a power of about {power:.2f} to second order"
    if error:
        return f"a simulated power of {power:.3f} (Monte Carlo error {error:.3f})"
    return f"a true power of {power:.3f}"


def shortfall_in_words(designs: Designs, *, single: bool) -> str | None:
    """A single study is told of each estimand, and a grid of its worst design."""
    with waiting("Checking the true power"):
        found = shortfalls(designs)
    if not found.rows.size:
        return None
    parts: dict[str, str] = {}
    for row, power, error in list(zip(*found[:3], strict=True))[: None if single else 1]:
        study = designs.study(row)
        enough = verified_size(study).n if single and error == 0 else math.nan
        parts.setdefault(
            study.estimand.name,
            f"{study.n:,.0f} patients have {_power_in_words(power, error)} for "
            f"{study.estimand.name} at Se {study.se:.3g}, Sp {study.sp:.3g} and prevalence "
            f"{study.prevalence:.3g}, not {study.power:g}"
            + ("" if math.isnan(enough) else f", and {enough:,.0f} are needed"),
        )
    text = "; ".join(list(parts.values())[:_LISTED])
    if not single:
        count, total = found.rows.size + found.unconfirmed, np.isfinite(designs.columns["n"]).sum()
        about = "about " * bool(found.unconfirmed)
        text = f"{about}{count:,} of the {total:,} sizes checked lack their power: at worst, {text}"
    return text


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
    designs = designs_of(sample, checked, promise.sizes)
    if text := shortfall_in_words(designs, single=not study.sizes):
        warn(f"{text}. {promise.mend}", ShortfallWarning)
    return result
