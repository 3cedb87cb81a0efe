"""`assurance`: the chance of success, given how little a pilot pins down."""

import json
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._arguments.analyses import add_analysis
from .._arguments.call import Arguments, answered_by
from .._arguments.grid import Axis, Estimands, LabelledGrid
from .._cube.export import read_from
from .._cube.labelled import variable
from .._data_files.cells import spelling
from .._engine.problem import Convention, Kernel
from .._engine.run import RunOptions
from .._errors import InputError, unknown
from .._files import refuse_an_input
from .._questions.assurance import GoalsAssurance, TrueAssurance
from .._questions.smooth_assurance import VARIABLES
from .._studies.association.study import Association
from .._studies.goals.study import Goals
from .._vocabulary.inputs import COUNTS


def score_of(levels: Sequence[str] | None, cutoff: float | str) -> float:
    """A grade's place among the levels. A number is on the scale of the scores already."""
    if not isinstance(cutoff, str):
        return cutoff
    if spelling(cutoff) in (grades := list(map(spelling, levels or ()))):
        return grades.index(spelling(cutoff))
    if levels:
        raise unknown("grade", cutoff, levels)
    raise InputError(f"the cutoff {cutoff!r} is not a number")


def levels_of(pilot: xr.Dataset) -> list[str] | None:
    return json.loads(pilot.attrs.get("levels", "null"))


def counts_at(pilot: Any, cutoff: float | str | None) -> dict[str, Any]:
    if not isinstance(pilot, xr.Dataset) or pilot.attrs.get("function") != "pilot":
        raise InputError("pilot takes the result of seds_jax.pilot")
    cutoff = None if cutoff is None else score_of(levels_of(pilot), cutoff)
    if cutoff is None and pilot.sizes.get("cutoff") == 1:
        pilot = pilot.isel(cutoff=0)
    if "cutoff" in pilot.dims:
        if cutoff is None or np.ndim(cutoff) or not np.isfinite(cutoff):
            raise InputError("a pilot needs one cutoff to take its counts at")
        # A cutoff between two observed scores divides the patients as the next one inwards does.
        inwards = "bfill" if ">=" in pilot.attrs["positive"] else "ffill"
        try:
            pilot = pilot.sel(cutoff=float(cutoff), method=inwards)
        except KeyError:
            raise InputError(f"no patient of the pilot is positive at {float(cutoff):g}") from None
    fixed = ("prevalence",) if pilot.attrs["prevalence_from"] == "given" else ()
    return {name: float(pilot[name]) for name in (*COUNTS, *fixed)}


def _one_at_a_time(function: Any, names: tuple[str, ...]) -> Kernel:
    return Kernel(function, names, Convention.NUMPY_ARRAYS, tile_points=1, chunk_points=64)


def _add_target(grid: LabelledGrid[Any]) -> None:
    """Unless it is given, the target is the power."""
    if "target" not in grid.inputs:
        grid.inputs["target"] = power = grid.inputs["power"]
        grid.coords["target"] = variable("target", *power)


def _assurance(given: Arguments) -> xr.Dataset:
    piloted = given.keys() & {"pilot", "cutoff"}
    if piloted and given.keys() & set(COUNTS):
        raise InputError("give the counts, or a pilot and a cutoff, but not both")
    if piloted:
        refuse_an_input(given.options.get("store"), *read_from(given.get("pilot")))
        counts = counts_at(given.get("pilot"), given.get("cutoff"))
    else:
        counts = {name: given.get(name) for name in COUNTS}
    names = (*VARIABLES[:-1], "assurance_method", "n_assurance_method", "status")
    if goals := given.for_goals():
        own = goals.grid(Goals.chosen(goals), counts | goals.numbers())
        _add_target(own)
        kernel = _one_at_a_time(GoalsAssurance(own.study), ("n_goals", *names[1:]))
        return own.run("assurance", kernel, given.options)
    grid = given.grid(Association.chosen(given), counts | given.numbers())
    grid.check_verifiable()
    add_analysis(grid, given.get("analysis"), several=True)
    _add_target(grid)
    return grid.run("assurance", _one_at_a_time(TrueAssurance(grid.study), names), given.options)


@answered_by(_assurance)
def assurance(
    *,
    tp: Axis | None = None,
    fn: Axis | None = None,
    fp: Axis | None = None,
    tn: Axis | None = None,
    pilot: xr.Dataset | None = None,
    cutoff: float | str | None = None,
    prevalence: Axis | None = None,
    n: Axis | None = None,
    target: Axis | None = None,
    prior: Axis = 1.0,
    se_goal: Axis | None = None,
    sp_goal: Axis | None = None,
    ppv_goal: Axis | None = None,
    npv_goal: Axis | None = None,
    estimand: Estimands = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    censoring: Axis = 0.0,
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    analysis: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Power averaged over Beta posteriors of Se, Sp and prevalence.

    It is the true power of the `analysis` up to 20,000 fully followed patients (500 for a user's
    contrast), and beyond that the formula's. With censoring or clusters it is simulated, to about
    0.002. `assurance_method` and `n_assurance_method` say which.

    `assurance` is at `n`, or else at `n_final`, the size that takes the pilot's rates as known;
    if those rates give no size, the status says why, and `n_assurance` still stands.
    Only a rejection with the effect above the null counts, so no study passes `max_assurance`,
    the posterior chance of such an effect. `n_assurance` reaches the `target`; where no study
    of up to 1e9 does, it is NaN and the status is `infeasible`.

    With goals it is the chance of meeting them all, simulated to about 0.002, and `n_goals` stands
    for `n_final`.

    Args:
        tp, fn, fp, tn: the pilot's counts; or give the result of `pilot` and a `cutoff`.
        prevalence: a known prevalence, in place of its posterior, as case-control pilots need.
        prior: both parameters of each Beta prior: 1 is uniform, and 0.5 is Jeffreys's.
            The other arguments are those of `design`.

    >>> found = assurance(tp=58, fn=13, fp=292, tn=618, n=80, estimand="logHR")
    >>> round(float(found.assurance), 3)
    0.577
    """
