"""`simulate`: how the planned analyses behave in random studies."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr

from .._arguments.analyses import add_default_analysis, refuse_unfit
from .._arguments.call import Arguments, answered_by
from .._arguments.choices import listed, one_of
from .._arguments.combinations import refuse_chance
from .._arguments.grid import Axis, Estimands, LabelledGrid
from .._engine.problem import Convention, Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._power.simulator import MOST_PATIENTS
from .._studies.association.operating_characteristics import VARIABLES, SimulateKernel
from .._studies.association.replicates import batches_for, seconds_to_simulate
from .._studies.association.study import Association
from .._vocabulary.flags import Status
from .._vocabulary.inputs import ANALYSES, DEFAULT_SAMPLING, OF_NO_ASSOCIATION, TABLE_ANALYSES
from ..core import LOG_HR
from ..core.draws import most_exits
from .design import closed_form

# These three are judgements, which bound the memory. An exit is an event or a loss to follow-up.
MAX_EXITS = 16_384  # in one study whose patients are followed one by one
_MAX_DESIGNS = 10**7
_DESIGNS_AT_ONCE = 2
_COX_PASSES = 4  # a Cox fit costs about as much as drawing its study this many times


def _plan_sizes(grid: LabelledGrid[Association], follows_up: bool) -> float:
    """Give the kernel each design's n, and return the most exits that a follow-up may have."""
    cells = grid.unlabelled
    formula = None if "n" in grid.inputs else closed_form(grid, "n_final")
    n = cells.broadcast("n") if formula is None else formula.variables["n_final"].values
    censoring = cells.broadcast("censoring") if "censoring" in grid.inputs else 0.0
    exits = most_exits(cells.broadcast("prevalence"), n, censoring)
    too_large = (n > MOST_PATIENTS) | ((exits > MAX_EXITS) & follows_up)
    # Only in a grid of the formula's sizes does a study that is too large get a status instead.
    if too_large.any() and (formula is None or too_large.size == 1):
        raise InputError(
            f"a study of {float(n.max()):,.0f} is past the limits of simulate: {MOST_PATIENTS:,} "
            f"patients, and room for {MAX_EXITS:,} events and losses with Cox analyses or censoring"
        )
    if formula is None:
        status = np.asarray(Status.ok.value)
        grid.add_hidden("size_status", (), status)
    else:
        dims = tuple(cells.result_sizes)
        status = np.where(too_large, Status.too_large.value, formula.variables["status"].values)
        grid.add_hidden("size_status", dims, status)
        grid.add_hidden("n", dims, n)
    return float(np.where(status == Status.ok, exits, 0).max()) if follows_up else 0


def _check_analyses(grid: LabelledGrid[Association], given: Arguments) -> bool:
    """Refuse analyses that apply nowhere in the grid, and say whether any is log-rank or Cox."""
    named = listed("analysis", given["analysis"]) if "analysis" in given else ["r_star"]
    analyses = [one_of("analysis", name, ANALYSES) for name in named]
    of_tables = [name for name in analyses if name in TABLE_ANALYSES]
    if set(analyses) <= set(OF_NO_ASSOCIATION):
        refuse_unfit(grid, analyses[0], everywhere=True)
    if not of_tables and LOG_HR not in grid.estimands:
        raise InputError(f"the {analyses[0]} analysis is of logHR, which is not an estimand here")
    sampling = grid.study.sampling
    if sampling.is_sample and of_tables != analyses:
        raise InputError(
            f"a {sampling.name} sample is analysed as a table: {', '.join(TABLE_ANALYSES)}"
        )
    return of_tables != analyses


def _simulate(given: Arguments) -> xr.Dataset:
    grid = given.grid(Association.chosen(given), given.numbers_of_a_test())
    refuse_chance(grid)
    designs = grid.designs
    if designs > _MAX_DESIGNS:
        raise InputError(f"{designs:,} designs are past the limit of {_MAX_DESIGNS:,} for simulate")
    is_timed = _check_analyses(grid, given)
    exits = _plan_sizes(grid, follows_up=is_timed or "censoring" in grid.inputs)
    if "analysis" in given:
        grid.add_label("analysis", given["analysis"], str)
    else:
        add_default_analysis(grid)
    names = (*VARIABLES, "status")
    if "n" not in given:
        names = ("n", *names)
    passes = designs * (_COX_PASSES if is_timed else 1)
    replicates = grid.inputs["replicates"].values.max()
    batches = batches_for(max(exits, 1), replicates, passes)
    kernel = Kernel(
        SimulateKernel(grid.study, batches),
        names,
        Convention.JAX_ARRAYS,
        tile_points=_DESIGNS_AT_ONCE,
        chunk_points=64,
        scalar_inputs=("replicates", "seed"),
        seconds_each=seconds_to_simulate(exits, replicates),
        long_loops=batches.long_loops,
    )
    return grid.run("simulate", kernel, given.options)


@answered_by(_simulate)
def simulate(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    prevalence: Axis,
    n: Axis | None = None,
    estimand: Estimands = None,
    analysis: str | Sequence[str] | None = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    null_ratio: Axis | None = None,
    min_events: Axis = 10,
    censoring: Axis = 0.0,
    reference_se: Axis | None = None,
    reference_sp: Axis | None = None,
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    weibull_shape: Axis = 1.0,
    replicates: Axis = 2000,
    seed: Axis = 0,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Simulate studies of `n` patients, by default the formula's `n_final`, and analyse each.

    Returns `relative_bias`, `se_calibration`, `coverage`, `empirical_power` and
    `ppv_npv_covariance`, each with a Monte Carlo error (`_mcse`). The last is that of fully
    followed tables. Fits that did not converge are counted in `not_converged` and left out of
    the first three; their Wald test does not reject. Nor does a 2x2 table with an empty row or
    column. A design's draws depend only on the seed and that design, not on the grid or the
    workers.

    Args:
        analysis: one or several; by default the one that `design` plans for. "r_star" and "wald"
            compare Kaplan-Meier risks under censoring; "mid_p", "score" and "fisher" need full
            follow-up and a null of 0. All five keep Wald's estimates. For logHR there are also
            "logrank" (with Cox's estimates), "cox" (Wald test), "cox_lr" (likelihood-ratio test)
            and "firth" (penalised likelihood-ratio test).
        weibull_shape: the shape of the event times, which matters only under censoring.
            The other arguments are those of `design`.

    >>> run = simulate(se=0.82, sp=0.68, prevalence=0.072, estimand="logHR", seed=1)
    >>> abs(float(run.empirical_power) - 0.896) < 3 * float(run.empirical_power_mcse)
    True
    """
