"""Scores a pilot's cutoffs by `optimize`'s objective, on the observed and the fitted ROC."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .. import core
from .._engine.problem import Answers, Inputs
from .._questions.limits import within
from .._questions.objectives import merit_and_slack
from .._studies.study import Study
from ..core.roc import auc_of, point_at
from ..core.roc_fit import fit_binormal, fitted_threshold


def fit_curves(counts: Array) -> tuple[Array, Array, Array]:
    """Fit a binormal curve to each row's counts, and return its separation, SD ratio and AUC."""
    # The first is the pilot itself. The others are needed only to a hundredth of a standard error.
    tolerance = jnp.where(jnp.arange(len(counts)) == 0, 1e-12, 1e-4)
    mean, sd_ratio = jax.vmap(fit_binormal)(counts, tolerance)
    return mean, sd_ratio, auc_of(mean, sd_ratio)


def fitted_rates(mean: Array, sd_ratio: Array, events: Array, se: Array, sp: Array) -> Any:
    """Return, for each resample's cutoffs, the fitted Se and Sp that call as many positive."""

    def one(mean: Array, sd_ratio: Array, events: Array, se: Array, sp: Array) -> Any:
        threshold = fitted_threshold(mean, sd_ratio, events, events * se + (1 - events) * (1 - sp))
        point = point_at(mean, threshold, sd_ratio)
        return point.se, point.sp

    return jax.vmap(one)(mean, sd_ratio, events, se, sp)


def merit_kernel(inputs: Inputs, study: Study, objective: str) -> Answers:
    """Compute the log merit of flat arrays of Se and Sp; minus infinity outside the limits."""
    point = core.operating_point(inputs["se"], inputs["sp"])
    test = study.sampling.plan(inputs)
    s = core.strata(point, inputs["prevalence"])
    value, slack = merit_and_slack(study, objective, inputs, point, test)
    allowed = slack >= 0
    for rate in ("se", "sp"):
        allowed &= jnp.abs(within(inputs, rate, inputs[rate]) - inputs[rate]) < 1e-12
    return {"merit": jnp.where(allowed & (s.min_cell > 0) & jnp.isfinite(value), value, -jnp.inf)}
