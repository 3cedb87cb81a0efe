"""Scores a pilot's cutoffs by `optimize`'s objective, on the observed and the fitted ROC."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .. import core
from ..core import Estimand
from ..core.roc import point_at
from ..core.roc_fit import fit_binormal, fitted_threshold
from .common import Inputs, plan_of
from .limits import slack_of, within
from .objectives import log_merit


@jax.jit
def fit_curves(counts: Array) -> tuple[Array, Array]:
    """The binormal fit to each resample's categories."""
    return jax.vmap(fit_binormal)(counts)


@jax.jit
def fitted_rates(mean: Array, sd_ratio: Array, events: Array, se: Array, sp: Array) -> Any:
    """For each resample's cutoffs, the fitted Se and Sp that call as many patients positive."""

    def one(mean: Array, sd_ratio: Array, events: Array, se: Array, sp: Array) -> Any:
        threshold = fitted_threshold(mean, sd_ratio, events, events * se + (1 - events) * (1 - sp))
        point = point_at(mean, threshold, sd_ratio)
        return point.se, point.sp

    return jax.vmap(one)(mean, sd_ratio, events, se, sp)


@functools.partial(jax.jit, static_argnums=0)
def merit(objective: str, estimand: Estimand, inputs: Inputs, se: Array, sp: Array) -> Array:
    """The log merit of each operating point; minus infinity outside the limits."""
    point, test = core.operating_point(se, sp), plan_of(inputs)
    s = core.strata(point, inputs["prevalence"])
    allowed = slack_of(inputs, estimand, point, s, test) >= 0
    for name, rate in (("se", se), ("sp", sp)):
        allowed &= jnp.abs(within(inputs, name, rate) - rate) < 1e-12
    value = log_merit(objective, inputs, estimand, s, test)
    return jnp.where(allowed & (s.min_cell > 0) & jnp.isfinite(value), value, -jnp.inf)
