"""Random studies: 2x2 tables, and follow-up with Weibull event times."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .numerics import log_ratio, traced_once
from .sampled import Sampling, cases_among, controls_for
from .survival import RiskSets
from .table import Strata, cumulative_hazard


@traced_once
def draw_table(key: Array, s: Strata, n: Array) -> tuple[Array, ...]:
    """One multinomial table: tp, fp, fn and tn."""
    keys = jax.random.split(key)
    positives = jax.random.binomial(keys[0], n, s.tau, dtype=n.dtype)
    sizes = jnp.stack([positives, n - positives])
    tp, fn = jax.random.binomial(keys[1], sizes, jnp.stack([s.p1, s.p0]), dtype=n.dtype)
    return tp, sizes[0] - tp, fn, sizes[1] - fn


@traced_once
def draw_sample(key: Array, s: Strata, n: Array, sampling: Sampling) -> tuple[Array, ...]:
    """The table of those who are assayed."""
    keys = jax.random.split(key)
    if sampling.nested is None:
        cases = cases_among(n, sampling.case_control)
        sizes = jnp.stack([cases, n - cases])
    else:
        cases = jax.random.binomial(keys[0], n, s.events, dtype=n.dtype)
        sizes = jnp.stack([cases, controls_for(cases, n, sampling.nested)])
    rates = jnp.stack([s.tp / (s.tp + s.fn), s.fp / (s.fp + s.tn)])
    tp, fp = jax.random.binomial(keys[1], sizes, rates, dtype=n.dtype)
    return tp, fp, sizes[0] - tp, sizes[1] - fp


def most_exits(prevalence: Any, n: Any, censoring: Any) -> Any:
    """A number of events and losses that a study exceeds with a chance under 1e-15 (Bernstein)."""
    mean, level = n * (1 - (1 - prevalence) * (1 - censoring)), 15 * math.log(10)
    return mean + level / 3 + (level**2 / 9 + 2 * level * mean) ** 0.5


class FollowUp(NamedTuple):
    sets: RiskSets
    rows: Array | None  # how many rows are in use, unless all are
    followed: tuple[Array, Array]  # still at risk at the horizon


def draw_follow_up(
    keys: Array,
    s: Strata,
    enrolled: tuple[Array, Array],
    censoring: Array | None,
    shape: Array,
    capacity: int,
) -> FollowUp:
    """Follow one study for each key to the horizon, which is time 1. Other arguments broadcast.

    A stratum's cumulative hazard is H t^shape, with H set by its risk, and censoring is
    exponential. The exits are drawn in their order, each from the hazards of those still at
    risk. That has the distribution of drawing every patient's times, needs no sort, and costs
    nothing for the patients who reach the horizon.
    """
    hazard1, hazard0 = cumulative_hazard(s.tp, s.fp), cumulative_hazard(s.fn, s.tn)
    uniforms = jnp.vectorize(
        lambda key, row: jax.random.uniform(
            jax.random.fold_in(key, row), (2 if censoring is None else 3,), hazard1.dtype
        ),
        excluded={1},
        signature="()->(k)",
    )

    def exponential(u: Array) -> Array:
        return log_ratio(1.0, 1 - u, u)

    def next_exit(state: tuple[Array, Array, Array, Array, RiskSets]) -> tuple[Any, ...]:
        # The clock is t^shape, on which the event times are exponential.
        row, clock, r1, r0, sets = state
        u = uniforms(keys, row)
        rate1, rate0 = r1 * hazard1, r0 * hazard0
        event_clock = clock + exponential(u[..., 0]) / (rate1 + rate0)
        is_event, in_group1 = event_clock < 1, u[..., 1] * (rate1 + rate0) < rate1
        if censoring is None:
            clock = event_clock
        else:
            wait = exponential(u[..., 2]) / ((r1 + r0) * -jnp.log1p(-censoring))
            loss_clock = jnp.where(censoring > 0, (clock ** (1 / shape) + wait) ** shape, jnp.inf)
            is_event &= event_clock <= loss_clock
            in_group1 = jnp.where(is_event, in_group1, u[..., 1] * (r1 + r0) < r1)
            clock = jnp.minimum(event_clock, loss_clock)
        leaves = clock < 1
        entry = RiskSets(r1, r0, is_event & in_group1, is_event & ~in_group1)
        sets = jax.tree.map(
            lambda column, x: lax.dynamic_update_index_in_dim(column, x, row, 0), sets, entry
        )
        return row + 1, clock, r1 - (leaves & in_group1), r0 - (leaves & ~in_group1), sets

    zero = jnp.zeros_like(enrolled[0])
    # A row has at most one event, and NumPy copies every column for each row that it writes.
    counts, events = (jnp.zeros((capacity, *zero.shape), dtype) for dtype in (zero.dtype, bool))
    rows, _, r1, r0, sets = lax.while_loop(
        lambda state: (state[0] < capacity) & (state[1] < 1).any(),
        next_exit,
        (jnp.asarray(0), zero, *enrolled, RiskSets(counts, counts, events, events)),
    )
    return FollowUp(sets, rows, (r1, r0))
