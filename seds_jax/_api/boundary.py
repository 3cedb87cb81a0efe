"""`boundary`: how good must the test be?"""

from collections.abc import Sequence
from typing import Unpack

import xarray as xr

from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._errors import InputError
from .._kernels.boundary import RULES, BoundaryKernel, boundary_variables, sought_rate
from .._power.method import Columns
from .._studies.association.study import Association
from .._studies.goals.study import Goals
from .._vocabulary.inputs import DEFAULT_LIMITS, DEFAULT_SAMPLING, NOT_PLAIN
from .analyses import add_analysis
from .arguments import Arguments, answered_by
from .choices import one_of
from .grid import Axis, Estimands, Range
from .question import Question, one_at_a_time
from .rules import refuse_sd_ratio, refuse_unenumerated
from .size_check import SizeCheck


def _boundary(given: Arguments) -> xr.Dataset:
    rule = one_of("rule", given["rule"], (*RULES, "exact"))
    fixed = [name for name in ("se", "sp") if name in given]
    if len(fixed) == 2:
        raise InputError("give se or sp, or neither; for the power of a known test, use design")
    if not (on_curve := not fixed):
        refuse_sd_ratio(given["sd_ratio"])
    leading = {name: given[name] for name in ("n", *(fixed or ["sd_ratio"]))}
    if goals := given.for_goals():
        from .._searches.goals import RisingBoundary  # SciPy is slow to import

        own = goals.grid(Goals.chosen(goals), leading | goals.numbers(without=["sd_ratio"]))
        found = (
            *(n for n in boundary_variables(own.inputs) if n != "effect"),
            "exact_power",
            "status",
        )
        kernel = one_at_a_time(RisingBoundary(own.study, rule), found)
        return own.run("boundary", kernel, given.options, rule=rule)
    grid = given.grid(Association.chosen(given), leading | given.numbers(without=["sd_ratio"]))
    names = (*boundary_variables(grid.inputs), "status")
    add_analysis(grid, given.get("analysis"), several=rule == "exact")
    if rule == "exact":
        from .._searches.boundary import ExactBoundary  # SciPy is slow to import

        refuse_unenumerated(grid, 'the rule "exact"')
        search = one_at_a_time(ExactBoundary(grid.study), names)
        return grid.run("boundary", search, given.options, rule=rule)
    points, chunk = (16, 64) if on_curve else (1024, 8192)
    kernel = Kernel(BoundaryKernel(grid.study, rule), names, tile_points=points, chunk_points=chunk)

    def ends(columns: Columns) -> list[Columns]:
        rate = sought_rate(grid.inputs)
        return [{}] if on_curve else [{rate: columns[f"{rate}_{end}"]} for end in ("min", "max")]

    advice = 'The rule "exact" finds the tests that have the true power.'
    if not grid.inputs.keys().isdisjoint(NOT_PLAIN):
        advice = "Check the test with design, which verifies its size."
    check = SizeCheck((), ends, advice)
    question = Question(
        "boundary", grid, names[:-1], lambda *_: kernel, check, {"rule": rule}, gives_a_size=False
    )
    return question.answer(None, given.options)


@answered_by(_boundary)
def boundary(
    *,
    n: Axis,
    prevalence: Axis,
    se: Axis | None = None,
    sp: Axis | None = None,
    sd_ratio: Axis = 1.0,
    rule: str = "final",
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
    analysis: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The tests for which `n` evaluable patients are enough.

    Given `sp`, returns `se_min` and `se_max`; given `se`, `sp_min` and `sp_max`; given neither,
    `auc_min`, the least AUC at which some threshold within the limits is enough. The size is not
    monotone, so these are the ends of the first of `intervals` feasible intervals. `effect` is
    the effect at the lower end, and `slope` and `slope_n` are that end's derivatives in the
    given rate and in n. For `auc_min` there is the operating point in place of an interval.
    `best_power` is the most that any test within the limits reaches.

    If no test is enough the status is `infeasible`, and `reason` says why. `at_bound` means
    that an end is a limit, not a root. `rule` is "final" or "wald", the formula's size that must
    not exceed n, with a warning if an end lacks its true power; or "exact", for which enough
    means true power by the `analysis` at n, and the events floor. The other arguments are those
    of `optimize`. With goals, the interval runs up to the rate's limit, and `exact_power` is the
    true power at its lower end.

    >>> found = boundary(n=155, sp=0.68, prevalence=0.072, estimand="logHR", rule="wald")
    >>> round(float(found.se_min), 4), round(float(found.se_max), 4)
    (0.8175, 0.9215)
    """
