"""Tests of Se, Sp, PPV and NPV against performance goals, by the normal formula.

A rate r that is measured on m patients beats its goal g with the power
Phi((sqrt(m) (r - g) - z sqrt(g (1 - g))) / sqrt(r (1 - r))). Co-primary powers multiply.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .normal import normal_tails
from .numerics import Real, least_of, log_ratio
from .precision import log_lr_variance, proportion
from .sampled import assayed_table
from .table import Strata
from .wald import DEFAULT_PLAN, Plan

_NEWTON_STEPS, _HOPELESS = 6, 1e-15


class Endpoint(NamedTuple):
    """Its power with n patients is Phi(slope sqrt(n) - offset)."""

    slope: Array
    offset: Array


def endpoint(name: str, goal: Real, s: Strata, test: Plan) -> Endpoint:
    """In a sample a predictive value is tested on the logit scale."""
    assayed = s if test.sampling is None else assayed_table(s, test.sampling)
    root_inflation = 1 if test.inflation is None else test.inflation**0.5
    right, wrong = proportion(name, s)
    if test.sampling is not None and name in ("ppv", "npv"):
        top, bottom = right * (1 - goal), wrong * goal
        variance = log_lr_variance(assayed, positive=name == "ppv")
        if test.sampling.nested is not None:  # whose prevalence is an estimate
            variance += 1 / (s.events * (1 - s.events))
        spread = jnp.sqrt(variance) * root_inflation
        return Endpoint(log_ratio(top, bottom, top - bottom) / spread, jnp.asarray(test.critical))
    spread, share = jnp.sqrt(right * wrong) / (right + wrong), sum(proportion(name, assayed))
    slope = (right / (right + wrong) - goal) * jnp.sqrt(share) / (spread * root_inflation)
    return Endpoint(slope, test.critical * jnp.sqrt(goal * (1 - goal)) / spread)


def goals_power(endpoints: Sequence[Endpoint], n: Real) -> Array:
    return jnp.asarray(math.prod(normal_tails(e.slope * n**0.5 - e.offset)[0] for e in endpoints))


def out_of_reach(endpoints: Sequence[Endpoint], where: Array) -> list[Endpoint]:
    """For a search: there the size is then enormous, and its gradient still finite."""
    return [each._replace(slope=jnp.where(where, _HOPELESS, each.slope)) for each in endpoints]


def root_size(each: Endpoint, test: Plan) -> Array:
    """The square root of the size for this goal alone."""
    return jnp.maximum((each.offset + test.noncentrality - test.critical) / each.slope, 0)


def size_for_all(endpoints: Sequence[Endpoint], test: Plan) -> Array:
    """The unrounded size at which all goals are met together, if every slope is positive.

    The log power is concave in sqrt(n), so Newton's steps rise to it from the hardest goal's size.
    """
    root = jnp.stack(jnp.broadcast_arrays(*(root_size(each, test) for each in endpoints))).max(0)
    target = normal_tails(test.noncentrality - test.critical)[0]
    for _ in range(_NEWTON_STEPS * (len(endpoints) > 1)):
        # Only the last step carries a derivative, which is then the implicit function's.
        root, power, slope = lax.stop_gradient(root), jnp.ones_like(root), jnp.zeros_like(root)
        for each in endpoints:
            z = each.slope * root - each.offset
            own = normal_tails(z)[0]
            power, slope = power * own, slope + each.slope * jnp.exp(-z * z / 2) / own
        step = (
            log_ratio(target, power, target - power)
            * math.sqrt(math.tau)
            / lax.stop_gradient(slope)
        )
        root = lax.optimization_barrier(jnp.maximum(root + step, 0))
    return jnp.maximum(root**2, 1)


def size_if_possible(endpoints: Sequence[Endpoint], test: Plan) -> Array:
    """`size_for_all`, or NaN where some endpoint's power does not grow with the size."""
    is_hopeless = ~(least_of(*(each.slope for each in endpoints)) > 0)
    size = size_for_all(out_of_reach(endpoints, is_hopeless), test)
    return jnp.where(is_hopeless, jnp.nan, size)


def goals_size(
    s: Strata,
    test: Plan = DEFAULT_PLAN,
    *,
    se_goal: Real | None = None,
    sp_goal: Real | None = None,
    ppv_goal: Real | None = None,
    npv_goal: Real | None = None,
) -> Array:
    """The unrounded `n_goals`, for goals of Se and Sp or of PPV and NPV; NaN if one is not passed.

    It is the normal formula's, which is a few percent under the size that exact tests need.

    >>> from seds_jax.core import operating_point, strata
    >>> round(float(goals_size(strata(operating_point(0.82, 0.68), 0.072), se_goal=0.7)), -1)
    1440.0
    """
    given = {"se": se_goal, "sp": sp_goal, "ppv": ppv_goal, "npv": npv_goal}
    goals = {name: goal for name, goal in given.items() if goal is not None}
    if not goals or (goals.keys() & {"se", "sp"} and goals.keys() & {"ppv", "npv"}):
        raise ValueError("give se_goal, sp_goal or both; or else ppv_goal, npv_goal or both")
    return size_if_possible([endpoint(name, goal, s, test) for name, goal in goals.items()], test)
