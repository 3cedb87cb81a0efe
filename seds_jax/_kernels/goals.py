"""The size for performance goals by the normal formula, and the threshold with the least of it."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
from jax import Array

from .. import core
from .._vocabulary.flags import Goal, Status
from ..core import OperatingPoint
from ..core.goals import Endpoint, endpoint, goals_power, goals_size, root_size
from ..core.precision import proportion
from ..core.roc import point_at
from ..core.sampled import sampling_in
from ..solvers import maximize
from .common import Answers, Inputs, first_that_holds, plan_of, point_of, threshold_of
from .design import SMALLEST_PREVALENCE, in_range
from .limits import predictive_slack, within
from .optimize import Curve, curve_of, if_found, near_best

RATES = ("se", "sp", "ppv", "npv")
VARIABLES = ("n_goals", "n_enrol", "achieved_power", "cases", "non_cases", "binding_goal", *RATES)
_NOISE = 1e-12  # a rate that is so near its goal is at it


def goals_in(inputs: Collection[str]) -> list[str]:
    return [rate for rate in RATES if f"{rate}_goal" in inputs]


def _endpoints(inputs: Inputs, point: OperatingPoint) -> tuple[list[Endpoint], list[Array]]:
    """Each goal's test, and how far its rate is above it."""
    s, test, names = core.strata(point, inputs["prevalence"]), plan_of(inputs), goals_in(inputs)
    rates = [right / (right + wrong) for right, wrong in (proportion(name, s) for name in names)]
    return (
        [endpoint(name, inputs[f"{name}_goal"], s, test) for name in names],
        [rate - inputs[f"{name}_goal"] - _NOISE for name, rate in zip(names, rates, strict=True)],
    )


def goals_kernel(inputs: Inputs) -> Answers:
    point, test = jax.lax.optimization_barrier((point_of(inputs), plan_of(inputs)))
    s, (endpoints, margins) = core.strata(point, inputs["prevalence"]), _endpoints(inputs, point)
    # A goal that cannot be met is the hardest of all.
    hardness = [
        jnp.where(margin > 0, root_size(each, test), jnp.inf)
        for each, margin in zip(endpoints, margins, strict=True)
    ]
    hardest = jnp.maximum(hardness[0], hardness[-1])
    usable = in_range(point) & (inputs["prevalence"] >= SMALLEST_PREVALENCE)
    size = jnp.where(
        usable & (hardest < jnp.inf), core.round_up(goals_size(endpoints, test)), jnp.nan
    )
    n, (share, _) = inputs.get("n", size), sampling_in(inputs).assayed(s.events)
    binding = {
        Goal[name].value: own == hardest
        for name, own in zip(goals_in(inputs), hardness, strict=True)
    }
    return {
        **{"se": point.se, "sp": point.sp, "ppv": s.ppv, "npv": s.npv},
        **({"threshold": threshold_of(inputs)} if "auc" in inputs else {}),
        **{"n_goals": size, "n_enrol": core.enrolment(size, inputs["dropout"])},
        **{
            "achieved_power": goals_power(endpoints, n),
            "cases": n * share,
            "non_cases": n * (1 - share),
        },
        "binding_goal": first_that_holds(binding, Goal.none),
        "status": first_that_holds(
            {Status.out_of_range: ~usable, Status.infeasible: hardest == jnp.inf}, Status.ok
        ),
    }


def _score(threshold: Array, curve: Curve) -> tuple[Array, Array]:
    point = point_at(curve.mean, threshold, curve.inputs["sd_ratio"])
    endpoints, margins = _endpoints(curve.inputs, point)
    s, slack = core.strata(point, curve.prevalence), jnp.minimum(margins[0], margins[-1])
    # Where a goal is out of reach the size is not used, but its gradient must stay finite.
    endpoints = [each._replace(slope=jnp.where(slack > 0, each.slope, 1)) for each in endpoints]
    return -jnp.log(goals_size(endpoints, curve.test)), predictive_slack(curve.inputs, s, slack)


def best_goals_kernel(inputs: Inputs) -> Answers:
    curve, auc, chance = curve_of(inputs)
    score = jax.jit(_score)
    best = maximize(score, curve.low, curve.high, curve)
    answers = goals_kernel({**inputs, "auc": auc, "threshold": best.x})
    answers |= {rate: within(inputs, rate, answers[rate]) for rate in ("se", "sp")}
    answers |= near_best(score, "n_goals", curve, best)
    return {**if_found(answers, [best], chance), "auc": auc}
