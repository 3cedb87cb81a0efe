"""Schoenfeld's classic size for a hazard ratio, and the factor by which it falls short."""

from jax import Array

from .censoring import event_fraction
from .estimands import LOG_HR
from .table import Strata
from .wald import DEFAULT_PLAN, Plan, inflated, size_for, tested_effect, variance


def _classic_variance(s: Strata, test: Plan) -> Array:
    return inflated(1 / (event_fraction(s, test.censoring) * s.share1 * s.share0), test)


def schoenfeld_size(s: Strata, test: Plan = DEFAULT_PLAN) -> Array:
    """The unrounded size from the variance 1 / (events tau (1 - tau))."""
    return size_for(
        (tested_effect(LOG_HR, s, test) - test.null) ** 2 / _classic_variance(s, test), test
    )


def schoenfeld_k(s: Strata, test: Plan = DEFAULT_PLAN) -> Array:
    """K, the logHR variance over Schoenfeld's. It is 1 for small, equal risks."""
    return variance(LOG_HR, s, test) / _classic_variance(s, test)
