"""`exact`: the true power of the planned test, with no Monte Carlo noise."""

import math
from collections.abc import Sequence
from typing import Unpack

import xarray as xr

from .._engine.problem import Convention, Kernel
from .._engine.run import RunOptions
from .._kernels.exact import exact_kernel
from .._power.exact import AT_N, SEARCHED, ExactSearch
from .._power.judge import TEST
from ..core.estimands import BUILT_IN
from .arguments import Arguments, answered_by
from .choices import pick_variables
from .design import check_null
from .grid import Axis, Estimands
from .rules import add_analysis, refuse_chance, refuse_unenumerated

# Above this n two designs' likely tables hardly overlap, and sharing costs more than it saves.
_SHARED_UP_TO = 2000
_FEW = 64  # so few designs are done before the kernel that shares tables has compiled


def _exact(given: Arguments) -> xr.Dataset:
    grid = given.grid(given.numbers_of_a_test())
    refuse_chance(grid)
    refuse_unenumerated(grid, "exact")
    add_analysis(grid, given["analysis"], changes_result=True)
    known = ("n_final", *AT_N, *SEARCHED) if "n" not in given else AT_N
    names = pick_variables(given.get("variables"), known, grid.inputs)
    many, shares = (
        math.prod(grid.sizes.values()) > _FEW,
        "n" in given and grid.sampling == "cohort",
    )
    if shares and many and grid.inputs["n"].values.max() <= _SHARED_UP_TO:
        kernel = Kernel(
            exact_kernel,
            names,
            Convention.JAX_ARRAYS,
            tile_points=256,
            chunk_points=4096,
            scalar_inputs=("n", *TEST),
        )
    elif shares and not set(grid.estimands) <= set(BUILT_IN):
        # Every table of a user's contrast must be visited, which this kernel does fastest.
        kernel = Kernel(
            exact_kernel,
            names,
            Convention.JAX_ARRAYS,
            tile_points=1,
            chunk_points=16,
            scalar_inputs=tuple(grid.inputs),
        )
    else:
        kernel = Kernel(
            ExactSearch(names),
            names,
            Convention.NUMPY_ARRAYS,
            tile_points=128,
            chunk_points=256,
            scalar_inputs=TEST,
        )
    return check_null(grid, grid.run("exact", kernel, given.options))


@answered_by(_exact)
def exact(
    *,
    se: Axis | None = None,
    sp: Axis | None = None,
    auc: Axis | None = None,
    threshold: Axis | None = None,
    sd_ratio: Axis = 1.0,
    prevalence: Axis,
    n: Axis | None = None,
    estimand: Estimands = None,
    power: Axis = 0.8,
    alpha: Axis = 0.05,
    sides: Axis = 2,
    null: Axis = 0.0,
    min_events: Axis = 10,
    sampling: str = "cohort",
    controls_per_case: Axis | None = None,
    analysis: str | Sequence[str] = "wald",
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The true power of the planned test, summed over all but 1e-10 of the multinomial tables.

    `exact_power`, `type1_error` (at the same test-positive fraction and prevalence), the part of
    it that favours the test (`type1_upper`) and the formula's `achieved_power` are at `n`, which
    is at most 20,000, or else at the formula's `n_final`. Follow-up is complete, and a table with
    an empty row or column never rejects.

    Without `n` there are two sizes whose power, and that of the next 20, reaches the target.
    `n_verified` is the least from `n_final` upwards, and the one to plan with. `n_exact` is the
    least of all, and ignores the events floor. Past 20,000 the status is `too_large`.
    `type1_inflated` marks, at any of these sizes, an error above 1.2 alpha, or a `type1_upper`
    above 1.2 alpha / sides.

    A case-control study has the nearest whole number of cases to n / (1 + controls_per_case). A
    nested one is enumerated up to 200 expected cases.

    Args:
        analysis: one or several of "wald" (which adds 1/4 to every cell when the smallest is at
            most 1), "score" (Pearson's, uncorrected) and "fisher" (each one-sided p-value against
            alpha / sides). The last two test for no association, so `null` must be 0.
        variables: those to compute; all by default. The other arguments are those of `design`.

    >>> found = exact(se=0.4, sp=0.82, prevalence=0.05, estimand="logHR")
    >>> int(found.n_final), int(found.n_verified)
    (568, 634)
    """
