"""The 2x2 table of test result by outcome, from which every other quantity is read."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .numerics import Real, log_ratio, traced_once
from .roc import OperatingPoint

Cells = tuple[Array, Array, Array, Array]  # the counts tp, fp, fn and tn


class Strata(NamedTuple):
    """The test-positive stratum (1) and the test-negative stratum (0).

    `tp`, `fp`, `fn` and `tn` are the cells. `determinant` (tp tn - fp fn) is carried beside them
    because it would cancel if recomputed; `log_odds_ratio` and `events` (tp + fn) because they
    are constant along whole axes. `share1` and `share0` are the information-bearing sizes of the
    strata: tau and 1 - tau for one fully followed patient.
    """

    tp: Array
    fp: Array
    fn: Array
    tn: Array
    determinant: Array
    log_odds_ratio: Array
    events: Array
    share1: Array
    share0: Array

    @property
    def tau(self) -> Array:
        """The test-positive fraction."""
        return self.tp + self.fp

    @property
    def p1(self) -> Array:
        """The risk after a positive test."""
        return self.tp / (self.tp + self.fp)

    @property
    def p0(self) -> Array:
        """The risk after a negative test."""
        return self.fn / (self.fn + self.tn)

    @property
    def ppv(self) -> Array:
        """The positive predictive value, which is p1."""
        return self.p1

    @property
    def npv(self) -> Array:
        """The negative predictive value, 1 - p0."""
        return self.tn / (self.fn + self.tn)

    @property
    def min_cell(self) -> Array:
        """The smallest of the four cells."""
        return jnp.minimum(jnp.minimum(self.tp, self.fp), jnp.minimum(self.fn, self.tn))


def counted(*cells: Any) -> Strata:
    """Only the four cells, for the functions that read nothing else. They may be NumPy's."""
    unused: list[Any] = [None] * (len(Strata._fields) - len(cells))
    return Strata(*cells, *unused)


@traced_once
def from_cells(tp: Array, fp: Array, fn: Array, tn: Array, determinant: Array) -> Strata:
    """Strata whose shares are the table's own row totals."""
    odds = log_ratio(tp * tn, fp * fn, determinant)
    return Strata(tp, fp, fn, tn, determinant, odds, tp + fn, tp + fp, fn + tn)


@traced_once
def strata(point: OperatingPoint, prevalence: Real) -> Strata:
    """The cell probabilities (pi Se, (1 - pi)(1 - Sp), pi (1 - Se), (1 - pi) Sp).

    >>> from seds_jax.core import operating_point
    >>> round(float(strata(operating_point(0.82, 0.68), 0.072).ppv), 3)
    0.166
    """
    rates = from_cells(point.se, point.fpr, point.fnr, point.sp, point.youden)
    healthy = 1 - prevalence
    tp, fn = prevalence * point.se, prevalence * point.fnr
    fp, tn = healthy * point.fpr, healthy * point.sp
    determinant = prevalence * healthy * point.youden
    events = jnp.asarray(prevalence, tp.dtype)
    return Strata(tp, fp, fn, tn, determinant, rates.log_odds_ratio, events, tp + fp, fn + tn)


@traced_once
def add_to_cells(table: Strata, amount: Real) -> Strata:
    """The table with `amount` added to every cell, and its new row totals as shares."""
    tp, fp, fn, tn = table[:4]
    determinant = table.determinant + amount * (tp + tn - fp - fn)
    return from_cells(tp + amount, fp + amount, fn + amount, tn + amount, determinant)


@traced_once
def cumulative_hazard(events: Array, survivors: Array) -> Array:
    """-log(1 - p) for a stratum with risk p = events / (events + survivors)."""
    return log_ratio(events + survivors, survivors, events)
