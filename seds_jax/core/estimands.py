"""Contrasts between the two strata's risks, each with its delta-method variance."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array

from .numerics import add_fractions, log_ratio
from .table import Strata, cumulative_hazard, from_cells

Fraction = tuple[Array, Array]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Estimand:
    """A contrast: `effect(strata)` is its value and `variance(strata)` is v, so Var = v / N."""

    name: str
    effect: Callable[[Strata], Array] = field(repr=False)
    variance: Callable[[Strata], Array] = field(repr=False)


@dataclass(frozen=True)
class _LinkVariance:
    """v = h(p1) / tau + h(p0) / (1 - tau) for f(p1) - f(p0), where h(p) = f'(p)^2 p (1 - p).

    `spread` gives h from a stratum's events and survivors, as a numerator and a denominator.
    """

    spread: Callable[[Array, Array], Fraction]

    def __call__(self, s: Strata) -> Array:
        (top1, bottom1), (top0, bottom0) = self.spread(s.tp, s.fp), self.spread(s.fn, s.tn)
        return add_fractions(top1, bottom1 * s.share1, top0, bottom0 * s.share0)


def bernoulli_variance(events: Array, survivors: Array) -> Fraction:
    """p (1 - p), which is h on the risk scale."""
    return events * survivors, (events + survivors) ** 2


def _risk_difference(s: Strata) -> Array:
    return s.determinant / ((s.tp + s.fp) * (s.fn + s.tn))


def _log_risk_ratio(s: Strata) -> Array:
    return log_ratio(s.tp * (s.fn + s.tn), s.fn * (s.tp + s.fp), s.determinant)


def _log_spread(events: Array, survivors: Array) -> Fraction:
    return survivors, events


def _log_odds_ratio(s: Strata) -> Array:
    return s.log_odds_ratio


def _logit_spread(events: Array, survivors: Array) -> Fraction:
    top, bottom = bernoulli_variance(events, survivors)
    return bottom, top


def _log_hazard_ratio(s: Strata) -> Array:
    positive, negative = cumulative_hazard(s.tp, s.fp), cumulative_hazard(s.fn, s.tn)
    return log_ratio(positive, negative, positive - negative)


def _cloglog_spread(events: Array, survivors: Array) -> Fraction:
    return events, survivors * cumulative_hazard(events, survivors) ** 2


RD = Estimand("RD", _risk_difference, _LinkVariance(bernoulli_variance))
LOG_RR = Estimand("logRR", _log_risk_ratio, _LinkVariance(_log_spread))
LOG_OR = Estimand("logOR", _log_odds_ratio, _LinkVariance(_logit_spread))
LOG_HR = Estimand("logHR", _log_hazard_ratio, _LinkVariance(_cloglog_spread))
BUILT_IN = (RD, LOG_RR, LOG_OR, LOG_HR)


def fisher_information(s: Strata) -> tuple[Array, Array]:
    """The diagonal of one patient's information about (p1, p0); the off-diagonal is 0.

    It is tau / (p1 (1 - p1)) and (1 - tau) / (p0 (1 - p0)).
    """
    top1, bottom1 = bernoulli_variance(s.tp, s.fp)
    top0, bottom0 = bernoulli_variance(s.fn, s.tn)
    return s.share1 * (bottom1 / top1), s.share0 * (bottom0 / top0)


def logit_slopes(estimand: Estimand, s: Strata) -> tuple[Array, Array]:
    """How fast the contrast rises with logit(p1), and falls with logit(p0)."""
    if isinstance(link := estimand.variance, _LinkVariance):
        # From h, since a derivative of the effect would cancel in the tails.
        strata = (
            (link.spread(*own), bernoulli_variance(*own)) for own in ((s.tp, s.fp), (s.fn, s.tn))
        )
        rise, fall = (jnp.sqrt((h[0] / h[1]) * (risk[0] / risk[1])) for h, risk in strata)
        return rise, fall

    def effect(scale1: Array, scale0: Array) -> Array:
        tp, fn = s.tp * scale1, s.fn * scale0
        return estimand.effect(from_cells(tp, s.fp, fn, s.tn, tp * s.tn - s.fp * fn)).sum()

    ones = jnp.ones_like(s.tp * s.fp * s.fn * s.tn)
    rise, also_rise = jax.grad(effect, (0, 1))(ones, ones)
    return rise, -also_rise


def contrast(g: Callable[[Array, Array], Array], name: str = "contrast") -> Estimand:
    """An estimand from any smooth, elementwise g(p1, p0) that is larger for a better test.

    Autodiff gives v = (dg/dp1)^2 / I1 + (dg/dp0)^2 / I0, with I the `fisher_information`.

    >>> from seds_jax.core import operating_point, strata
    >>> cohen = contrast(lambda p1, p0: 2 * jnp.arcsin(p1**0.5) - 2 * jnp.arcsin(p0**0.5), "h")
    >>> round(float(cohen.variance(strata(operating_point(0.8, 0.8), 0.5))), 3)
    4.0
    """

    def effect(s: Strata) -> Array:
        return g(s.p1, s.p0)

    def variance(s: Strata) -> Array:
        slope1, slope0 = jax.grad(lambda *risks: g(*risks).sum(), (0, 1))(
            *jnp.broadcast_arrays(s.p1, s.p0)
        )
        information1, information0 = fisher_information(s)
        return slope1**2 / information1 + slope0**2 / information0

    return Estimand(name, effect, variance)
