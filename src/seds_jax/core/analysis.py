"""The planned analysis of an observed 2x2 table."""

import jax.numpy as jnp
from jax import Array

from .table import Strata, from_cells
from .wald import Plan

SPARSE_COUNT = 1
PSEUDO_COUNT = 0.25


def pseudo_count(tp: Array, fp: Array, fn: Array, tn: Array) -> Array:
    """What the analysis adds to every cell: 1/4 if the smallest is at most 1, else nothing."""
    smallest = jnp.minimum(jnp.minimum(tp, fn), jnp.minimum(fp, tn))
    return jnp.where(smallest <= SPARSE_COUNT, PSEUDO_COUNT, 0)


def observed_strata(tp: Array, fp: Array, fn: Array, tn: Array) -> Strata:
    """Strata of counts, so an estimand's `variance` of them is that of its estimate."""
    extra = pseudo_count(tp, fp, fn, tn)
    tp, fp, fn, tn = tp + extra, fp + extra, fn + extra, tn + extra
    return from_cells(tp, fp, fn, tn, tp * tn - fp * fn)


def rejects(estimate: Array, variance: Array, test: Plan) -> Array:
    """Whether the plug-in Wald test rejects the null."""
    gap = estimate - test.null
    return (gap**2 > test.critical**2 * variance) & ((gap > 0) | (test.sides == 2))
