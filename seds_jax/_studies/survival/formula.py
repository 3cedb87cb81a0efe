"""The asymptotic sizes of a time-to-event study, and its events and calendar at one size."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
from jax import Array

from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import Status
from ...core import LOG_HR, Plan
from ...core.accrual import Schedule, logrank_moments, logrank_size
from ...core.normal import normal_tails
from ..common import (
    SMALLEST_PREVALENCE,
    first_that_holds,
    in_range,
    only_if,
    point_of,
    threshold_of,
)
from ..effects import POINT_RATES, EffectDesign
from ..schedule import share_seen
from ..study import Rounding

_SIZES = ("n_logrank", "n_schoenfeld", "n_epv")
_AT_A_SIZE = (
    "events",
    "duration",
    "accrual_time",
    "accrual_rate",
    "achieved_power",
    "formula_power",
)
_OF_THE_TABLE = ("tau", "p1", "p0", "ppv", "npv")
VARIABLES = (*_AT_A_SIZE, *_SIZES, "se", "sp", *_OF_THE_TABLE, "effect")


def unrounded_size(name: str, design: EffectDesign) -> Array:
    """Return "n_logrank", "n_schoenfeld" or the events floor, "n_epv", on its own schedule."""

    def needed(design: EffectDesign, schedule: Schedule) -> Array:
        s, test = design.strata, design.test
        if name == "n_logrank":
            return logrank_size(s, schedule, test)
        events = test.min_events
        if name == "n_schoenfeld":
            information = (LOG_HR.effect(s) - test.null) ** 2 * s.share1 * s.share0
            events = test.noncentrality**2 / information
        return events / share_seen(s, schedule)

    assert design.calendar is not None
    return design.calendar.size_that_is(needed, design)


def logrank_power(design: EffectDesign, schedule: Schedule, n: Array) -> tuple[Array, Array]:
    """Return the asymptotic chances of rejecting in the test's favour, and against it."""
    mean, assumed_sd, true_sd = logrank_moments(design.strata, schedule, design.test.null)
    expected, critical = mean * jnp.sqrt(n), design.test.critical * assumed_sd
    return (
        normal_tails((expected - critical) / true_sd)[0],
        normal_tails((-expected - critical) / true_sd)[0],
    )


def _at_size(design: EffectDesign, n: Array, whole: Rounding) -> Answers:
    """Compute the events, the calendar and the asymptotic power of a study of `n` patients."""
    assert design.calendar is not None
    enrolled = whole(whole(n) / (1 - design.calendar.dropout))
    schedule = design.calendar.for_enrolled(enrolled)
    favour, against = logrank_power(design, schedule, n)
    power = favour + jnp.where(design.test.sides == 2, against, 0)
    return {
        "n_enrol": enrolled,
        "events": n * share_seen(design.strata, schedule),
        "duration": schedule.accrual_time + jnp.minimum(schedule.follow_up, schedule.max_follow_up),
        "accrual_time": schedule.accrual_time,
        "accrual_rate": enrolled / schedule.accrual_time,
        "formula_power": power,
        "achieved_power": power,
    }


def survival_formula(
    inputs: Inputs, test: Plan, variables: Collection[str], whole: Rounding
) -> Answers:
    """Compute at least these variables of one design. Each size that is not needed is spared."""
    point = point_of(inputs)
    design = EffectDesign.of(inputs, point, test)
    s, test = jax.lax.optimization_barrier((design.strata, test))
    design = design._replace(strata=s, test=test)
    effect = LOG_HR.effect(s)
    gap = jnp.where(test.sides == 2, jnp.abs(effect - test.null), effect - test.null)
    status = first_that_holds(
        {
            Status.out_of_range: ~in_range(point) | (inputs["prevalence"] < SMALLEST_PREVALENCE),
            Status.no_better_than_chance: point.youden <= 0,
            Status.infeasible: ~(gap > 1e-14 * jnp.abs(test.null)),
        },
        Status.ok,
    )
    wanted = set(variables)
    needs_a_size = not wanted.isdisjoint((*_AT_A_SIZE, "n_enrol"))
    if needs_a_size and "n" not in inputs:
        wanted |= {"n_logrank", "n_epv"}
    found = {
        name: jnp.maximum(whole(unrounded_size(name, design)), 1)
        for name in _SIZES
        if name in wanted
    }
    for size in found.values():  # a follow-up may be too short for any event to be seen
        status = jnp.where((status == Status.ok) & ~jnp.isfinite(size), Status.out_of_range, status)
    if needs_a_size:
        n = inputs["n"] if "n" in inputs else jnp.maximum(found["n_logrank"], found["n_epv"])
        found |= _at_size(design, n, whole)
    answers = {**only_if(status == Status.ok, found), "effect": effect, "status": status}
    answers |= {name: getattr(point, name) for name in POINT_RATES}
    answers |= {name: getattr(s, name) for name in _OF_THE_TABLE}
    if "auc" in inputs:
        answers["threshold"] = threshold_of(inputs)
    return answers
