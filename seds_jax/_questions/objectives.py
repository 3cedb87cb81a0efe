"""What `optimize` and `pilot` maximise, each on the log scale."""

import math

import jax.numpy as jnp
from jax import Array

from .. import core
from .._engine.problem import Answers, Inputs
from .._studies.study import Study
from ..core import Estimand, OperatingPoint, Plan, Strata
from ..core.numerics import traced_once
from ..core.safeguards import sizes_from
from .limits import predictive_slack, slack_of

OBJECTIVES = ("efficiency", "n_final", "n_refined", "d_efficiency", "cost")
BY_REFINED_SIZE = ("n_refined", "cost")  # in a study that has an estimand
# Small enough to move no optimum off the events floor, large enough to order the points on it.
_TIE_BREAK = 1e-9


def cost_per_enrolled(study: Study, inputs: Inputs, prevalence: Array) -> Array:
    """Enrolment, assays, and the people screened out to turn the source's prevalence into this."""
    source = inputs.get("source_prevalence", prevalence)
    screened = jnp.maximum(prevalence / source, (1 - prevalence) / (1 - source))
    cost = inputs["cost_per_patient"] + inputs["cost_per_screen"] * (screened - 1)
    if "cost_per_assay" not in inputs:
        return cost
    assayed = sum(study.sampling.assayed(inputs, prevalence))
    return cost + inputs["cost_per_assay"] * assayed * (1 - inputs["dropout"])


def cost_kernel(inputs: Inputs, study: Study) -> Answers:
    """For `n` patients enrolled."""
    return {"cost": inputs["n"] * cost_per_enrolled(study, inputs, inputs["prevalence"])}


@traced_once
def _log_merit(
    study: Study,
    objective: str,
    inputs: Inputs,
    estimand: Estimand,
    analysis: str | None,
    point: OperatingPoint,
    s: Strata,
    test: Plan,
    floor_moves: bool,
) -> Array:
    """`floor_moves` if the search also changes the prevalence, or the controls per case."""
    if objective == "d_efficiency":
        return jnp.log(core.d_efficiency(core.censored(s, test.censoring)))
    efficiency = core.efficiency(estimand, s, test)
    if objective == "efficiency":
        return jnp.log(efficiency)
    sizes = sizes_from(estimand, s, efficiency, test)
    burden = sizes.final
    if objective in BY_REFINED_SIZE:
        burden = study.smooth_size(point, inputs, test, estimand=estimand, analysis=analysis)
    if not floor_moves and test.censoring is None:
        # The floor is flat up to its next whole patient.
        burden = jnp.maximum(burden, core.round_up(sizes.events_floor))
    if objective == "cost":
        burden *= cost_per_enrolled(study, inputs, s.events)
    return _TIE_BREAK * jnp.log(efficiency) - jnp.log(burden)


def merit_and_slack(
    study: Study,
    objective: str,
    inputs: Inputs,
    estimand: Estimand | None,
    point: OperatingPoint,
    s: Strata,
    test: Plan,
    floor_moves: bool = False,
    analysis: str | None = None,
) -> tuple[Array, Array]:
    """A study with no estimand seeks the least size by its formula, or the least cost."""
    if estimand is not None:
        merit = _log_merit(
            study, objective, inputs, estimand, analysis, point, s, test, floor_moves
        )
        return merit, slack_of(inputs, estimand, point, s, test)
    size, slack = study.size_and_slack(point, inputs, test)
    if objective == "cost":
        size *= cost_per_enrolled(study, inputs, inputs["prevalence"])
    return -jnp.log(size), predictive_slack(inputs, s, slack)


def five_percent(objective: str) -> float:
    """How far the log merit falls when the objective is 5% worse."""
    return -math.log(0.95) if objective.endswith("efficiency") else math.log(1.05)
