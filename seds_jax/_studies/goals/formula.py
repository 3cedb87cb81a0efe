"""The size for performance goals by the normal formula."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._vocabulary.flags import Goal, Status
from ...core import OperatingPoint, Plan
from ...core.accrual import Schedule, horizon_factors, reaches_horizon
from ...core.goals import Endpoint, endpoint, goals_power, out_of_reach, root_size, size_for_all
from ...core.observed import censoring_factor
from ...core.precision import proportion
from ..common import SMALLEST_PREVALENCE, first_that_holds, in_range, point_of, threshold_of
from ..sampling import SamplingScheme
from ..schedule import UNLIMITED, is_followed_in_time, schedule_at, size_on_schedule
from .terms import RATES, goals_in

VARIABLES = (
    "n_goals",
    "n_enrol",
    "achieved_power",
    "formula_power",
    "cases",
    "non_cases",
    "binding_goal",
    *RATES,
)
_NOISE = 1e-12  # a rate that is so near its goal is at it


def _allowing_for(name: str, s: core.Strata, test: Plan, schedule: Schedule | None) -> Plan:
    """The plan whose variance is that of this rate's Kaplan-Meier estimate."""
    if schedule is None:
        return test
    factor = censoring_factor(name, (s.tp, s.fp, s.fn, s.tn), horizon_factors(s, schedule))
    return test._replace(inflation=factor * (1 if test.inflation is None else test.inflation))


def endpoints_of(
    inputs: Inputs, point: OperatingPoint, test: Plan, schedule: Schedule | None = None
) -> tuple[list[Endpoint], list[Array]]:
    """Each goal's test, and how far its rate is above it. With no `schedule` nobody is censored."""
    s, names = core.strata(point, inputs["prevalence"]), goals_in(inputs)
    rates = [right / (right + wrong) for right, wrong in (proportion(name, s) for name in names)]
    return (
        [
            endpoint(name, inputs[f"{name}_goal"], s, _allowing_for(name, s, test, schedule))
            for name in names
        ],
        [rate - inputs[f"{name}_goal"] - _NOISE for name, rate in zip(names, rates, strict=True)],
    )


def goals_formula(
    sampling: SamplingScheme, inputs: Inputs, whole: Callable[[Array], Array] = core.round_up
) -> Answers:
    point, test = jax.lax.optimization_barrier((point_of(inputs), sampling.plan(inputs)))
    s = core.strata(point, inputs["prevalence"])

    def needed(schedule: Schedule | None) -> Array:
        return size_for_all(endpoints_of(inputs, point, test, schedule)[0], test)

    if is_followed_in_time(inputs):
        size = whole(size_on_schedule(inputs, needed))
        schedule = schedule_at(inputs, inputs.get("n", jnp.nan_to_num(size, nan=UNLIMITED)))
        is_reached = reaches_horizon(schedule_at(inputs, UNLIMITED))
    else:
        size, schedule, is_reached = whole(needed(None)), None, True
    endpoints, margins = endpoints_of(inputs, point, test, schedule)
    # A goal that cannot be met is the hardest of all.
    hardness = [
        jnp.where(margin > 0, root_size(each, test), jnp.inf)
        for each, margin in zip(endpoints, margins, strict=True)
    ]
    hardest = jnp.maximum(hardness[0], hardness[-1])
    usable = in_range(point) & (inputs["prevalence"] >= SMALLEST_PREVALENCE)
    is_feasible = (hardest < jnp.inf) & is_reached
    size = jnp.where(usable & is_feasible, size, jnp.nan)
    n, (share, _) = inputs.get("n", size), sampling.assayed(inputs, s.events)
    binding = {
        Goal[name].value: (own == hardest) & is_reached
        for name, own in zip(goals_in(inputs), hardness, strict=True)
    }
    return {
        **{"se": point.se, "sp": point.sp, "ppv": s.ppv, "npv": s.npv},
        **({"threshold": threshold_of(inputs)} if "auc" in inputs else {}),
        **{"n_goals": size, "n_enrol": whole(size / (1 - inputs.get("dropout", 0)))},
        **{
            **dict.fromkeys(("achieved_power", "formula_power"), goals_power(endpoints, n)),
            "cases": n * share,
            "non_cases": n * (1 - share),
        },
        "binding_goal": first_that_holds(binding, Goal.none),
        "status": first_that_holds(
            {Status.out_of_range: ~usable, Status.infeasible: ~is_feasible}, Status.ok
        ),
    }


def size_and_slack(point: OperatingPoint, inputs: Inputs, test: Plan) -> tuple[Array, Array]:
    endpoints, margins = endpoints_of(inputs, point, test)
    slack = jnp.minimum(margins[0], margins[-1])
    return size_for_all(out_of_reach(endpoints, slack <= 0), test), slack
