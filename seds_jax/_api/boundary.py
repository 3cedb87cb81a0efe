"""`boundary`: how good must the test be?"""

from collections.abc import Sequence
from typing import Unpack

import xarray as xr

from .._arguments.call import Arguments, answered_by
from .._arguments.combinations import refuse_sd_ratio
from .._arguments.grid import Axis, Estimands, Range
from .._arguments.rule import add_rule
from .._arguments.studies import StudyOptions, study_asked
from .._errors import InputError
from .._questions.boundary import boundary_kernel
from .._vocabulary.inputs import DEFAULT_LIMITS, DEFAULT_SAMPLING


def _boundary(given: Arguments) -> xr.Dataset:
    fixed = [name for name in ("se", "sp") if name in given]
    if len(fixed) == 2:
        raise InputError("give se or sp, or neither; for the power of a known test, use design")
    if fixed:
        refuse_sd_ratio(given["sd_ratio"])
    leading = {name: given[name] for name in ("n", *(fixed or ["sd_ratio"]))}
    study, given = study_asked(given, "boundary")
    grid = given.grid(study, leading | given.numbers(without=["sd_ratio"]))
    rule = add_rule(grid, given)
    kernel = boundary_kernel(study, grid.inputs, grid.traits, rule)
    return grid.run("boundary", kernel, given.options, rule=rule)


@answered_by(_boundary)
def boundary(
    *,
    n: Axis,
    prevalence: Axis,
    se: Axis | None = None,
    sp: Axis | None = None,
    sd_ratio: Axis = 1.0,
    rule: str | None = None,
    se_range: Range = DEFAULT_LIMITS,
    sp_range: Range = DEFAULT_LIMITS,
    min_ppv: Axis | None = None,
    min_npv: Axis | None = None,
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
    sampling: str = DEFAULT_SAMPLING,
    controls_per_case: Axis | None = None,
    design_effect: Axis | None = None,
    clusters: Axis | None = None,
    analysis: str | Sequence[str] | None = None,
    dropout: Axis | None = None,
    target: Axis | None = None,
    **options: Unpack[StudyOptions],
) -> xr.Dataset:
    """The tests for which `n` evaluable patients are enough.

    Enough means that the `analysis` has its true power, and that `min_events` are expected.

    Given `sp`, returns `se_min` and `se_max`; given `se`, `sp_min` and `sp_max`; given neither,
    `auc_min`, the least AUC at which some threshold within the limits is enough. The upper end is
    the rate's limit, except that Wald's test loses power as a cell empties. Its ends are those of
    the first of `intervals` feasible intervals. `effect` and `exact_power` are at the lower end,
    and `slope` and `slope_n` are that end's derivatives in the given rate and in n, by the smooth
    power. For `auc_min` there is the operating point in place of an interval. `best_power` is the
    most that any test within the limits reaches.

    If no test is enough the status is `infeasible`, and `reason` says why. `at_bound` means that a
    limit sets the lower end, or cuts short an interval of Wald's test.

    It takes the inputs of `goals`, `survival` or `compare` in place of an estimand. A power that is
    simulated is `empirical_power`. Where a default test would exceed its level at the lower end,
    there is no answer, and the `reason` is `exceeds_level`.

    Args:
        rule: "exact" finds the ends on the smooth power, and finishes them by the sum. "refined"
            stops before the sum: it is the default past 10,000 cells, and with censoring or
            clusters. With "final" or "wald", that size of the paper's must not exceed `n`, and the
            true power may be lower. The other arguments are those of `optimize`.

    >>> found = boundary(n=500, sp=0.95, prevalence=0.02, estimand="logHR")
    >>> round(float(found.se_min), 4), round(float(found.exact_power), 4)
    (0.3936, 0.8)
    """
