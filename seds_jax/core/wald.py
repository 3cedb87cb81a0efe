"""The Wald test of a contrast: its plan, efficiency, power, interval and size."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .censoring import censored, observed_cells
from .estimands import Estimand
from .normal import normal_quantile, normal_tails
from .numerics import Real, traced_once
from .sampled import Sampling, assayed_table, sampled_variance
from .sites import MOST_SITES, student_critical
from .table import Strata


class Plan(NamedTuple):
    """The analysis and its safeguards. Make one with `plan`."""

    critical: Real
    noncentrality: Real
    sides: Real
    null: Real
    min_events: Real
    censoring: Real | None
    inflation: Real | None = None
    sampling: Sampling | None = None
    adjusted_effect: Real | None = None
    r_squared: Real | None = None


def plan(
    *,
    power: Real = 0.8,
    alpha: Real = 0.05,
    sides: Real = 2,
    null: Real = 0.0,
    min_events: Real = 10.0,
    censoring: Real | None = None,
    r_squared: Real | None = None,
    design_effect: Real | None = None,
    sampling: str = "cohort",
    controls_per_case: Real = 1.0,
    clusters: Real | None = None,
    adjusted_effect: Real | None = None,
) -> Plan:
    """A plan with critical = z(1 - alpha / sides) and noncentrality = critical + z(power).

    A one-sided test has the alternative effect > null. The variance is multiplied by
    design_effect / (1 - r_squared), and an `adjusted_effect` takes the place of the table's own.
    "nested" and "case_control" sampling take no censoring. With a number of `clusters`, the
    critical value is the one that gives a normal test the power of a t test on one fewer degrees.
    """
    critical, inflation = -normal_quantile(alpha / sides), design_effect
    if clusters is not None:
        degrees = jnp.minimum(clusters, MOST_SITES) - 1
        critical = student_critical(alpha / sides, degrees)
        critical += normal_quantile(power) * (jnp.sqrt(1 + critical**2 / (2 * degrees)) - 1)
    if r_squared is not None:
        inflation = (1 if design_effect is None else design_effect) / (1 - r_squared)
    if sampling != "cohort" and censoring is not None:
        raise ValueError(f"{sampling} sampling with censoring is not derived")
    sample = None if sampling == "cohort" else Sampling(**{sampling: controls_per_case})
    noncentrality = critical + normal_quantile(power)
    return Plan(
        critical,
        noncentrality,
        sides,
        null,
        min_events,
        censoring,
        inflation,
        sample,
        adjusted_effect,
        r_squared,
    )


DEFAULT_PLAN = plan()


def inflated(plain_variance: Array, test: Plan) -> Array:
    return plain_variance if test.inflation is None else plain_variance * test.inflation


def tested_effect(estimand: Estimand, s: Strata, test: Plan) -> Array:
    """The effect that the analysis is expected to find."""
    effect = estimand.effect(s)
    return effect if test.adjusted_effect is None else 0 * effect + test.adjusted_effect


def seen_table(s: Strata, test: Plan) -> Strata:
    """The expected table of those who are assayed and whose outcome is seen."""
    return (
        observed_cells(s, test.censoring)
        if test.sampling is None
        else assayed_table(s, test.sampling)
    )


@traced_once
def variance(estimand: Estimand, s: Strata, test: Plan = DEFAULT_PLAN) -> Array:
    """The per-patient variance v, allowing for the plan's censoring, sampling and inflation."""
    if test.sampling is None:
        return inflated(estimand.variance(censored(s, test.censoring)), test)
    return inflated(sampled_variance(estimand, s, test.sampling), test)


@traced_once
def efficiency(estimand: Estimand, s: Strata, test: Plan = DEFAULT_PLAN) -> Array:
    """C-efficiency: (effect - null)^2 / v."""
    return (tested_effect(estimand, s, test) - test.null) ** 2 / variance(estimand, s, test)


@traced_once
def signal(estimand: Estimand, s: Strata, test: Plan = DEFAULT_PLAN) -> Array:
    """(effect - null) / sqrt(v): the Wald statistic's mean for one patient."""
    return (tested_effect(estimand, s, test) - test.null) / jnp.sqrt(variance(estimand, s, test))


def upper_power(mean: Real, test: Plan) -> Array:
    """The chance that a Wald statistic with this mean exceeds the upper critical value."""
    return normal_tails(mean - test.critical)[0]


@traced_once
def power_for_mean(mean: Real, test: Plan) -> Array:
    """The chance that a Wald statistic with this mean rejects, on either side that is tested."""
    return upper_power(mean, test) + jnp.where(test.sides == 2, upper_power(-mean, test), 0)


def power(estimand: Estimand, s: Strata, n: Real, test: Plan = DEFAULT_PLAN) -> Array:
    """Phi(m - critical), plus Phi(-m - critical) if two-sided; m = sqrt(n / v) (effect - null).

    >>> from seds_jax.core import LOG_HR, operating_point, strata
    >>> round(float(power(LOG_HR, strata(operating_point(0.82, 0.68), 0.072), 155)), 3)
    0.802
    """
    return power_for_mean(n**0.5 * signal(estimand, s, test), test)


def interval(effect: Real, std_error: Real, alpha: Real = 0.05) -> tuple[Array, Array]:
    """The two-sided 1 - alpha Wald interval; std_error is sqrt(v / n)."""
    reach = -normal_quantile(alpha / 2) * jnp.asarray(std_error)
    return effect - reach, effect + reach


def size_for(c_efficiency: Array, test: Plan) -> Array:
    """The unrounded Wald size, noncentrality^2 / efficiency."""
    return test.noncentrality**2 / c_efficiency
