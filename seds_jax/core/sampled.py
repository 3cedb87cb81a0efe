"""Studies that assay every case, and m non-cases for each.

In a nested study the cohort gives the prevalence, and sizes count the cohort. In a case-control
study the prevalence is known from outside, and sizes count specimens. With A, B and C the squared
slopes of the contrast in Se, Sp and prevalence p, each times x (1 - x) of its own input:

    nested          v = A / p + B / min(m p, 1 - p) + C
    case-control    v = (1 + m) (A + B / m)
"""

from typing import Any, NamedTuple

from jax import Array

from .estimands import Estimand, logit_slopes
from .numerics import Real, least_of, namespace_of, traced_once
from .table import Strata, from_cells


class Sampling(NamedTuple):
    """One of the two is the number of controls for each case; in a cohort, neither."""

    nested: Any = None
    case_control: Any = None

    def assayed(self, prevalence: Any) -> tuple[Any, Any]:
        """The cases and the controls, as shares of the size."""
        if (ratio := self.case_control) is not None:
            return 1 / (1 + ratio), ratio / (1 + ratio)
        if self.nested is None:
            return prevalence, 1 - prevalence
        return prevalence, least_of(self.nested * prevalence, 1 - prevalence)


def _nearest(count: Any) -> Any:
    return namespace_of(count).floor(count + 0.5)


def controls_for(cases: Any, n: Any, ratio: Any) -> Any:
    """The whole number of controls in a nested study."""
    return least_of(_nearest(cases * ratio), n - cases)


def cases_among(n: Any, ratio: Any) -> Any:
    """The whole number of cases among a case-control study's specimens."""
    return _nearest(n / (1 + ratio))


def _reweighed(s: Strata, cases: Real, others: Real) -> Strata:
    tp, fp, fn, tn = s.tp * cases, s.fp * others, s.fn * cases, s.tn * others
    determinant = s.determinant * (cases * others)
    return Strata(tp, fp, fn, tn, determinant, s.log_odds_ratio, tp + fn, tp + fp, fn + tn)


@traced_once
def assayed_table(s: Strata, sampling: Sampling) -> Strata:
    """The expected table of those who are assayed."""
    cases, controls = sampling.assayed(s.events)
    return _reweighed(s, cases / (s.tp + s.fn), controls / (s.fp + s.tn))


def _variance(
    estimand: Estimand, s: Strata, cases: Array, controls: Array, fraction: Array | None
) -> Array:
    """`fraction` is the share of a cohort's non-cases that is assayed; None without a cohort."""
    (rise, fall), events, others = logit_slopes(estimand, s), s.tp + s.fn, s.fp + s.tn
    by_sp = (
        (rise * (s.tn / others) + fall * (s.fp / others)) ** 2 * (others / s.fp) * (others / s.tn)
    )
    if fraction is not None:
        # The whole cohort's variance, and what is lost by not assaying the rest of it.
        return estimand.variance(s) + by_sp * (1 / fraction - 1) / others
    by_se = (
        (rise * (s.fn / events) + fall * (s.tp / events)) ** 2 * (events / s.tp) * (events / s.fn)
    )
    return by_se / cases + by_sp / controls


def sampled_variance(estimand: Estimand, s: Strata, sampling: Sampling) -> Array:
    cases, controls = sampling.assayed(s.events)
    fraction = None if sampling.nested is None else controls / (1 - s.events)
    return _variance(estimand, s, cases, controls, fraction)


def with_added(s: Strata, amount: Array, sampling: Sampling) -> Strata:
    """The population's table when `amount` is added to each cell of the assayed one."""
    cases, controls = sampling.assayed(s.events)
    more1, more0 = amount * s.events / cases, amount * (1 - s.events) / controls
    determinant = s.determinant + more0 * (s.tp - s.fn) + more1 * (s.tn - s.fp)
    table = from_cells(s.tp + more1, s.fp + more0, s.fn + more1, s.tn + more0, determinant)
    if sampling.nested is None:  # the prevalence is known, and does not move
        table = _reweighed(table, cases / (cases + 2 * amount), controls / (controls + 2 * amount))
    return table._replace(events=s.events)


def fit_sample(
    estimand: Estimand, counts: Strata, sampling: Sampling, size: Real, prevalence: Real
) -> tuple[Strata, Array]:
    """The population's table as the assayed `counts` estimate it, and the estimate's variance.

    `size` is a nested study's cohort, plus whatever was added to the counts.
    """
    cases, controls = counts.tp + counts.fn, counts.fp + counts.tn
    if sampling.nested is None:
        table = _reweighed(counts, prevalence / cases, (1 - prevalence) / controls)
        return table, _variance(estimand, table, cases, controls, None)
    table = _reweighed(counts, 1.0, (size - cases) / controls)
    return table, _variance(estimand, table, cases, controls, controls / (size - cases))
