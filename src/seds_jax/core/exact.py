"""The planned test's rejection probability, summed over multinomial 2x2 tables.

A table is events ~ Bin(n, prevalence), then tp ~ Bin(events, Se) and fp ~ Bin(n - events,
1 - Sp). For a given number of events the rejection region is a matrix over (tp, fp) that no
design changes, so each block of it is built once and contracted with every design's binomials.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .analysis import observed_strata, rejects
from .estimands import Estimand
from .numerics import Real
from .table import Strata, from_cells
from .wald import DEFAULT_PLAN, Plan

MAX_N = 20_000
LEFT_OUT = 1e-10
RUN_LENGTH = 20
_SCREENING_LEFT_OUT = 0.1
_TP_BLOCK, _FP_BLOCK = 24, 64


@functools.cache
def _log_factorials() -> np.ndarray:
    return np.array([math.lgamma(k + 1) for k in range(MAX_N + 1)])


class _Binomial(NamedTuple):
    """Success and failure probabilities, one entry a design, with their logarithms."""

    p: Array
    q: Array
    log_p: Array
    log_q: Array

    @classmethod
    def of(cls, successes: Array, failures: Array) -> "_Binomial":
        p, q = successes / (successes + failures), failures / (successes + failures)
        return cls(p, q, jnp.log(p), jnp.log(q))

    def window(self, trials: Array, left_out: Real) -> tuple[Array, Array]:
        """Counts outside which each tail holds under left_out / 6 (Bernstein's inequality)."""
        level = jnp.log(6 / left_out)
        spread = 2 * level * trials * self.p * self.q

        def reach(step: Array) -> Array:
            return level * step / 3 + jnp.sqrt((level * step / 3) ** 2 + spread)

        low, high = trials * self.p - reach(self.p), trials * self.p + reach(self.q)
        return jnp.maximum(jnp.ceil(low), 0), jnp.minimum(jnp.floor(high), trials)

    def mass(self, trials: Array, counts: Array) -> Array:
        """The probability of each count (columns) for each design (rows)."""
        table = jnp.asarray(_log_factorials(), self.p.dtype)
        rest = trials - counts
        ways = table[trials] - table.at[counts].get(mode="clip") - table[jnp.maximum(rest, 0)]
        logs = ways + counts * self.log_p[:, None] + rest * self.log_q[:, None]
        return jnp.where(rest >= 0, jnp.exp(logs), 0)


def _union(window: tuple[Array, Array], active: Array) -> tuple[Array, Array]:
    """The start and stop that cover every active design's window."""
    start = jnp.where(active, window[0], MAX_N).min()
    stop = jnp.where(active, window[1], -1).max() + 1
    return start.astype(jnp.int32), stop.astype(jnp.int32)


def _enumerate(
    estimand: Estimand, s: Strata, n: Real, test: Plan, left_out: Real
) -> tuple[Array, Array]:
    """The mass of the rejecting tables, and of all tables visited, for an array of designs."""
    cells = jnp.broadcast_arrays(*s[:4])
    tp, fp, fn, tn = (cell.ravel() for cell in cells)
    valid = (jnp.stack([tp, fp, fn, tn]) > 0).all(0) & (n >= 1) & (n <= MAX_N)
    n = jnp.asarray(n).astype(jnp.int32)
    outcome, cases = _Binomial.of(tp + fn, fp + tn), _Binomial.of(tp, fn)
    controls = _Binomial.of(fp, tn)
    event_window = outcome.window(n, left_out)

    def add_events(events: Array, totals: Array) -> Array:
        active = valid & (event_window[0] <= events) & (events <= event_window[1])
        tp_start, tp_stop = _union(cases.window(events, left_out), active)
        fp_start, fp_stop = _union(controls.window(n - events, left_out), active)
        tp_blocks = jnp.maximum(-((tp_start - tp_stop) // _TP_BLOCK), 0)
        fp_blocks = jnp.maximum(-((fp_start - fp_stop) // _FP_BLOCK), 0)
        weight = outcome.mass(n, events[None])[:, 0]

        def add_block(block: Array, totals: Array) -> Array:
            tps = tp_start + block // fp_blocks * _TP_BLOCK + jnp.arange(_TP_BLOCK)
            fps = fp_start + block % fp_blocks * _FP_BLOCK + jnp.arange(_FP_BLOCK)
            a, b = tps.astype(tp.dtype)[:, None], fps.astype(tp.dtype)
            table = observed_strata(a, b, events - a, n - events - b)
            region = rejects(estimand.effect(table), estimand.variance(table), test)
            rows, columns = cases.mass(events, tps), controls.mass(n - events, fps)
            rejected = (rows @ region.astype(tp.dtype) * columns).sum(1)
            return totals + weight * jnp.stack([rejected, rows.sum(1) * columns.sum(1)])

        return lax.fori_loop(0, tp_blocks * fp_blocks, add_block, totals)

    totals = lax.fori_loop(
        *_union(event_window, valid), add_events, jnp.zeros((2, tp.size), tp.dtype)
    )
    rejected, visited = jnp.where(valid, totals, jnp.nan).reshape(2, *cells[0].shape)
    return rejected, visited


def exact_power(estimand: Estimand, s: Strata, n: Real, test: Plan = DEFAULT_PLAN) -> Array:
    """The chance that the plug-in Wald test rejects, with 1/4 added to sparse tables.

    `s` may hold an array of designs, which then share the rejection region; `n` and the plan
    are scalars. Under 1e-10 of the mass is left out. The result is NaN for n above 20,000,
    and needs float64 to have that accuracy. There is no censoring.
    """
    return jnp.minimum(_enumerate(estimand, s, n, test, LEFT_OUT)[0], 1)


def null_strata(estimand: Estimand, s: Strata, null: Real) -> Strata:
    """The table with the margins of `s` whose effect is `null`; NaN if there is none."""
    positives, events = s.tp + s.fp, s.tp + s.fn

    def with_tp(tp: Array) -> Strata:
        fp, fn = positives - tp, events - tp
        return from_cells(tp, fp, fn, 1 - positives - fn, tp - positives * events)

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        above = estimand.effect(with_tp(middle)) > null
        return jnp.where(above, ends[0], middle), jnp.where(above, middle, ends[1])

    ends = jnp.maximum(positives + events - 1, 0), jnp.minimum(positives, events)
    table = with_tp(lax.fori_loop(0, 64, halve, ends)[1])
    found = jnp.abs(estimand.effect(table) - null) < 1e-6
    return jax.tree.map(lambda cell: jnp.where(found, cell, jnp.nan), table)


def exact_size(estimand: Estimand, s: Strata, target: Real, test: Plan, limit: Real) -> Array:
    """The least n whose power, and that of the next 20 sizes, is at least `target`.

    For one design; NaN if no such n is at or below `limit`. A run of sizes is tried from its
    far end, because a failure there rules out every start before it. Each size is first
    bounded from the central tables alone, which settles all but the close calls.
    """

    class Search(NamedTuple):
        start: Array  # the least n not ruled out
        known: Array  # sizes from start to here are on target
        probe: Array
        screening: Array

    def unsettled(state: Search) -> Array:
        return (state.probe > state.known) & (state.start <= limit) & (s.min_cell > 0)

    def step(state: Search) -> Search:
        left_out = jnp.where(state.screening, _SCREENING_LEFT_OUT, LEFT_OUT)
        rejected, visited = _enumerate(estimand, s, state.probe, test, left_out)
        passed = rejected >= target
        failed = ~passed & ~(state.screening & (rejected + 1 - visited >= target))
        return Search(
            start=jnp.where(failed, state.probe + 1, state.start),
            known=jnp.where(failed, state.start + RUN_LENGTH, state.known),
            probe=jnp.where(failed, state.probe + 1 + RUN_LENGTH, state.probe - passed),
            screening=passed | failed,
        )

    first = Search(*map(jnp.asarray, (1, 0, 1 + RUN_LENGTH, True)))
    start = lax.while_loop(unsettled, step, first).start
    return jnp.where((start <= limit) & (s.min_cell > 0), start, jnp.nan)
