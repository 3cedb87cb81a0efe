"""What `optimize` and `pilot` seek, each as a merit that is to be greatest.

A merit is on the log scale, except for the net benefit, which may be negative.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from .. import core
from .._engine.problem import Inputs
from .._studies.study import Study
from .._studies.worth import cost_per_enrolled, net_benefit
from ..core import OperatingPoint, Plan
from ..core.numerics import traced_once
from ..core.wald import seen_table
from .limits import predictive_slack

EFFICIENCIES = ("efficiency", "d_efficiency")
MORE_IS_BETTER = (*EFFICIENCIES, "net_benefit")
BY_SMOOTH_SIZE = ("n_refined", "cost")  # the other sizes are a formula's
# Small enough to move no optimum off the events floor, large enough to order the points on it.
_TIE_BREAK = 1e-9


def quickest_objective(study: Study) -> str:
    """Name an objective that the study has, for a caller that needs its slack or a tie-break."""
    return "efficiency" if "efficiency" in study.terms.objectives else "n_refined"


@traced_once
def merit_and_slack(
    study: Study,
    objective: str,
    inputs: Inputs,
    point: OperatingPoint,
    test: Plan,
    floor_moves: bool = False,
) -> tuple[Array, Array]:
    """Return a test's merit, and how far it is within the study's limits and the predictive ones.

    `floor_moves` if the search also changes the prevalence, or the controls per case.
    """
    design, s = study.design(inputs, point, test), core.strata(point, inputs["prevalence"])
    slack = predictive_slack(inputs, point, study.slack(design).least)
    if objective == "net_benefit":
        return net_benefit(inputs, point), slack
    if objective == "d_efficiency":
        return jnp.log(core.d_efficiency(core.censored(s, test.censoring))), slack
    efficiency: Any = 1.0
    has_efficiency = "efficiency" in study.terms.objectives
    if has_efficiency and study.estimand is not None:
        efficiency = core.efficiency(study.estimand, s, test)
    if objective == "efficiency":
        return jnp.log(efficiency), slack
    burden = study.smooth_size(design, "refined" if objective in BY_SMOOTH_SIZE else "final")
    if has_efficiency and not floor_moves and test.censoring is None:
        # The events floor is then the same for every test, and flat up to its next whole patient.
        burden = jnp.maximum(burden, core.round_up(test.min_events / seen_table(s, test).events))
    if objective == "cost":
        burden *= cost_per_enrolled(study.sampling, inputs)
    # Many tests may need just the events floor. Of those, the most efficient is best.
    return _TIE_BREAK * jnp.log(efficiency) - jnp.log(burden), slack


def five_percent(objective: object, merit: Array) -> Any:
    """Return how far a merit falls when the objective, a name or a user's own, is 5% worse."""
    if objective == "net_benefit" or not isinstance(objective, str):
        return 0.05 * jnp.abs(merit)
    return -math.log(0.95) if objective in EFFICIENCIES else math.log(1.05)


def signed_value(objective: object, merit: Array) -> Array:
    """Return the objective that has this merit, in its own units; negated if less is better."""
    if objective == "net_benefit" or not isinstance(objective, str):
        return merit
    return jnp.exp(merit) if objective in EFFICIENCIES else -jnp.exp(-merit)
