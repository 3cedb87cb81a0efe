"""What a design is worth and what it costs: the same two variables for every kind of study."""

from collections.abc import Collection

import jax.numpy as jnp
from jax import Array

from .._engine.problem import Inputs
from ..core import OperatingPoint
from .sampling import SamplingScheme

# Hidden inputs. An imperfect reference standard changes the rates that a study sees, but patients
# gain by the true ones.
TRUE_RATES = ("true se", "true sp", "true prevalence")


def worth_variables(inputs: Collection[str]) -> tuple[str, ...]:
    """Name those of `net_benefit` and `cost` that follow from inputs with these names."""
    needs = {"net_benefit": "risk_threshold", "cost": "cost_per_patient"}
    return tuple(name for name, needed in needs.items() if needed in inputs)


def net_benefit(inputs: Inputs, point: OperatingPoint) -> Array:
    """Return the true positives, less the false ones at the odds of `risk_threshold`, a patient.

    That is in the population where the test is to be used, and so before any enrichment.
    """
    se, fpr = point.se, point.fpr
    prevalence = inputs.get("source_prevalence", inputs["prevalence"])
    if TRUE_RATES[0] in inputs:
        se, sp, prevalence = (inputs[name] for name in TRUE_RATES)
        fpr = 1 - sp
    odds = inputs["risk_threshold"] / (1 - inputs["risk_threshold"])
    return prevalence * se - (1 - prevalence) * fpr * odds


def cost_per_enrolled(sampling: SamplingScheme, inputs: Inputs) -> Array:
    """Return the cost of enrolling and assaying one patient.

    It includes the people who are screened out to turn the source's prevalence into the study's.
    """
    prevalence = inputs["prevalence"]
    source = inputs.get("source_prevalence", prevalence)
    screened = jnp.maximum(prevalence / source, (1 - prevalence) / (1 - source))
    cost = inputs["cost_per_patient"] + inputs["cost_per_screen"] * (screened - 1)
    if "cost_per_assay" not in inputs:
        return cost
    assayed = sum(sampling.assayed(inputs, prevalence))
    return cost + inputs["cost_per_assay"] * assayed * (1 - inputs["dropout"])
