"""The plain study that stands in for one with covariates or clusters.

No sum covers such a study. So it is sized as a plain one that is as precise, times a factor.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .estimands import Estimand
from .exact import null_strata
from .table import Strata
from .wald import Plan

_MOST_EXPLAINED = 0.25  # of the outcome's variance, by covariates


class StandIn(NamedTuple):
    strata: Strata
    factor: Array  # by which the real study's variance is greater; at least 1


def _for_the_weights(estimand: Estimand, s: Strata, r_squared: Array) -> Array:
    """How many times more than 1 / (1 - r_squared) a regression's variance grows.

    It weights patients by their information, and in those terms the test's two groups may be more
    even, which makes the test more collinear with the covariates.
    """
    # Twice the test-negatives would halve their part of the variance.
    part = 2 - 2 * estimand.variance(s._replace(share0=2 * s.share0)) / estimand.variance(s)
    return 1 + r_squared * jnp.fmax(part * (1 - part) / (s.share1 * s.share0) - 1, 0)


def _explained_by_covariates(s: Strata, weaker: Strata, r_squared: Array) -> Array:
    """The share of the outcome's variance, which a regression's own variance grows by.

    The test's correlation with the outcome falls, on adjustment, by the product of the covariates'
    correlations with each of them.
    """
    margins = (s.tp + s.fp) * (s.fn + s.tn) * (s.tp + s.fn) * (s.fp + s.tn)
    share = (s.tp - weaker.tp) ** 2 / margins / jnp.where(r_squared > 0, r_squared, jnp.inf)
    return jnp.fmin(share, _MOST_EXPLAINED)


def design_effect_of(test: Plan) -> Array:
    """A design effect under 1 cannot be verified, and counts as 1."""
    if test.inflation is None:
        return jnp.ones_like(test.critical)
    return jnp.maximum(test.inflation * (1 if test.r_squared is None else 1 - test.r_squared), 1)


def stand_in(estimand: Estimand, s: Strata, test: Plan) -> StandIn:
    """An adjusted effect that is nearer the null must be shown by a table that has it."""
    r_squared = jnp.asarray(0.0 if test.r_squared is None else test.r_squared)
    factor = design_effect_of(test) / (1 - r_squared)
    if test.adjusted_effect is None:
        return StandIn(s, factor)
    is_weaker = jnp.abs(test.adjusted_effect - test.null) < jnp.abs(estimand.effect(s) - test.null)
    moved = null_strata(estimand, s, test.adjusted_effect)
    weaker = jax.tree.map(lambda a, b: jnp.where(is_weaker, a, b), moved, s)
    factor *= _for_the_weights(estimand, weaker, r_squared)
    return StandIn(weaker, factor / (1 - _explained_by_covariates(s, weaker, r_squared)))
