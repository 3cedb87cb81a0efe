"""`boundary`: how good must the test be?"""

from collections.abc import Sequence
from typing import Any, Unpack

import xarray as xr

from .._arguments.call import Arguments, answered_by
from .._arguments.combinations import refuse_sd_ratio, refuse_unenumerated
from .._arguments.grid import Axis, Estimands, LabelledGrid, Range
from .._arguments.rule import rule_for, run_by_rule
from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._questions.boundary import STRONGEST, BoundaryKernel, boundary_variables
from .._questions.finished_boundary import FinishedBoundary
from .._studies.association.study import Association
from .._studies.goals.study import Goals
from .._vocabulary.inputs import DEFAULT_LIMITS, DEFAULT_SAMPLING, FORMULA_RULES, NOT_PLAIN


def _kernel(grid: LabelledGrid[Any], rule: str, on_curve: bool) -> Kernel:
    """The least AUC is a search within a search, so fewer designs go at once."""
    function, names = BoundaryKernel(grid.study, rule), (*boundary_variables(grid.inputs), "status")
    if rule in FORMULA_RULES or not grid.estimands:
        points, chunk = (16, 64) if on_curve else (1024, 8192)
        return Kernel(function, names, tile_points=points, chunk_points=chunk)
    points = (
        1 if on_curve else grid.study.refined_points(grid.inputs, grid.choices("analysis")) // 4
    )
    return Kernel(function, names, tile_points=points, chunk_points=64 * points, by_points=True)


def _boundary(given: Arguments) -> xr.Dataset:
    fixed = [name for name in ("se", "sp") if name in given]
    if len(fixed) == 2:
        raise InputError("give se or sp, or neither; for the power of a known test, use design")
    if fixed:
        refuse_sd_ratio(given["sd_ratio"])
    leading = {name: given[name] for name in ("n", *(fixed or ["sd_ratio"]))}
    own, kind = (goals, Goals) if (goals := given.for_goals()) else (given, Association)
    grid: LabelledGrid[Any] = own.grid(
        kind.chosen(own), leading | own.numbers(without=["sd_ratio"])
    )
    is_plain = grid.inputs.keys().isdisjoint(NOT_PLAIN)
    rule = rule_for(given, grid, can_be_summed=is_plain or not grid.estimands)
    if given.get("rule") == "exact" and grid.estimands:
        refuse_unenumerated(grid, 'the rule "exact"')

    def finished(smooth: Kernel) -> FinishedBoundary:
        return FinishedBoundary(grid.study, smooth, moves_ends=rule == "exact")

    smooth = _kernel(grid, rule, on_curve=not fixed)
    return run_by_rule("boundary", given, grid, rule, smooth, STRONGEST, finished)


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
    **options: Unpack[RunOptions],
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

    Args:
        rule: "exact" finds the ends on the smooth power, and finishes them by the sum. "refined"
            stops before the sum: it is the default past 10,000 cells, and with censoring or
            clusters. With "final" or "wald", that size of the paper's must not exceed `n`, and the
            true power may be lower. The other arguments are those of `optimize`.

    >>> found = boundary(n=500, sp=0.95, prevalence=0.02, estimand="logHR")
    >>> round(float(found.se_min), 4), round(float(found.exact_power), 4)
    (0.3936, 0.8)
    """
