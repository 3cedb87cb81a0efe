"""`exact`: the true power of the planned test, with no Monte Carlo noise."""

from collections.abc import Sequence
from typing import Unpack

import xarray as xr

from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._kernels.exact import AT_N, SEARCHED, ExactKernel
from ..core.exact import MAX_N
from .choices import pick_variables
from .rules import given, operating_point, refuse_chance
from .study import Axis, Estimands, Study

# Above this n two designs' likely tables hardly overlap, and sharing costs more than it saves.
_SHARED_UP_TO = 2000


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
    variables: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The power of the plug-in Wald test, summed over all but 1e-10 of the multinomial tables.

    The analysis adds 1/4 to every cell when the smallest is at most 1. `exact_power`,
    `type1_error` (at the same test-positive fraction and prevalence) and the formula's
    `achieved_power` are at `n`, which is at most 20,000, or else at the formula's `n_final`.

    Without `n` there is also `n_exact`: the least size, up to 5,000, that has the target power
    as do the next 20. It ignores the events floor. Past either limit the status is `too_large`.
    `type1_inflated` marks a type I error above 1.2 alpha at either size. `variables` picks
    among these; the other arguments are those of `design`. Follow-up is complete.

    >>> int(exact(se=0.82, sp=0.68, prevalence=0.072, estimand="logHR").n_exact)
    138
    """
    study = Study(
        estimand,
        **operating_point(se, sp, auc, threshold, sd_ratio),
        prevalence=prevalence,
        **given(n=n),
        power=power,
        alpha=alpha,
        sides=sides,
        null=null,
        min_events=min_events,
    )
    refuse_chance(study)
    largest = MAX_N if n is None else study.inputs["n"].values.max()
    if largest > MAX_N:
        raise InputError(
            f"n is {largest:,.0f}, past the limit of {MAX_N:,} for exact enumeration: "
            "use design or simulate"
        )
    names = pick_variables(
        variables, ("n_final", *AT_N, *SEARCHED) if n is None else AT_N, study.inputs
    )
    search = any(name.startswith("n_exact") for name in names)
    points = 256 if largest <= _SHARED_UP_TO else 1
    shared = tuple(
        name for name in study.inputs if points == 1 or name in ("n", "alpha", "sides", "null")
    )
    kernel = Kernel(ExactKernel(search), names, points, 16 * points, shared)
    return study.run("exact", kernel, options)
