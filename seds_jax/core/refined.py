"""The refined power and size: the true ones, nearly, as smooth functions of the design.

`rejection.py` has the method. Here it is put to any plan, and solved for the size.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._vocabulary.inputs import OF_NO_ASSOCIATION
from .analysis import tested_estimand
from .censoring import censored
from .deviates import deviance
from .estimands import Estimand
from .normal import normal_quantile
from .numerics import Real, traced_once
from .plain import design_effect_of, stand_in
from .rejection import rejection_chance
from .safeguards import least_size
from .table import Strata
from .wald import DEFAULT_PLAN, Plan, efficiency, seen_table, size_for

# Secant steps. The likelihood ratio gives a test of no association a start that is close.
_STEPS_FROM_NEAR, _STEPS_FROM_AFAR = 3, 5
_LONGEST_STEP = 1.6  # as a factor in the square root of the size
_SETTLED = 0.03  # a last miss of this much is under one point of power
_MOST_TILT = 5.0  # a chord may be so many times steeper, or flatter, than the normal formula


@traced_once
def _for_each_design(
    what: str, analysis: str, estimand: Estimand, s: Strata, n: Real, test: Plan
) -> Array:
    """The "power" or the "size", for arrays of designs that broadcast, in their common dtype."""
    leaves, tree = jax.tree.flatten((s, n, test))
    dtype = jnp.result_type(*leaves, float)

    def of_one(*numbers: Array) -> Array:
        s, n, test = jax.tree.unflatten(tree, numbers)
        if what == "size":
            return size_of_one(analysis, estimand, s, test)
        return power_of_one(analysis, estimand, s, n, test)

    found = jnp.vectorize(of_one)(*(jnp.asarray(each, dtype) for each in leaves))
    return jnp.where((test.null != 0) & (analysis in OF_NO_ASSOCIATION), jnp.nan, found)


def _default_analysis(test: Plan) -> str:
    """A null that is being traced cannot choose the test, and is taken to be 0."""
    has_null = not isinstance(test.null, jax.core.Tracer) and np.any(test.null)
    return "r_star" if has_null else "mid_p"


def _fully_followed(test: Plan) -> Plan:
    """The plan of the plain study."""
    return test._replace(censoring=None, inflation=None, adjusted_effect=None, r_squared=None)


def _censoring_factor(estimand: Estimand, s: Strata, test: Plan) -> Real:
    """How many times censoring multiplies the variance."""
    if test.censoring is None:
        return 1.0
    return estimand.variance(censored(s, test.censoring)) / estimand.variance(s)


@traced_once
def one_sided_power(
    analysis: str, estimand: Estimand, s: Strata, n: Real, test: Plan, side: Real = 1.0
) -> Array:
    """For one design: the chance of rejecting in the test's favour, or with a `side` of -1 not."""
    s, factor = stand_in(estimand, s, test)
    n = jnp.maximum(n / (factor * _censoring_factor(estimand, s, test)), 1)
    estimand, plain = tested_estimand(analysis, estimand), _fully_followed(test)
    return jnp.clip(rejection_chance(analysis, estimand, s, n, plain, side), 0, 1)


def power_by_side(analysis: str, estimand: Estimand, s: Strata, n: Real, test: Plan) -> Array:
    """For one design: in the test's favour, and against it if that side is tested."""
    on_side = functools.partial(one_sided_power, analysis, estimand, s, n, test)
    sides = jnp.array([1, -1], s.tp.dtype)
    return jnp.where((sides > 0) | (test.sides == 2), jax.vmap(on_side)(sides), 0)


def power_of_one(analysis: str, estimand: Estimand, s: Strata, n: Real, test: Plan) -> Array:
    """`refined_power` for one design."""
    return jnp.minimum(power_by_side(analysis, estimand, s, n, test).sum(), 1)


def refined_power(
    estimand: Estimand,
    s: Strata,
    n: Real,
    test: Plan = DEFAULT_PLAN,
    *,
    analysis: str | None = None,
) -> Array:
    """The chance that the `analysis` rejects, usually to within 0.005. It has every derivative.

    The analyses are those of `exact_power`. The default is "mid_p", or "r_star" for a null other
    than 0. Name the analysis if the null is traced: a test of no association gives NaN for another.

    With censoring, covariates or clusters it is the power of a plain study that is as precise. With
    sampling it keeps to the troughs of the true power's sawtooth, and so errs low.

    >>> from seds_jax.core import LOG_HR, operating_point, strata
    >>> round(float(refined_power(LOG_HR, strata(operating_point(0.4, 0.82), 0.05), 568)), 2)
    0.73
    """
    return _for_each_design("power", analysis or _default_analysis(test), estimand, s, n, test)


class _Secant(NamedTuple):
    """For the square root of the size. A miss is that of the power's normal quantile."""

    root: Array
    last_root: Array
    last_miss: Array
    too_small: Array  # the greatest root that was short
    enough: Array


@traced_once
def _size_on_target(
    analysis: str, estimand: Estimand, s: Strata, test: Plan, side: Real, start: Array, least: Array
) -> Array:
    """Secant steps from `start`, which never leave the bracket that they have found."""

    def step(at: _Secant, _: None) -> tuple[_Secant, None]:
        power = rejection_chance(analysis, estimand, s, at.root**2, test, side)
        mean = jnp.add(normal_quantile(jnp.clip(power, 1e-4, 1 - 1e-4)), test.critical)
        miss, by_formula = mean - test.noncentrality, jnp.maximum(mean, 1) / at.root
        has_chord = (at.last_root > 0) & (jnp.abs(at.root - at.last_root) > 1e-6 * at.root)
        chord = (miss - at.last_miss) / jnp.where(has_chord, at.root - at.last_root, 1)
        chord = jnp.clip(chord, by_formula / _MOST_TILT, by_formula * _MOST_TILT)
        root = at.root - miss / jnp.where(has_chord, chord, by_formula)
        root = jnp.clip(root, at.root / _LONGEST_STEP, at.root * _LONGEST_STEP)
        too_small = jnp.where(miss < 0, at.root, at.too_small)
        enough = jnp.where(miss < 0, at.enough, at.root)
        root = jnp.where((root < too_small) | (root > enough), (too_small + enough) / 2, root)
        return _Secant(jnp.maximum(root, jnp.sqrt(least)), at.root, miss, too_small, enough), None

    root = jnp.sqrt(jnp.maximum(start, least))
    steps = _STEPS_FROM_NEAR if analysis in OF_NO_ASSOCIATION else _STEPS_FROM_AFAR
    first = _Secant(root, 0 * root, 0 * root, 0 * root, _LONGEST_STEP**steps * root)
    last = lax.scan(step, first, length=steps)[0]
    if analysis in OF_NO_ASSOCIATION:
        return last.root**2
    # In a small study the power of Wald's test may have a cliff, on which the steps do not settle.
    is_unsettled = (jnp.abs(last.last_miss) > _SETTLED) & (last.enough < first.enough)
    return jnp.where(is_unsettled, last.enough, last.root) ** 2


def plain_size(analysis: str, estimand: Estimand, s: Strata, test: Plan, least: Array) -> Array:
    """For one plain design: the size from `least` upwards at which its power is on target."""
    if analysis in OF_NO_ASSOCIATION:
        table, side = seen_table(s, test), jnp.sign(s.determinant)
        start = test.noncentrality**2 / deviance(*table[:4], table.determinant)
    else:
        side = jnp.where(estimand.effect(s) < test.null, -1, 1).astype(least.dtype)
        start = size_for(efficiency(estimand, s, test._replace(inflation=None)), test)
    estimand = tested_estimand(analysis, estimand)
    return _size_on_target(analysis, estimand, s, test, side, start, least)


@traced_once
def size_of_one(analysis: str, estimand: Estimand, s: Strata, test: Plan) -> Array:
    """`refined_size` for one design."""
    (table, factor), plain = stand_in(estimand, s, test), _fully_followed(test)
    if analysis in OF_NO_ASSOCIATION:  # the same for every estimand, so that they share the work
        least = jnp.maximum(test.min_events / seen_table(table, plain).events, 1)
    else:
        least = least_size(estimand, table, plain)
    # Clusters multiply the size that has the power, and leave the floors as they are.
    clusters = 1.0 if test.inflation is None else design_effect_of(test)
    size = plain_size(analysis, estimand, table, plain, jnp.maximum(least / clusters, 1))
    size *= _censoring_factor(estimand, table, test)
    if test.inflation is not None or test.adjusted_effect is not None:
        unadjusted = plain._replace(censoring=test.censoring)
        size = factor * jnp.maximum(size, least_size(estimand, s, unadjusted) / clusters)
    return jnp.maximum(size, least_size(estimand, s, test))


def refined_size(
    estimand: Estimand, s: Strata, test: Plan = DEFAULT_PLAN, *, analysis: str | None = None
) -> Array:
    """The unrounded size at which `refined_power` is on target, on the side where the effect lies.

    Like the verified size it is never under the paper's, unless that is near a pole of the
    continuity correction. For a cohort the two are within 2 patients or 1% in 99 designs of 100.

    >>> from seds_jax.core import LOG_HR, operating_point, strata
    >>> round(float(refined_size(LOG_HR, strata(operating_point(0.4, 0.82), 0.05))), -1)
    680.0
    """
    return _for_each_design("size", analysis or _default_analysis(test), estimand, s, 0.0, test)
