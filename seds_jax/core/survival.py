"""Kaplan-Meier and Cox analyses of two groups, from the risk sets at each time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .analysis import pseudo_count
from .numerics import Real, log_ratio
from .table import Cells, Strata, from_cells

_NEWTON_STEPS = 40
_LONGEST_STEP = 2.0
_TOLERANCE = 1e-9


class RiskSets(NamedTuple):
    """Numbers at risk and events in each group, one time a row; other axes are replicates.

    Rows without an event do not count, so rows may be padded with zeros.
    """

    at_risk1: Array
    at_risk0: Array
    events1: Array
    events0: Array


def _fold(sets: RiskSets, rows: Real | None, term: Callable[..., Any], start: Any) -> Any:
    """The sum of `term` over the first `rows` rows, in order, so that padding changes no bit.

    With None for `rows` it is the sum of them all at once, which is quicker for one long study.
    """
    if rows is None:
        return jax.tree.map(lambda first, terms: first + terms.sum(0), start, term(*sets))

    def add(row: Array, totals: Any) -> Any:
        counts = (column[row].astype(sets.at_risk1.dtype) for column in sets)
        return jax.tree.map(jnp.add, totals, term(*counts))

    return lax.fori_loop(0, rows, add, start)


def _log(x: Array) -> Array:
    return log_ratio(x, 1.0, x - 1)


def kaplan_meier_strata(
    sets: RiskSets, rows: Real | None, enrolled: tuple[Array, Array], followed: tuple[Array, Array]
) -> Strata:
    """Kaplan-Meier risks at the horizon, with shares that give Greenwood's variance.

    `followed` are those still at risk at the horizon. The 1/4 of a sparse table becomes, in
    each group, a quarter of a patient with an event at time 0 and a quarter followed to the
    horizon. Without censoring this is exactly the binary analysis.
    """
    zero = jnp.zeros_like(enrolled[0])
    events = _fold(sets, rows, lambda r1, r0, d1, d0: (d1, d0), (zero, zero))
    extra = pseudo_count(events[0], followed[0], events[1], followed[1])

    def step(at_risk: Array, events: Array) -> tuple[Array, Array]:
        before = jnp.where(events > 0, at_risk + extra, 1)
        return log_ratio(before, before - events, events), events / (before * (before - events))

    start = tuple(step(size + extra, extra) for size in enrolled)
    totals = _fold(sets, rows, lambda r1, r0, d1, d0: (step(r1, d1), step(r0, d0)), start)
    (p1, q1, share1), (p0, q0, share0) = (
        (-jnp.expm1(-hazard), jnp.exp(-hazard), jnp.expm1(hazard) / greenwood)
        for hazard, greenwood in totals
    )
    return from_cells(p1, q1, p0, q0, p1 - p0)._replace(share1=share1, share0=share0)


def free_before(at_risk: Any, exits: Any) -> Any:
    """Kaplan and Meier's chance of having had no outcome just before each time, in NumPy.

    Times the share who then have the event, it is the step in Aalen and Johansen's incidence.
    """
    return np.cumprod(np.append(1, 1 - exits / np.maximum(at_risk, 1)))[:-1]


def effective_table(sets: RiskSets, rows: Real | None, followed: tuple[Array, Array]) -> Cells:
    """The fully followed table whose risks, and their variances, are the Kaplan-Meier ones.

    A group's effective size is p (1 - p) over Greenwood's variance. If its risk is 0 or 1, it is
    the number whose outcome is known. Without censoring this is the table itself.
    """
    zero = jnp.zeros_like(followed[0])

    def step(at_risk: Array, events: Array) -> tuple[Array, Array, Array]:
        left = jnp.maximum(at_risk - events, 1)
        return events, log_ratio(left + events, left, events), events / (left * (left + events))

    start = ((zero,) * 3,) * 2
    totals = _fold(sets, rows, lambda r1, r0, d1, d0: (step(r1, d1), step(r0, d0)), start)
    emptied = _fold(
        sets, rows, lambda r1, r0, d1, d0: (d1 * (d1 == r1), d0 * (d0 == r0)), (zero, zero)
    )
    counts = []
    for (events, hazard, greenwood), survivors, last in zip(totals, followed, emptied, strict=True):
        size, is_inside = jnp.expm1(hazard) / greenwood, (events > 0) & (last == 0)
        counts.append(jnp.where(is_inside, -size * jnp.expm1(-hazard), events))
        counts.append(jnp.where(is_inside, size * jnp.exp(-hazard), survivors))
    return counts[0], counts[1], counts[2], counts[3]


def log_rank(sets: RiskSets, rows: Real | None, null: Real = 0.0) -> tuple[Array, Array]:
    """Group 1's observed less expected events, and its variance, if the logHR is `null`."""
    zero, ratio = jnp.zeros_like(sets.at_risk1[0]), jnp.exp(null)

    def term(r1: Array, r0: Array, d1: Array, d0: Array) -> tuple[Array, Array]:
        events = d1 + d0
        share = r1 * ratio / jnp.where(events > 0, r1 * ratio + r0, 1)
        for_ties = (r1 + r0 - events) / jnp.maximum(r1 + r0 - 1, 1)
        return d1 - events * share, events * share * (1 - share) * for_ties

    return _fold(sets, rows, term, (zero, zero))


class CoxFit(NamedTuple):
    log_hr: Array
    variance: Array
    likelihood_ratio: Array  # twice the gain in (penalised) log partial likelihood over the null
    converged: Array


def cox(sets: RiskSets, rows: Real | None, null: Real = 0.0, *, firth: bool = False) -> CoxFit:
    """Cox's model by Newton's method; `firth` adds half the log information.

    A row's events share one risk set, so for Efron's method each tied event needs its own row.
    Without the penalty the estimate is infinite if one group has no event while the other is at
    risk. Such a fit is not converged, but its likelihood ratio has reached its limit.
    """
    zero = jnp.zeros_like(sets.at_risk1[0])

    def moments(beta: Array, likelihood: bool = False) -> tuple[Array, ...]:
        ratio = jnp.exp(beta)

        def term(r1: Array, r0: Array, d1: Array, d0: Array) -> tuple[Array, ...]:
            total = jnp.where(d1 + d0 > 0, r1 * ratio + r0, 1)
            share, rest = r1 * ratio / total, r0 / total
            spread = (d1 + d0) * share * rest
            if likelihood:
                return d1 * beta - (d1 + d0) * _log(total), spread
            bend = spread * (1 - 6 * share * rest)
            return d1 * rest - d0 * share, spread, spread * (rest - share), bend

        return _fold(sets, rows, term, (zero,) * (2 if likelihood else 4))

    def newton(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, beta, settled, low, high = state
        score, curvature, skew, bend = moments(beta)
        if firth:
            score += skew / (2 * curvature)
            exact = curvature - (bend * curvature - skew**2) / (2 * curvature**2)
            curvature = jnp.where(exact > 0, exact, curvature)
        low, high = jnp.where(score > 0, beta, low), jnp.where(score < 0, beta, high)
        move = jnp.clip(score / curvature, -_LONGEST_STEP, _LONGEST_STEP)
        strays = (beta + move < low) | (beta + move > high)
        move = jnp.where(strays, (low + high) / 2 - beta, move)
        beta = jnp.where(settled | jnp.isnan(move), beta, beta + move)
        return count + 1, beta, settled | ~(jnp.abs(move) > _TOLERANCE), low, high

    start: tuple[Array, ...] = (jnp.asarray(0), zero, zero > 0, zero - jnp.inf, zero + jnp.inf)
    _, beta, settled, *_ = lax.while_loop(
        lambda state: (state[0] < _NEWTON_STEPS) & ~state[2].all(), newton, start
    )
    values, informations = lax.map(lambda at: moments(at, True), jnp.stack([beta, zero + null]))
    if firth:
        values += jnp.log(informations) / 2
    informative = informations[0] > 0
    gain = jnp.where(informative, 2 * (values[0] - values[1]), 0)
    return CoxFit(beta, 1 / informations[0], gain, settled & informative)


def timed_statistic(analysis: str, sets: RiskSets, rows: Real | None, null: Real = 0.0) -> Array:
    """The normal statistic of "logrank", "cox", "cox_lr" or "firth"; 0 where there is none."""
    if analysis == "logrank":
        excess, variance = log_rank(sets, rows, null)
        return jnp.where(variance > 0, excess / jnp.sqrt(variance), 0)
    fit = cox(sets, rows, null, firth=analysis == "firth")
    if analysis == "cox":
        return jnp.where(fit.converged, (fit.log_hr - null) / jnp.sqrt(fit.variance), 0)
    return jnp.sign(fit.log_hr - null) * jnp.sqrt(jnp.maximum(fit.likelihood_ratio, 0))
