"""The planned analyses of an observed 2x2 table, and the verdict of each."""

import functools
import operator
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from .._vocabulary.inputs import CONDITIONAL_ANALYSES, OF_NO_ASSOCIATION, TABLE_ANALYSES
from .conditional import LogFactorial, any_log_factorial, is_significant
from .estimands import RD, Estimand
from .likelihood import adjusted_root
from .normal import normal_tails
from .numerics import traced_once
from .sampled import fit_sample
from .table import Cells, Strata, from_cells
from .wald import Plan

SPARSE_COUNT = 1
PSEUDO_COUNT = 0.25
# A p-value such as 1/40 equals its level exactly, and rounding must not decide that it fails to.
TIE = 1 + 1e-9


def tested_estimand(analysis: str, estimand: Estimand) -> Estimand:
    """The estimand that decides a verdict. A test of no association is the same for them all."""
    return RD if analysis in OF_NO_ASSOCIATION else estimand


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
    estimand: Estimand, cells: Cells, test: Plan, known: Any = None, added: Any = None
) -> tuple[Strata, Array]:
    """The population's table as these counts estimate it, and the variance of the effect.

    `known` is a nested study's cohort size, or a case-control study's prevalence. For `added` see
    `observed_strata`.
    """
    table = observed_strata(*cells, added)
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


def _side(gap: Array, is_beyond: Array, test: Plan) -> Array:
    side = jnp.where(gap > 0, 1.0, jnp.where(test.sides == 2, -1.0, 0.0))
    return jnp.where(is_beyond, side, 0).astype(gap.dtype)


def wald_verdict(estimand: Estimand, table: Strata, test: Plan) -> Array:
    """`verdict` for a cohort, from its `observed_strata`."""
    gap = estimand.effect(table) - test.null
    is_beyond = gap**2 > test.critical**2 * estimand.variance(table)
    for margin in (table.tp + table.fp, table.fn + table.tn, table.events, table.fp + table.tn):
        is_beyond &= margin > 2 * PSEUDO_COUNT
    return _side(gap, is_beyond, test)


def r_star_statistic(estimand: Estimand, cells: Cells, test: Plan, known: Any = None) -> Array:
    """r*, or 0 if a cell that speaks for its side is empty, and so was only filled in."""
    tp, fp, fn, tn = cells
    root = adjusted_root(estimand, cells, test, known)
    return jnp.where(jnp.where(root > 0, (tp > 0) & (tn > 0), (fp > 0) & (fn > 0)), root, 0)


def verdict(
    analysis: str,
    estimand: Estimand,
    cells: Cells,
    test: Plan,
    log_factorial: LogFactorial = any_log_factorial,
    known: Any = None,
) -> Array:
    """1 where the table (tp, fp, fn, tn) rejects in the test's favour, -1 against it, else 0.

    A table with an empty row or column compares nothing, and never rejects. The score test is
    Pearson's, uncorrected. Fisher's and mid-p hold each one-sided p-value against alpha / sides.
    Those three test for no association, whatever the estimand and the plan's null. For `known` see
    `wald_fit`.
    """
    tp, fp, fn, tn = cells
    margins = (tp + fp) * (fn + tn) * (tp + fn) * (fp + tn)
    if analysis == "r_star":
        root = r_star_statistic(estimand, cells, test, known)
        return _side(root, jnp.abs(root) > test.critical, test)
    if analysis == "wald" and test.sampling is None:
        return wald_verdict(estimand, observed_strata(*cells), test)
    if analysis == "wald":
        table, variance = wald_fit(estimand, cells, test, known)
        gap = estimand.effect(table) - test.null
        significant = gap**2 > test.critical**2 * variance
    elif analysis == "score":
        gap = tp * tn - fp * fn
        significant = gap**2 * (tp + fp + fn + tn) > test.critical**2 * margins
    elif analysis in CONDITIONAL_ANALYSES:
        gap, level = tp * tn - fp * fn, TIE * normal_tails(test.critical)[1]
        significant = is_significant(analysis, cells, level, log_factorial)
    else:
        raise ValueError(f"analysis is one of {', '.join(TABLE_ANALYSES)}, not {analysis!r}")
    return _side(gap, significant & (margins > 0), test)
