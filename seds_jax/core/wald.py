"""The Wald test of a contrast: its plan, efficiency, power, interval and size."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .censoring import censored
from .estimands import Estimand
from .numerics import Real, normal_quantile, normal_tails, traced_once
from .table import Strata


class Plan(NamedTuple):
    """The analysis and its safeguards. Make one with `plan`."""

    critical: Real
    noncentrality: Real
    sides: Real
    null: Real
    min_events: Real
    censoring: Real | None


def plan(
    *,
    power: Real = 0.8,
    alpha: Real = 0.05,
    sides: Real = 2,
    null: Real = 0.0,
    min_events: Real = 10.0,
    censoring: Real | None = None,
) -> Plan:
    """A plan with critical = z(1 - alpha / sides) and noncentrality = critical + z(power).

    A one-sided test has the alternative effect > null.
    """
    critical = -normal_quantile(alpha / sides)
    return Plan(critical, critical + normal_quantile(power), sides, null, min_events, censoring)


DEFAULT_PLAN = plan()


@traced_once
def variance(estimand: Estimand, s: Strata, test: Plan = DEFAULT_PLAN) -> Array:
    """The per-patient variance v, allowing for the plan's censoring."""
    return estimand.variance(censored(s, test.censoring))


@traced_once
def efficiency(estimand: Estimand, s: Strata, test: Plan = DEFAULT_PLAN) -> Array:
    """C-efficiency: (effect - null)^2 / v."""
    return (estimand.effect(s) - test.null) ** 2 / variance(estimand, s, test)


@traced_once
def signal(estimand: Estimand, s: Strata, test: Plan = DEFAULT_PLAN) -> Array:
    """(effect - null) / sqrt(v): the Wald statistic's mean for one patient."""
    return (estimand.effect(s) - test.null) / jnp.sqrt(variance(estimand, s, test))


def upper_power(mean: Real, test: Plan) -> Array:
    """The chance that a Wald statistic with this mean exceeds the upper critical value."""
    return normal_tails(mean - test.critical)[0]


@traced_once
def power_at(mean: Real, test: Plan) -> Array:
    """The chance that a Wald statistic with this mean rejects, on either side that is tested."""
    return upper_power(mean, test) + jnp.where(test.sides == 2, upper_power(-mean, test), 0)


def power(estimand: Estimand, s: Strata, n: Real, test: Plan = DEFAULT_PLAN) -> Array:
    """Phi(m - critical), plus Phi(-m - critical) if two-sided; m = sqrt(n / v) (effect - null).

    >>> from seds_jax.core import LOG_HR, operating_point, strata
    >>> round(float(power(LOG_HR, strata(operating_point(0.82, 0.68), 0.072), 155)), 3)
    0.802
    """
    return power_at(n**0.5 * signal(estimand, s, test), test)


def interval(effect: Real, std_error: Real, alpha: Real = 0.05) -> tuple[Array, Array]:
    """The two-sided 1 - alpha Wald interval; std_error is sqrt(v / n)."""
    reach = -normal_quantile(alpha / 2) * jnp.asarray(std_error)
    return effect - reach, effect + reach


def size_for(c_efficiency: Array, test: Plan) -> Array:
    """The unrounded Wald size, noncentrality^2 / efficiency."""
    return test.noncentrality**2 / c_efficiency
