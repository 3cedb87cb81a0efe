"""Clinical limits on an operating point, as a slack."""

import jax.numpy as jnp
from jax import Array

from .._engine.problem import Inputs
from ..core import Estimand, OperatingPoint, Plan, Strata

# Keeps a point on a limit from crossing it when it is computed again.
_INSIDE = 1e-12
SLACK_INPUTS = ("null", "min_ppv", "min_npv")  # without these, any test that beats chance will do


def predictive_slack(inputs: Inputs, s: Strata, slack: Array) -> Array:
    """`slack`, or less where `min_ppv` or `min_npv` is nearer to being broken."""
    if "min_ppv" in inputs:
        slack = jnp.minimum(slack, s.ppv - inputs["min_ppv"] - _INSIDE)
    if "min_npv" in inputs:
        slack = jnp.minimum(slack, s.npv - inputs["min_npv"] - _INSIDE)
    return slack


def slack_of(
    inputs: Inputs, estimand: Estimand | None, point: OperatingPoint, s: Strata, test: Plan
) -> Array:
    """Not negative where the test beats chance and the null, and meets the predictive limits.

    An effect significantly below the null validates nothing, so no search may count it.
    """
    slack = point.youden - _INSIDE
    if estimand is not None and "null" in inputs:
        slack = jnp.minimum(slack, estimand.effect(s) - test.null)
    return predictive_slack(inputs, s, slack)


def within(inputs: Inputs, rate: str, value: Array) -> Array:
    """A rate that was found on its limit, without the rounding error that may put it outside."""
    return jnp.clip(value, inputs[f"{rate}_from"], inputs[f"{rate}_to"])
