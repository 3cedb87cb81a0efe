"""Random follow-up of two groups, in a fixed number of slices of time.

In each slice a group first loses those who are censored, and then has its events. Both are binomial
counts, so the work is the same for ten patients as for a million. The slices are short where risk
sets change quickly, and a slice's chance of being under observation is its mean over the events.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .accrual import Schedule, under_observation
from .numerics import Real
from .survival import RiskSets
from .variates import Level, keep, split

SLICES = 32
_GRID = 256  # steps of time, along which the slices are placed
# A likelihood is flat at its peak, and so needs a rougher estimate than Wald's test or Firth's.
_STEPS_FOR_A_LIKELIHOOD, _STEPS_FOR_AN_ESTIMATE = 2, 5
_ALL_GONE = 30.0  # a cumulative hazard past which nobody is left


class Slices(NamedTuple):
    """A stretch of follow-up. Each array has an entry for each slice."""

    clock: Array  # its cumulative hazard, as a multiple of that at the horizon
    observed: Array  # the chance of being under observation in it


def slices_of(hazards: Array, schedule: Schedule, start: Real, end: Real) -> Slices:
    """From the time `start` to `end`, for groups with these cumulative hazards at the horizon."""
    shape = schedule.weibull_shape
    end = jnp.minimum(end, _ALL_GONE / (schedule.loss_hazard + 1e-30))
    end = jnp.minimum(end, schedule.horizon * (_ALL_GONE / hazards.min()) ** (1 / shape))
    along = jnp.linspace(0, 1, _GRID + 1) ** (2 / jnp.minimum(shape, 1))
    time = start + jnp.maximum(end - start, 0) * along
    clock = (time / schedule.horizon) ** shape
    observed = under_observation(schedule, (time[1:] + time[:-1]) / 2)
    events = -jnp.diff(jnp.exp(-hazards[:, None] * clock))
    events /= jnp.maximum(events.sum(axis=1, keepdims=True), 1e-300)

    # A slice's error goes as its information times the square of the share who leave in it. The
    # total is least if every slice has as much of the cube root of that product.
    censored = -jnp.diff(under_observation(schedule, time)) / jnp.maximum(observed, 1e-300)
    leaving = hazards.max() * jnp.diff(clock) + censored
    information = observed * events[0] * events[1] / (events.sum(axis=0) + 1e-300)
    need = jnp.cbrt(information * leaving**2) + 1e-30
    so_far = jnp.pad(jnp.cumsum(need), (1, 0))

    def in_slices(steps: Array) -> Array:
        total = jnp.pad(jnp.cumsum(steps), (1, 0))
        return jnp.diff(jnp.interp(jnp.linspace(0, 1, SLICES + 1), so_far / so_far[-1], total))

    weights = events.sum(axis=0) + 1e-30
    mean_observed = in_slices(weights * observed) / jnp.maximum(in_slices(weights), 1e-300)
    return Slices(in_slices(jnp.diff(clock)), mean_observed)


def thinned(level: Level, at_risk: Array, before: Array, after: Array) -> Array:
    """Those who are left when the chance of being under observation falls from one to the other."""
    return split(level, at_risk, after, jnp.maximum(before - after, 0))[0]


def follow(
    levels: Level, slices: Slices, hazards: Array, at_risk: Array, observed: Real
) -> tuple[RiskSets, Array]:
    """Each slice's risk sets, and the numbers who are left after the last slice's events.

    `at_risk` and `hazards` have a row for the test-positives and one for the negatives, and a
    column for each study; one column of hazards may serve them all. `observed` is the chance of
    being under observation at the start. `levels` has the dimensions (SLICES, 2, 2, studies).
    """

    def one_slice(left: Array, inputs: tuple[Level, Array, Array, Array]) -> tuple[Array, Any]:
        own, clock, before, after = inputs
        left = keep(thinned(own.row(0), left, before, after))
        hazard = hazards * clock
        events, survivors = split(own.row(1), left, -jnp.expm1(-hazard), jnp.exp(-hazard))
        return survivors, (left, events)

    before = jnp.append(observed, slices.observed[:-1])
    left, (counts, events) = lax.scan(
        one_slice, at_risk, (levels, slices.clock, before, slices.observed)
    )
    return RiskSets(counts[:, 0], counts[:, 1], events[:, 0], events[:, 1]), left


def _mean_at_risk(at_risk: Array, own: Array, events: Array) -> Array:
    """A group's mean number at risk at a slice's `events`, of which it has its `own`.

    The first correction is Efron's, for events in a random order. The second allows for a group's
    events coming more quickly while more are at risk.
    """
    mean = at_risk - own * (1 - 1 / jnp.maximum(events, 1)) / 2
    return keep(mean - own * (own - 1) / (12 * jnp.maximum(mean, 1)))


def sliced_statistic(analysis: str, sets: RiskSets, null: Array) -> Array:
    """`timed_statistic` for slices, whose events are not tied, in a fixed number of steps."""
    events1, events0 = sets.events1, sets.events0
    events = events1 + events0
    at_risk1 = _mean_at_risk(sets.at_risk1, events1, events)
    at_risk0 = _mean_at_risk(sets.at_risk0, events0, events)

    def shares(ratio: Array) -> tuple[Array, Array]:
        """The chance that an event is a test-positive's, and a test-negative's."""
        scale = 1 / jnp.maximum(ratio * at_risk1 + at_risk0, 1e-20)
        return ratio * at_risk1 * scale, at_risk0 * scale

    def total(terms: Array) -> Array:
        # XLA's own reduction over rows is not vectorised on a CPU.
        return keep(sum(list(terms[1:]), terms[0]))

    def information(ratio: Array) -> Array:
        share, rest = shares(ratio)
        return total(events * share * rest)

    def sides_of_score(ratio: Array) -> tuple[Array, Array]:
        """The score of the log hazard ratio is the first of these less the second."""
        share, rest = shares(ratio)
        up, down = total(events1 * rest), total(events0 * share)
        if analysis == "firth":
            lean = total(events * share * rest * rest) / jnp.maximum(information(ratio), 1e-20)
            return up + lean / 2, down + (1 - lean) / 2
        return up, down

    null_ratio = jnp.exp(null).astype(events.dtype)
    up, down = sides_of_score(null_ratio)
    at_null = information(null_ratio)
    if analysis == "logrank":
        return jnp.where(at_null > 0, (up - down) * lax.rsqrt(at_null), 0)

    # Mantel and Haenszel's estimate, iterated, tends to Cox's. An infinite one stops at a bound.
    def moved(ratio: Array, up: Array, down: Array) -> Array:
        return keep(jnp.clip(ratio * (up + 1e-20) / (down + 1e-20), 1e-6, 1e6))

    ratio = moved(null_ratio, up, down)
    for _ in range(_STEPS_FOR_A_LIKELIHOOD if analysis == "cox_lr" else _STEPS_FOR_AN_ESTIMATE):
        ratio = moved(ratio, *sides_of_score(ratio))
    gap = jnp.log(ratio / null_ratio)
    if analysis == "cox":
        return jnp.where((up > 0) & (down > 0), gap * jnp.sqrt(information(ratio)), 0)
    share, rest = shares(null_ratio)
    growth = jnp.log(jnp.maximum(rest + share * (ratio / null_ratio), 1e-20))
    gain = total(events1 * gap - events * growth)
    if analysis == "firth":
        gain += jnp.log(information(ratio) / at_null) / 2
    return jnp.where(at_null > 0, jnp.sign(gap) * jnp.sqrt(jnp.maximum(2 * gain, 0)), 0)
