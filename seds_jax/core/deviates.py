"""Each analysis of a 2x2 table as a normal deviate that is continuous in the counts.

A table rejects on a `side`, 1 in the test's favour or -1 against it, where that side's deviate is
above the critical value. For whole counts the deviates of Wald's test, the score test and r* are
those tests' own. Those of Fisher's test and of mid-p are saddlepoint approximations, which are
within about 0.03 of the truth near a critical value.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from .._vocabulary.inputs import TABLE_ANALYSES
from .analysis import PSEUDO_COUNT, SPARSE_COUNT, wald_fit
from .estimands import Estimand
from .likelihood import adjusted_root
from .numerics import Real, log_ratio
from .table import Cells
from .variates import keep
from .wald import Plan

_NEARLY_EMPTY = 1e-6  # keeps a logarithm finite
_NEWTON_STEPS = 4  # for r*; they all but settle the tables that are near a critical value


def _least(*counts: Array) -> Array:
    return functools.reduce(jnp.minimum, counts)


def _margins(tp: Array, fp: Array, fn: Array, tn: Array) -> Cells:
    """The test-positives, the test-negatives, the cases and the non-cases."""
    return tp + fp, fn + tn, tp + fn, fp + tn


def deviance(tp: Array, fp: Array, fn: Array, tn: Array, excess: Array) -> Array:
    """The likelihood-ratio statistic for no association. `excess` is tp tn - fp fn."""
    positives, negatives, cases, others = _margins(tp, fp, fn, tn)
    n = cases + others
    return 2 * (
        tp * log_ratio(tp * n, positives * cases, excess)
        + fp * log_ratio(fp * n, positives * others, -excess)
        + fn * log_ratio(fn * n, negatives * cases, -excess)
        + tn * log_ratio(tn * n, negatives * others, excess)
    )


def _pearson_squared(tp: Array, fp: Array, fn: Array, tn: Array) -> Array:
    positives, negatives, cases, others = _margins(tp, fp, fn, tn)
    excess = tp * tn - fp * fn
    return excess / (positives * negatives) * (excess / (cases * others)) * (cases + others)


def _filled(cells: Cells) -> Cells:
    tp, fp, fn, tn = (keep(jnp.maximum(cell, _NEARLY_EMPTY)) for cell in cells)
    return tp, fp, fn, tn


def _saddlepoint(cells: Cells, score_squared: Array) -> Array:
    """r + log(score / r) / r, where r is the signed root of the deviance."""
    tp, fp, fn, tn = cells
    excess = tp * tn - fp * fn
    square = keep(jnp.maximum(deviance(*cells, excess), 0) + 1e-9)
    score_squared = keep(score_squared + 1e-9)
    # Near no association the adjustment would be singular. No table there rejects, so it fades.
    adjustment = log_ratio(score_squared, square, score_squared - square) / jnp.maximum(square, 0.5)
    return jnp.sqrt(square) * jnp.where(excess > 0, jnp.maximum(1 + adjustment / 2, 0), -1)


def _mid_p(cells: Cells) -> Array:
    tp, fp, fn, tn = cells = _filled(cells)
    # A saddlepoint rests on Stirling's formula, which gives 0! as 1 only if the root of the count
    # is that of 1 / (2 pi). By a count of 4 it needs no such help.
    fp, fn = (count + jnp.maximum(1 - count / 4, 0) / math.tau for count in (fp, fn))
    for_the_lattice = 4 * tp * tn * fp * fn / (tp * tn + fp * fn) ** 2
    return _saddlepoint(cells, _pearson_squared(tp, fp, fn, tn) * for_the_lattice)


def _fisher(cells: Cells) -> Array:
    tp, fp, fn, tn = cells
    moved = _filled((tp - 0.5, fp + 0.5, fn + 0.5, tn - 0.5))
    return _saddlepoint(moved, _pearson_squared(*moved))


def _score(cells: Cells) -> Array:
    tp, fp, fn, tn = cells = _filled(cells)
    return (tp * tn - fp * fn) * jnp.sqrt((tp + fp + fn + tn) / math.prod(_margins(*cells)))


_OF_NO_ASSOCIATION = {"mid_p": _mid_p, "fisher": _fisher, "score": _score}


def deviate(
    analysis: str, estimand: Estimand, cells: Cells, test: Plan, side: Real, known: Any = None
) -> Array:
    """For the counts tp, fp, fn and tn. For `known` see `wald_fit`.

    A test of no association has only the side in the test's favour here. Its other side is that of
    the table with the two test results exchanged.
    """
    tp, fp, fn, tn = cells
    if analysis in _OF_NO_ASSOCIATION:
        return _OF_NO_ASSOCIATION[analysis](cells)
    if analysis == "r_star":
        root = side * adjusted_root(estimand, cells, test, known, _NEWTON_STEPS)
        needed = jnp.where(side > 0, _least(tp, tn), _least(fp, fn))
        return root * jnp.where(root > 0, jnp.minimum(needed, 1), 1)
    if analysis != "wald":
        raise ValueError(f"analysis is one of {', '.join(TABLE_ANALYSES)}, not {analysis!r}")
    added = PSEUDO_COUNT * jnp.clip(SPARSE_COUNT + 1 - _least(*cells), 0, 1)
    table, variance = wald_fit(estimand, cells, test, known, added)
    has_margins = jnp.minimum(_least(*_margins(*cells)), 1)
    return side * has_margins * (estimand.effect(table) - test.null) / jnp.sqrt(variance)
