"""The asymptotic sizes of a time-to-event study, and its events and calendar at one size."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import Status
from ...core import LOG_HR, Plan
from ...core.accrual import Schedule, event_chances, logrank_moments, logrank_size
from ...core.normal import normal_tails
from ..common import (
    SMALLEST_PREVALENCE,
    first_that_holds,
    in_range,
    only_if,
    point_of,
    threshold_of,
)
from ..schedule import schedule_for, size_on_schedule

_SIZES = ("n_logrank", "n_schoenfeld", "n_epv")
AT_A_SIZE = (
    "events",
    "duration",
    "accrual_time",
    "accrual_rate",
    "achieved_power",
    "formula_power",
)
VARIABLES = (*AT_A_SIZE, *_SIZES, "se", "sp", "tau", "p1", "p0", "ppv", "npv", "effect")


def _seen(s: core.Strata, schedule: Schedule) -> Array:
    """The share of patients whose event is seen."""
    positive, negative = event_chances(s, schedule)
    return s.share1 * positive + s.share0 * negative


def _size(name: str, inputs: Inputs, s: core.Strata, test: Plan) -> Array:
    def needed(schedule: Schedule) -> Array:
        if name == "n_logrank":
            return logrank_size(s, schedule, test)
        spread = (LOG_HR.effect(s) - test.null) ** 2 * s.share1 * s.share0
        events = test.min_events if name == "n_epv" else test.noncentrality**2 / spread
        return events / _seen(s, schedule)

    return jnp.maximum(core.round_up(size_on_schedule(inputs, needed)), 1)


def survival_formula(inputs: Inputs, test: Plan, variables: Collection[str]) -> Answers:
    point = point_of(inputs)
    s, test = jax.lax.optimization_barrier((core.strata(point, inputs["prevalence"]), test))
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
    at_a_size = not set(variables).isdisjoint(AT_A_SIZE)
    wanted = {*variables, *(("n_logrank", "n_epv") if at_a_size and "n" not in inputs else ())}
    found: Answers = {name: _size(name, inputs, s, test) for name in _SIZES if name in wanted}
    for size in found.values():  # a follow-up may be too short for any event to be seen
        status = jnp.where((status == Status.ok) & ~jnp.isfinite(size), Status.out_of_range, status)
    if at_a_size:
        n = inputs["n"] if "n" in inputs else jnp.maximum(found["n_logrank"], found["n_epv"])
        enrolled = core.enrolment(n, inputs["dropout"])
        schedule = schedule_for(inputs, enrolled)
        mean, assumed, spread = logrank_moments(s, schedule, test.null)
        up, down = (
            normal_tails((side * mean * jnp.sqrt(n) - test.critical * assumed) / spread)[0]
            for side in (1, -1)
        )
        found |= {
            "events": n * _seen(s, schedule),
            "duration": schedule.accrual_time
            + jnp.minimum(schedule.follow_up, schedule.max_follow_up),
            "accrual_time": schedule.accrual_time,
            "accrual_rate": enrolled / schedule.accrual_time,
            "formula_power": up + jnp.where(test.sides == 2, down, 0),
        }
        found["achieved_power"] = found["formula_power"]
    return {
        **only_if(status == Status.ok, found),
        **{name: getattr(point, name) for name in ("se", "sp", "fnr", "fpr")},
        **{name: getattr(s, name) for name in ("tau", "p1", "p0", "ppv", "npv")},
        **({"threshold": threshold_of(inputs)} if "auc" in inputs else {}),
        **{"effect": effect, "status": status},
    }
