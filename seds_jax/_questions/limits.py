"""The clinical limits on an operating point: ranges of Se and Sp, and the least PPV and NPV."""

import jax.numpy as jnp
from jax import Array

from .. import core
from .._engine.problem import Inputs
from .._vocabulary.flags import ROUNDING_ERROR
from ..core import OperatingPoint

PREDICTIVE_LIMITS = ("min_ppv", "min_npv")


def predictive_slack(inputs: Inputs, point: OperatingPoint, slack: Array) -> Array:
    """Return `slack`, or less where the point is nearer to breaking `min_ppv` or `min_npv`."""
    if inputs.keys().isdisjoint(PREDICTIVE_LIMITS):
        return slack
    s = core.strata(point, inputs["prevalence"])
    if "min_ppv" in inputs:
        slack = jnp.minimum(slack, s.ppv - inputs["min_ppv"] - ROUNDING_ERROR)
    if "min_npv" in inputs:
        slack = jnp.minimum(slack, s.npv - inputs["min_npv"] - ROUNDING_ERROR)
    return slack


def within(inputs: Inputs, rate: str, value: Array) -> Array:
    """Clip a rate to its range. One that was found on its limit may lie outside by rounding."""
    return jnp.clip(value, inputs[f"{rate}_from"], inputs[f"{rate}_to"])
