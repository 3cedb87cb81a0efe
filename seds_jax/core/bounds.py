"""Bounds on the risk difference and its variance, for screening feasibility."""

import jax.numpy as jnp
from jax import Array

from .numerics import Real
from .table import Strata


def weakest_tau(prevalence: Real, youden: Real) -> Array:
    """The test-positive fraction nearest to 1/2 that a test with this Youden index can have."""
    return jnp.clip(0.5, prevalence * youden, 1 - (1 - prevalence) * youden)


def rd_bounds(prevalence: Real, youden: Real) -> tuple[Array, Array]:
    """The infimum and supremum of the risk difference over tests with Se + Sp - 1 >= youden.

    RD is pi (1 - pi) J / (tau (1 - tau)), so it is least at the tau nearest to 1/2. That gives
    4 pi (1 - pi) J where 1/2 can be reached, and otherwise an endpoint with Se = 1 or Sp = 1.

    >>> round(float(rd_bounds(0.5, 0.4)[0]), 3)
    0.4
    """
    tau = weakest_tau(prevalence, youden)
    least = prevalence * (1 - prevalence) * youden / (tau * (1 - tau))
    return least, jnp.ones_like(least)


def rd_variance_bound(s: Strata) -> Array:
    """(1 / tau + 1 / (1 - tau)) / 4, which the per-patient variance of RD never exceeds."""
    return (1 / s.share1 + 1 / s.share0) / 4
