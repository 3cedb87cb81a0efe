"""A study with staggered entry, analysed by the log-rank test: its events, power and size.

Hazards are Weibull and proportional, with the risks p1 and p0 at the horizon. The size is that of
Yung and Liu (2020, Biometrics 76:939), with random groups. docs/method.md gives the integrals.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from .numerics import Real, traced_once
from .table import Strata, cumulative_hazard
from .wald import DEFAULT_PLAN, Plan

_ALL_GONE = 25.0  # a cumulative hazard past which nobody is left

# Gauss's rule on 0 to 1, and the matrix that integrates from 0 to each of its nodes.
_nodes, _weights = legendre.leggauss(20)
_series = np.linalg.inv(legendre.legvander(_nodes, _nodes.size - 1))
_SO_FAR = legendre.legval(_nodes, legendre.legint(_series, lbnd=-1)) / 2
_NODES, _WEIGHTS = (_nodes + 1) / 2, _weights / 2


class Schedule(NamedTuple):
    """Times are in any one unit. Entry is uniform, and losses are exponential."""

    horizon: Real
    accrual_time: Real
    follow_up: Real  # from the last entry to the analysis
    loss_hazard: Real = 0.0
    max_follow_up: Real = np.inf  # for each patient
    weibull_shape: Real = 1.0


def under_observation(schedule: Schedule, time: Real) -> Array:
    """The chance that a patient is neither lost nor past the analysis, so long after entry."""
    before_analysis = (schedule.accrual_time + schedule.follow_up - time) / schedule.accrual_time
    return jnp.exp(-schedule.loss_hazard * time) * jnp.clip(before_analysis, 0, 1)


def longest_follow_up(schedule: Schedule) -> Array:
    """The time for which the first patient can be followed."""
    return jnp.minimum(schedule.accrual_time + schedule.follow_up, schedule.max_follow_up)


def reaches_horizon(schedule: Schedule) -> Any:
    """Whether some patients can be followed to the horizon, for JAX's arrays or NumPy's."""
    has_time = schedule.accrual_time + schedule.follow_up > schedule.horizon
    return has_time & (schedule.max_follow_up >= schedule.horizon)


def _along_time(hazard: Array, schedule: Schedule) -> tuple[Array, Array, Array]:
    """At the nodes of two panels, which meet where patients begin to reach the analysis.

    They are the cumulative hazard as a multiple of the horizon's, its slope within a panel, and
    the chance of being under observation. They end early if this hazard leaves nobody.
    """
    horizon, _, follow_up, loss, _, shape = schedule
    end = jnp.minimum(longest_follow_up(schedule), _ALL_GONE / (loss + 1e-30))
    end = jnp.minimum(end, horizon * (_ALL_GONE / hazard) ** (1 / shape))
    # The panels run along this power of the time, in which a falling hazard has no pole.
    bend = jnp.minimum(shape, 1)
    middle, last = (
        jnp.maximum(t / horizon, 1e-30) ** bend for t in (jnp.minimum(follow_up, end), end)
    )
    starts, widths = jnp.stack([0 * middle, middle]), jnp.stack([middle, last - middle])
    x = starts[:, None] + widths[:, None] * _NODES.astype(widths.dtype)
    time, clock = horizon * jnp.exp(jnp.log(x) / bend), jnp.exp(jnp.log(x) * shape / bend)
    return clock, widths[:, None] * clock / x * shape / bend, under_observation(schedule, time)


def _integral(values: Array) -> Array:
    return (values * _WEIGHTS.astype(values.dtype)).sum()


def _integral_so_far(values: Array) -> Array:
    first = (values[0] * _WEIGHTS.astype(values.dtype)).sum()
    return values @ _SO_FAR.astype(values.dtype) + jnp.stack([0 * first, first])[:, None]


def _hazards(s: Strata) -> tuple[Array, Array]:
    return cumulative_hazard(s.tp, s.fp), cumulative_hazard(s.fn, s.tn)


@traced_once
def event_chances(s: Strata, schedule: Schedule) -> tuple[Array, Array]:
    """That a test-positive patient's event is seen, and a test-negative one's."""

    def chance(hazard: Array) -> Array:
        clock, slope, observed = _along_time(hazard, schedule)
        return _integral(hazard * slope * observed * jnp.exp(-hazard * clock))

    positive, negative = map(chance, _hazards(s))
    return positive, negative


@traced_once
def logrank_moments(s: Strata, schedule: Schedule, null: Real = 0.0) -> tuple[Array, Array, Array]:
    """For one patient: the score's mean, the SD that the test takes it to have, and its own."""
    hazards, shares, ratio = _hazards(s), (s.tp + s.fp, s.fn + s.tn), jnp.exp(null)
    clock, slope, observed = _along_time(jnp.maximum(*hazards), schedule)
    alive = [jnp.exp(-hazard * clock) for hazard in hazards]
    positives, negatives = shares[0] * alive[0], shares[1] * alive[1]
    weighted = ratio * positives + negatives
    pooled = (positives * hazards[0] + negatives * hazards[1]) / weighted
    excesses = (
        negatives / weighted,
        -ratio * positives / weighted,
    )  # a group's 1 or 0, less the mean
    assumed = _integral(-excesses[0] * excesses[1] * pooled * weighted * observed * slope)
    mean = square = jnp.zeros_like(assumed)
    for hazard, share, left, a, own in zip(
        hazards, shares, alive, excesses, (ratio, jnp.ones_like(ratio)), strict=True
    ):
        b, at_risk = a * own * pooled, share * left * observed * slope
        so_far = _integral_so_far(b * slope)
        mean += _integral(at_risk * (a * hazard - b))
        square += _integral(at_risk * (a**2 * hazard - 2 * so_far * (a * hazard - b)))
    return mean, jnp.sqrt(assumed), jnp.sqrt(square - mean**2)


def logrank_size(s: Strata, schedule: Schedule, test: Plan = DEFAULT_PLAN) -> Array:
    """The unrounded size (critical sqrt(v) + z(power) sigma)^2 / mu^2, for one design.

    Use `jax.vmap` for several.

    >>> from seds_jax.core import operating_point, strata
    >>> s = strata(operating_point(0.5, 0.8), 0.15)
    >>> round(float(logrank_size(s, Schedule(horizon=24, accrual_time=24, follow_up=12))))
    141
    """
    mean, assumed, spread = logrank_moments(s, schedule, test.null)
    reach = test.critical * assumed + (test.noncentrality - test.critical) * spread
    return (jnp.maximum(reach, 0) / mean) ** 2


def horizon_factors(s: Strata, schedule: Schedule) -> tuple[Array, Array]:
    """How many times censoring multiplies the variance of each test group's risk by the horizon.

    That is Greenwood's variance over the binomial one. It is 1e12 if nobody is followed so long.
    """
    to_horizon = schedule._replace(max_follow_up=schedule.horizon)

    def factor(hazard: Array) -> Array:
        clock, slope, observed = _along_time(hazard, to_horizon)
        variance = _integral(
            hazard * slope * jnp.exp(hazard * clock) / jnp.maximum(observed, 1e-12)
        )
        return jnp.where(reaches_horizon(schedule), variance / jnp.expm1(hazard), 1e12)

    positive, negative = map(factor, _hazards(s))
    return positive, negative
