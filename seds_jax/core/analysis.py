"""The planned analyses of an observed 2x2 table: Wald's test, the score test and Fisher's."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from .estimands import Estimand
from .normal import normal_tails
from .numerics import traced_once
from .sampled import fit_sample
from .table import Strata, from_cells
from .wald import Plan

TABLE_ANALYSES = ("wald", "score", "fisher")
SPARSE_COUNT = 1
PSEUDO_COUNT = 0.25
# A p-value such as 1/40 equals its level exactly, and rounding must not decide that it fails to.
TIE = 1 + 1e-9

Cells = tuple[Array, Array, Array, Array]


def pseudo_count(tp: Any, fp: Any, fn: Any, tn: Any) -> Any:
    """What Wald's test adds to every cell: 1/4 if the smallest is at most 1, else nothing."""
    is_sparse = functools.reduce(operator.or_, (cell <= SPARSE_COUNT for cell in (tp, fp, fn, tn)))
    return PSEUDO_COUNT * is_sparse


@traced_once
def observed_strata(tp: Array, fp: Array, fn: Array, tn: Array, added: Any = None) -> Strata:
    """Strata of counts, so an estimand's `variance` of them is that of its estimate.

    `added` is their `pseudo_count`, if the caller has it.
    """
    added = pseudo_count(tp, fp, fn, tn) if added is None else added
    # Without the barrier XLA would make the cells anew for each use.
    tp, fp, fn, tn = lax.optimization_barrier([cell + added for cell in (tp, fp, fn, tn)])
    return from_cells(tp, fp, fn, tn, tp * tn - fp * fn)


def wald_fit(
    estimand: Estimand, cells: Cells, test: Plan, known: Any = None
) -> tuple[Strata, Array]:
    """The population's table as these counts estimate it, and the variance of the effect.

    `known` is a nested study's cohort size, or a case-control study's prevalence.
    """
    table = observed_strata(*cells)
    if test.sampling is None:
        return table, estimand.variance(table)
    # Each control stands for so many non-cases, and so does what was added to the controls.
    cases, controls = cells[0] + cells[2], jnp.maximum(cells[1] + cells[3], 1)
    size = table.events + (table.fp + table.tn) * jnp.maximum((known - cases) / controls, 1)
    return fit_sample(estimand, table, test.sampling, size, known)


def rejects(estimate: Array, variance: Array, test: Plan) -> Array:
    """Whether the plug-in Wald test rejects the null."""
    gap = estimate - test.null
    return (gap**2 > test.critical**2 * variance) & ((gap > 0) | (test.sides == 2))


def _side(gap: Array, is_significant: Array, test: Plan) -> Array:
    side = jnp.where(gap > 0, 1.0, jnp.where(test.sides == 2, -1.0, 0.0))
    return jnp.where(is_significant, side, 0).astype(gap.dtype)


def wald_verdict(estimand: Estimand, table: Strata, test: Plan) -> Array:
    """`verdict` for a cohort, from its `observed_strata`."""
    gap = estimand.effect(table) - test.null
    is_significant = gap**2 > test.critical**2 * estimand.variance(table)
    for margin in (table.tp + table.fp, table.fn + table.tn, table.events, table.fp + table.tn):
        is_significant &= margin > 2 * PSEUDO_COUNT
    return _side(gap, is_significant, test)


def _fisher_significant(
    cells: Cells, above: Array, level: Array, log_factorial: Callable[[Array], Array]
) -> Array:
    """Whether the hypergeometric tail on the table's own side is at most `level`.

    Its terms fall ever faster, so a geometric series bounds what is left, and the sum stops as
    soon as the answer is certain.
    """
    tp, fp, fn, tn = cells
    a, b = jnp.where(above, tp, fp), jnp.where(above, fp, tp)
    c, d = jnp.where(above, fn, tn), jnp.where(above, tn, fn)
    margins = sum(log_factorial(count) for count in (a + b, c + d, a + c, b + d))
    first = jnp.exp(margins - sum(log_factorial(count) for count in (a, b, c, d, a + b + c + d)))
    exists = (a >= 0) & (b >= 0) & (c >= 0) & (d >= 0)

    def add_term(state: tuple[Array, ...]) -> tuple[Array, ...]:
        moved, term, total, _ = state
        ratio = jnp.maximum(b - moved, 0) * (c - moved) / ((a + moved + 1) * (d + moved + 1))
        unsure = exists & (total <= level) & (term * ratio > (level - total) * (1 - ratio))
        return moved + 1, term * ratio, total + term * ratio, unsure.any()

    start: tuple[Array, ...] = (jnp.zeros((), first.dtype), first, first, jnp.asarray(True))
    return lax.while_loop(lambda state: state[3], add_term, start)[2] <= level


def verdict(
    analysis: str,
    estimand: Estimand,
    cells: Cells,
    test: Plan,
    log_factorial: Callable[[Array], Array] = lambda count: gammaln(count + 1),
    known: Any = None,
) -> Array:
    """1 where the table (tp, fp, fn, tn) rejects in the test's favour, -1 against it, else 0.

    A table with an empty row or column compares nothing, and never rejects. The score test is
    Pearson's, uncorrected. Fisher's holds each one-sided p-value against alpha / sides. Those two
    test for no association, whatever the estimand and the plan's null. For `known` see `wald_fit`.
    """
    tp, fp, fn, tn = cells
    margins = (tp + fp) * (fn + tn) * (tp + fn) * (fp + tn)
    if analysis == "wald" and test.sampling is None:
        return wald_verdict(estimand, observed_strata(*cells), test)
    if analysis == "wald":
        table, variance = wald_fit(estimand, cells, test, known)
        gap = estimand.effect(table) - test.null
        significant = gap**2 > test.critical**2 * variance
    elif analysis == "score":
        gap = tp * tn - fp * fn
        significant = gap**2 * (tp + fp + fn + tn) > test.critical**2 * margins
    elif analysis == "fisher":
        gap, level = tp * tn - fp * fn, TIE * normal_tails(test.critical)[1]
        significant = _fisher_significant(cells, gap > 0, level, log_factorial)
    else:
        raise ValueError(f"analysis is one of {', '.join(TABLE_ANALYSES)}, not {analysis!r}")
    return _side(gap, significant & (margins > 0), test)
