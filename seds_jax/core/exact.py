"""The planned test's rejection probability, summed over multinomial 2x2 tables.

For a given number of events the rejection region is a matrix over (tp, fp) that no design
changes, so each block of it is built once and contracted with every design's binomials. For
designs that differ in n, the labelled function `exact` is faster.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .analysis import verdict
from .counts import LEFT_OUT, MAX_N, Binomial, log_factorial
from .estimands import Estimand
from .numerics import Real, traced_once
from .table import Strata, from_cells
from .wald import DEFAULT_PLAN, Plan

_TP_BLOCK, _FP_BLOCK = 24, 64
_Totals = tuple[Array, ...]


def _union(window: tuple[Array, Array], active: Array) -> tuple[Array, Array]:
    """The start and stop that cover every active design's window."""
    start = jnp.where(active, window[0], MAX_N).min()
    stop = jnp.where(active, window[1], -1).max() + 1
    return start.astype(jnp.int32), stop.astype(jnp.int32)


def rejection_rates(
    analysis: str, estimand: Estimand, s: Strata, n: Real, test: Plan
) -> tuple[Array, Array]:
    """The chances of rejecting in the test's favour, and on either side, for each design."""
    cells = jnp.broadcast_arrays(*s[:4])
    tp, fp, fn, tn = (cell.reshape(-1, 1) for cell in cells)
    valid = (jnp.stack([tp, fp, fn, tn]) > 0).all(0) & (n >= 1) & (n <= MAX_N)
    n = jnp.floor(jnp.asarray(n, tp.dtype))
    outcome, cases = Binomial.of(tp + fn, fp + tn), Binomial.of(tp, fn)
    controls = Binomial.of(fp, tn)
    event_window = outcome.window(n, LEFT_OUT)

    def add_events(count: Array, totals: _Totals) -> _Totals:
        events = count.astype(tp.dtype)
        active = valid & (event_window[0] <= events) & (events <= event_window[1])
        tp_start, tp_stop = _union(cases.window(events, LEFT_OUT), active)
        fp_start, fp_stop = _union(controls.window(n - events, LEFT_OUT), active)
        tp_blocks = jnp.maximum(-((tp_start - tp_stop) // _TP_BLOCK), 0)
        fp_blocks = jnp.maximum(-((fp_start - fp_stop) // _FP_BLOCK), 0)
        weight = outcome.mass(n, events)

        def add_block(block: Array, totals: _Totals) -> _Totals:
            tps = tp_start + block // fp_blocks * _TP_BLOCK + jnp.arange(_TP_BLOCK, dtype=tp.dtype)
            fps = fp_start + block % fp_blocks * _FP_BLOCK + jnp.arange(_FP_BLOCK, dtype=tp.dtype)
            table = tps[:, None], fps, events - tps[:, None], n - events - fps
            found = verdict(analysis, estimand, table, test, log_factorial)
            rows, columns = weight * cases.mass(events, tps), controls.mass(n - events, fps)
            regions = (region.astype(tp.dtype) for region in (found > 0, found != 0))
            return tuple(
                t + (rows @ region * columns).sum(1)
                for t, region in zip(totals, regions, strict=True)
            )

        return lax.fori_loop(0, tp_blocks * fp_blocks, add_block, totals)

    zero = jnp.zeros(tp.size, tp.dtype)
    favour, either = (
        jnp.where(valid[:, 0], jnp.minimum(total, 1), jnp.nan).reshape(cells[0].shape)
        for total in lax.fori_loop(*_union(event_window, valid), add_events, (zero, zero))
    )
    return favour, either


@jax.custom_jvp
def _without_derivative(value: Real) -> Real:
    return value


@_without_derivative.defjvp
def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise TypeError(
        "exact_power is a step function of n, alpha and the null, with no slope to follow: "
        "differentiate refined_power"
    )


def exact_power(
    estimand: Estimand, s: Strata, n: Real, test: Plan = DEFAULT_PLAN, *, analysis: str = "wald"
) -> Array:
    """The chance that the `analysis` rejects: "wald", "r_star", "mid_p", "score" or "fisher".

    Wald's test adds 1/4 to sparse tables. The last three test for no association, whatever the
    estimand and the null. A table with an empty row or column never rejects.

    `s` may hold an array of designs, which then share the rejection region; `n` and the plan
    are scalars. Under 1e-10 of the mass is left out. The result is NaN for n above 20,000,
    and needs float64 to have that accuracy. It is for a cohort with no censoring.

    It is a step function of `n` and of the plan, so it refuses to give a derivative in them:
    `refined_power` has one.
    """
    if test.sampling is not None or test.inflation is not None:
        raise ValueError("exact_power is for a plain cohort: no sampling, covariates or clusters")
    n, critical, null = map(_without_derivative, (n, test.critical, test.null))
    return rejection_rates(analysis, estimand, s, n, test._replace(critical=critical, null=null))[1]


@traced_once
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
    tp = lax.stop_gradient(lax.fori_loop(0, 64, halve, ends)[1])
    # Halving has no derivative. Newton's step is 0 here, and has that of the root.
    effect, slope = jax.jvp(lambda tp: estimand.effect(with_tp(tp)), (tp,), (jnp.ones_like(tp),))
    step = (null - effect) / lax.stop_gradient(slope)
    table = with_tp(tp + (step - lax.stop_gradient(step)))
    found = jnp.abs(estimand.effect(table) - null) < 1e-6
    return jax.tree.map(lambda cell: jnp.where(found, cell, jnp.nan), table)
