"""Two tests on the same patients: their rates by Tango's score test, and their areas.

Among the cases, or among the non-cases, only the new test is right for a share `new_only`, and
only the old for `old_only`. Their sum is the discordance. The functions up to `score_statistic`
work on NumPy's arrays as well as on JAX's.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .goals import Endpoint, size_if_possible
from .normal import normal_quantile
from .numerics import Real, namespace_of
from .sampled import Sampling
from .table import Strata
from .wald import DEFAULT_PLAN, Plan

# Tests that never disagree have no variance, and their power is a step.
_LEAST_VARIANCE = 1e-12


class Discordant(NamedTuple):
    new_only: Any
    old_only: Any


def discordance_range(new: Any, old: Any) -> tuple[Any, Any]:
    """The least and the greatest that tests with these rates can have."""
    return abs(new - old), 1 - abs(1 - new - old)


def discordance_at(new: Any, old: Any, correlation: Any) -> Any:
    spread = (new * (1 - new) * old * (1 - old)) ** 0.5
    return new * (1 - old) + old * (1 - new) - 2 * correlation * spread


def correlation_at(new: Any, old: Any, discordance: Any) -> Any:
    independent = discordance_at(new, old, 0)
    return (independent - discordance) / (independent - discordance_at(new, old, 1))


def discordant(new: Any, old: Any, discordance: Any) -> Discordant:
    xp = namespace_of(new, old, discordance)
    return Discordant(*(xp.maximum(discordance + gap, 0) / 2 for gap in (new - old, old - new)))


def null_variance(shares: Discordant, margin: Any) -> Any:
    """Of one patient's difference, at the likeliest shares for which the new is `margin` worse."""
    (b, c), xp = shares, namespace_of(*shares, margin)
    middle, product = b + c + margin * (2 - b + c), margin * (1 + margin)
    root = xp.sqrt(xp.maximum(middle**2 - 8 * c * product, _LEAST_VARIANCE**2))
    return xp.maximum((middle + root) / 2 - product, _LEAST_VARIANCE)


def score_statistic(counts: Discordant, patients: Any, margin: Any) -> Any:
    """Tango's. With no margin it is McNemar's, with no correction for continuity."""
    shares = Discordant(*(count / patients for count in counts))
    excess = shares.new_only - shares.old_only + margin
    return excess * (patients / null_variance(shares, margin)) ** 0.5


def paired_endpoint(shares: Discordant, margin: Real, share: Real, critical: Real) -> Endpoint:
    """For a claim that is tested on this `share` of the patients."""
    gap = shares.new_only - shares.old_only
    spread = jnp.sqrt(jnp.maximum(sum(shares) - gap**2, _LEAST_VARIANCE))
    return Endpoint(
        (gap + margin) * jnp.sqrt(share) / spread,
        critical * jnp.sqrt(null_variance(shares, margin)) / spread,
    )


def paired_size(
    s: Strata,
    test: Plan = DEFAULT_PLAN,
    *,
    se_old: Real | None = None,
    sp_old: Real | None = None,
    se_margin: Real = 0.0,
    sp_margin: Real = 0.0,
    correlation: Real = 0.0,
) -> Array:
    """The unrounded `n_paired`, for the new test of `s` against an old one on the same patients.

    It is the normal formula's. It is NaN if a claim is not true, or the correlation is impossible.

    >>> from seds_jax.core import operating_point, strata
    >>> round(float(paired_size(strata(operating_point(0.82, 0.68), 0.072), se_old=0.7)), -1)
    2780.0
    """
    cases, others = (test.sampling or Sampling()).assayed(s.events)
    claims = (
        (s.tp / (s.tp + s.fn), se_old, se_margin, cases),
        (s.tn / (s.tn + s.fp), sp_old, sp_margin, others),
    )
    endpoints = []
    for new, old, margin, share in claims:
        if old is not None:
            discordance, (least, most) = (
                discordance_at(new, old, correlation),
                discordance_range(new, old),
            )
            share = jnp.where((discordance >= least) & (discordance <= most), share, jnp.nan)
            shares = discordant(new, old, discordance)
            endpoints.append(paired_endpoint(shares, margin, share, test.critical))
    if not endpoints or test.inflation is not None or test.censoring is not None:
        raise ValueError("give se_old, sp_old or both, and a plan with no clusters or censoring")
    return size_if_possible(endpoints, test)


def area_variances(
    auc: Real, auc_old: Real, correlation: Real, controls_per_case: Real, sd_ratio: Real
) -> tuple[Array, Array]:
    """Of the difference between two binormal areas, for one case: under the null, and in truth.

    They are Obuchowski and McClish's (1997), with the old test's variance for both under the null.
    """
    slope, ratio = 1 / sd_ratio, controls_per_case
    width = 1 + slope**2

    def derivatives(area: Real) -> tuple[Real, Real, Real]:
        """The curve's intercept, and how the area changes with that and with the slope."""
        z = normal_quantile(area)
        by_intercept = jnp.exp(-z * z / 2) / jnp.sqrt(math.tau * width)
        return z * width**0.5, by_intercept, -z * slope * by_intercept / width**0.5

    def covariance(one: Any, other: Any, r: Real, *, mixed: bool) -> Array:
        (a1, f1, g1), (a2, f2, g2) = one, other
        return (
            f1 * f2 * (r + r * slope**2 / ratio + r**2 * a1 * a2 / 2)
            + g1 * g2 * (slope * r) ** 2 * (1 + ratio) / (2 * ratio)
            + mixed * (f1 * g2 * a1 + f2 * g1 * a2) * slope * r**2 / 2
        )

    new, old = derivatives(auc), derivatives(auc_old)
    # Their variance of one area leaves out the mixed term, so the size may be twice too large.
    of_new, of_old = (covariance(each, each, 1, mixed=False) for each in (new, old))
    shared = covariance(new, old, correlation, mixed=True)
    return (
        jnp.maximum(2 * (of_old - shared), _LEAST_VARIANCE),
        jnp.maximum(of_new + of_old - 2 * shared, _LEAST_VARIANCE),
    )
