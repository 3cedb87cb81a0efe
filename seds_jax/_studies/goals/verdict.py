"""Whether an observed table meets every goal."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..._engine.problem import Inputs
from ..._errors import InputError, unknown
from ..._vocabulary.inputs import INTERVALS
from ...core.analysis import TIE, pseudo_count
from ...core.numerics import namespace_of
from ...core.precision import proportion, wilson_bound
from ...core.table import counted
from ..sampling import SamplingScheme
from .terms import goals_in


def is_predictive(inputs: Collection[str]) -> bool:
    return goals_in(inputs)[0] in ("ppv", "npv")


def check_interval(interval: Any, sampling: SamplingScheme, given: Collection[str]) -> None:
    """Refuse an interval that is unknown, or that the goals' tests cannot have."""
    if not isinstance(interval, str) or interval not in INTERVALS:
        raise unknown("interval", interval, INTERVALS)
    if interval == "wilson" and sampling.is_sample and {"ppv", "npv"} & set(goals_in(given)):
        raise InputError(
            "a sample's predictive values are not proportions of its patients, so they have no "
            "Wilson interval: leave out interval, and they are tested on the logit scale"
        )


def binomial_p_value(right: Any, wrong: Any, goal: Any, interval: str) -> Any:
    """One-sided, by the test that gives this `interval`: "exact", or "wilson" for the score test.

    It takes JAX's arrays or NumPy's, and counts that need not be whole. With no success it is 1.
    """
    if (xp := namespace_of(right, wrong, goal)) is np:
        from scipy import special  # which is slow to import
    else:
        from jax.scipy import special
    successes = xp.where(right > 0, right, 1)
    if interval == "exact":
        p_value = special.betainc(successes, wrong + 1, goal)
    else:
        trials = successes + wrong
        p_value = special.ndtr((trials * goal - successes) / xp.sqrt(trials * goal * (1 - goal)))
    return xp.where(right > 0, p_value, 1)


def meets_binomial_tests(cells: Any, inputs: Inputs, interval: str) -> Any:
    """Whether each rate's one-sided p-value is at most alpha / sides."""
    met, level = True, TIE * inputs["alpha"] / inputs["sides"]
    for name in goals_in(inputs):
        right, wrong = proportion(name, counted(*cells))
        met = met & (binomial_p_value(right, wrong, inputs[f"{name}_goal"], interval) <= level)
    return met


def _corrected_wilson_limit(count: Any, others: Any, z: Any) -> Any:
    """Wilson's limit of a rate, with the count first moved half a patient towards that limit."""
    xp, trials = namespace_of(count, others), count + others
    moved = xp.clip(count + xp.sign(z) / 2, 0, trials)
    return xp.maximum(wilson_bound(moved, trials - moved, z), 1e-300)


def predictive_log_odds(
    name: str, cells: Any, inputs: Inputs, sampling: SamplingScheme, z: Any = 0
) -> Any:
    """A sample's estimate; or its limit, which is the upper one for z > 0. For JAX or NumPy.

    The log odds add up those of the prevalence and the logs of two rates. Each rate's own limit
    says how far it may move the sum, and those distances add as squares (Zou and Donner 2008).
    Wald's interval would exceed its level where a rate is near 1.
    """
    xp, extra = namespace_of(*cells), pseudo_count(*cells)
    tp, fp, fn, tn = (cell + extra for cell in cells)
    share = sampling.share_of_cases(cells, inputs)
    odds = xp.log(share / (1 - share)) * (1 if name == "ppv" else -1)
    squares = z**2 * sampling.variance_of_log_odds(share, inputs)
    rates = ((1, tp, fn), (-1, fp, tn)) if name == "ppv" else ((1, tn, fp), (-1, fn, tp))
    for sign, count, others in rates:
        rate = count / (count + others)
        odds = odds + sign * xp.log(rate)
        squares = squares + xp.log(_corrected_wilson_limit(count, others, sign * z) / rate) ** 2
    return odds + xp.sign(z) * xp.sqrt(squares)


def meets_logit_tests(cells: Any, inputs: Inputs, critical: Any, sampling: SamplingScheme) -> Any:
    """Whether the lower limit of each of a sample's predictive values is above its goal."""
    tp, fp, fn, tn = cells
    met = (tp + fn > 0) & (fp + tn > 0)
    for name in goals_in(inputs):
        lower = predictive_log_odds(name, cells, inputs, sampling, -critical)
        goal = inputs[f"{name}_goal"]
        met = met & (lower > namespace_of(*cells).log(goal / (1 - goal)))
    return met
