"""Operating points, given directly or on the binormal ROC curve.

Scores are N(0, 1) without the event and N(d, sd_ratio^2) with it. A score at or above the
threshold is test-positive.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .normal import normal_quantile, normal_tails
from .numerics import Real, traced_once


class OperatingPoint(NamedTuple):
    """Se and Sp with their complements, which subtraction would lose in the tails.

    `youden` is Se + Sp - 1, and exactly 0 where that is only rounding error.
    """

    se: Array
    fnr: Array
    sp: Array
    fpr: Array
    youden: Array


def _drop_noise(youden: Array, scale: Real) -> Array:
    return jnp.where(jnp.abs(youden) <= scale * jnp.finfo(youden.dtype).eps, 0, youden)


@traced_once
def operating_point(se: Real, sp: Real) -> OperatingPoint:
    """The operating point with this sensitivity and specificity.

    >>> float(operating_point(0.3, 0.7).youden)
    0.0
    """
    se, sp = jnp.asarray(se), jnp.asarray(sp)
    return OperatingPoint(se, 1 - se, sp, 1 - sp, _drop_noise(se - (1 - sp), 4))


def separation(auc: Real, sd_ratio: Real = 1.0) -> Real:
    """The mean score with the event: d = sqrt(1 + sd_ratio^2) Phi^-1(auc)."""
    return (1 + sd_ratio**2) ** 0.5 * normal_quantile(auc)


@traced_once
def point_at(mean: Real, threshold: Real, sd_ratio: Real) -> OperatingPoint:
    """`binormal` for a known `separation`, which loops over thresholds compute once."""
    sp, fpr = normal_tails(threshold)
    fnr, se = normal_tails((threshold - mean) / sd_ratio)
    # Se - FPR equals Sp - FNR; the pair of small tails has the digits.
    high = threshold >= 0
    larger, smaller = jnp.where(high, se, sp), jnp.where(high, fpr, fnr)
    return OperatingPoint(se, fnr, sp, fpr, _drop_noise(larger - smaller, 16 * larger))


def binormal(auc: Real, threshold: Real, sd_ratio: Real = 1.0) -> OperatingPoint:
    """The point with Sp = Phi(threshold) and Se = Phi((d - threshold) / sd_ratio).

    >>> round(float(binormal(0.84, 1.6).se), 3)
    0.423
    """
    return point_at(separation(auc, sd_ratio), threshold, sd_ratio)


def binormal_threshold(
    auc: Real, *, se: Real | None = None, sp: Real | None = None, sd_ratio: Real = 1.0
) -> Array:
    """The threshold at which the curve has the given `se`, or the given `sp`."""
    if sp is not None and se is None:
        return jnp.asarray(normal_quantile(sp))
    if se is not None and sp is None:
        return jnp.asarray(separation(auc, sd_ratio) - sd_ratio * normal_quantile(se))
    raise ValueError("give exactly one of se and sp")


def binormal_auc(se: Real, sp: Real, sd_ratio: Real = 1.0) -> Array:
    """The AUC of the curve that passes through an observed (Se, Sp).

    >>> round(float(binormal_auc(0.82, 0.68)), 3)
    0.836
    """
    return auc_of(normal_quantile(sp) + sd_ratio * normal_quantile(se), sd_ratio)


def auc_of(mean: Real, sd_ratio: Real) -> Array:
    """The inverse of `separation`."""
    return normal_tails(mean / (1 + sd_ratio**2) ** 0.5)[0]
