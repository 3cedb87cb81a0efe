"""A test's power to second order, which allows for its statistic's spread and skew."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._vocabulary.inputs import OF_NO_ASSOCIATION
from .conditional import OWN_SHARE
from .estimands import Estimand
from .exact import null_strata
from .normal import normal_tails
from .numerics import Real, traced_once
from .table import Strata, from_cells
from .wald import Plan, signal

# With fewer patients expected in a cell, the expansion may be 0.1 or more off.
LEAST_CELL = 3
_FAR = 8.0  # standard deviations


class _Expansion(NamedTuple):
    value: Array
    bias: Array
    spread: Array
    skew: Array

    def beyond(self, side: Real, n: Real, critical: Real) -> Array:
        """The chance that the statistic, times `side`, exceeds `critical`."""
        root = n**0.5
        x = (side * (root * self.value + self.bias / root) - critical) / self.spread
        # Far out the correction would overtake x itself, and turn the chance round.
        bend = jnp.minimum(x**2, _FAR**2) - 1
        return normal_tails(x + side * self.skew * bend / (6 * self.spread**3 * root))[0]


def _expansion(statistic: Callable[[Strata], Array], s: Strata) -> _Expansion:
    """An Edgeworth expansion for one fully followed design.

    The statistic is sqrt(n) h at the observed cell shares, and the paper takes its variance to be
    1. At the true cells c let S = diag(c) - c c', g be h's gradient, H its Hessian, and u = S g:

        s^2 = g'Sg      b = tr(HS) / 2      k = sum(c (g - c'g)^3) + 3 u'Hu
        x = (sqrt(n) h + b / sqrt(n) - critical) / s
        power = Phi(x + k (x^2 - 1) / (6 s^3 sqrt(n)))
    """
    cells = tp, fp, fn, tn = s[:4]

    def h(tp: Array, fp: Array, fn: Array, tn: Array) -> Array:
        # The determinant is carried, since recomputing it would cancel for a weak test.
        change = tp * tn - fp * fn
        change -= jax.lax.stop_gradient(change)
        return statistic(from_cells(tp, fp, fn, tn, s.determinant + change))

    @traced_once
    def along(*direction: Array) -> tuple[Array, Array, Array]:
        """h, with its first and second derivatives in this direction."""

        def sloped(*shares: Array) -> tuple[Array, Array]:
            return jax.jvp(h, shares, direction)

        (value, slope), (_, bend) = jax.jvp(sloped, cells, direction)
        return value, slope, bend

    # The prevalence, Se and Sp vary independently, so S is a sum over three directions.
    ill, well, one, zero = tp + fn, fp + tn, jnp.ones_like(tp), jnp.zeros_like(tp)
    se, fnr, sp, fpr = tp / ill, fn / ill, tn / well, fp / well
    value, by_prevalence, bend_prevalence = along(se, -fpr, fnr, -sp)
    _, by_se, bend_se = along(one, zero, -one, zero)
    _, by_sp, bend_sp = along(zero, -one, zero, one)
    bias = (ill * well * bend_prevalence + tp * fnr * bend_se + tn * fpr * bend_sp) / 2
    if_ill, if_well = well * by_prevalence, -ill * by_prevalence
    slopes = if_ill + fnr * by_se, if_well - sp * by_sp, if_ill - se * by_se, if_well + fpr * by_sp
    u = [cell * slope for cell, slope in zip(cells, slopes, strict=True)]
    spread = jnp.sqrt(sum(a * slope for a, slope in zip(u, slopes, strict=True)))
    skew = sum(a * slope**2 for a, slope in zip(u, slopes, strict=True)) + 3 * along(*u)[2]
    return _Expansion(value, bias, spread, skew)


def _wald_expansion(estimand: Estimand, s: Strata, test: Plan) -> _Expansion:
    return _expansion(lambda table: signal(estimand, table, test._replace(censoring=None)), s)


@traced_once
def refined_power(estimand: Estimand, s: Strata, n: Real, test: Plan) -> Array:
    """The Wald test's power to second order, on the side where the design's effect lies."""
    expansion = _wald_expansion(estimand, s, test)
    return expansion.beyond(jnp.sign(expansion.value), n, test.critical)


def _margins(s: Strata) -> Array:
    return (s.tp + s.fp) * (s.fn + s.tn) * (s.tp + s.fn) * (s.fp + s.tn)


def expanded_rates(
    analysis: str, estimand: Estimand, s: Strata, n: Real, test: Plan
) -> tuple[Array, Array]:
    """The chances of rejecting in the test's favour, and against it, to second order.

    Mid-p is the score test with its critical value moved by the skew of the hypergeometric
    distribution, and Fisher's test by half a count more. To this order r* has the power of Wald's
    test with the critical value that gives it its level.
    """
    if analysis in OF_NO_ASSOCIATION:
        expansion = _expansion(lambda table: table.determinant / jnp.sqrt(_margins(table)), s)
    else:
        expansion = _wald_expansion(estimand, s, test)

    def critical(side: int) -> Real:
        if analysis == "r_star":
            null = _wald_expansion(estimand, null_strata(estimand, s, test.null), test)
            skew = null.skew * (test.critical**2 - 1) / 6
            return test.critical + side * (null.bias + skew) / n**0.5
        if analysis not in OWN_SHARE:
            return test.critical
        skew = (1 - 2 * s.tau) * (1 - 2 * (s.tp + s.fn)) * (test.critical**2 - 1) / 6
        counts = OWN_SHARE[analysis] - 0.5 + side * skew
        return test.critical + counts / jnp.sqrt(n * _margins(s))

    favour, against = (expansion.beyond(side, n, critical(side)) for side in (1, -1))
    return favour, jnp.where(test.sides == 2, against, 0)
