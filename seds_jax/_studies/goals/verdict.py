"""Whether an observed table meets every goal."""

import functools
import operator
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._engine.problem import Inputs
from ..._errors import InputError, unknown
from ..._power.columns import Columns
from ..._vocabulary.inputs import INTERVALS
from ...core import Plan
from ...core.analysis import TIE, pseudo_count
from ...core.normal import normal_tails
from ...core.numerics import namespace_of
from ...core.observed import Observed, predictive_counts, rate_counts
from ...core.precision import wilson_bound
from ..patients import Aim, SimulatedPatients
from ..sampling import SamplingScheme
from .terms import goals_in


def is_predictive(inputs: Collection[str]) -> bool:
    """Say whether the goals among these inputs are for PPV and NPV, and not for Se and Sp."""
    return goals_in(inputs)[0] in ("ppv", "npv")


def shares_errors(inputs: Collection[str]) -> bool:
    """Say whether the goals among these inputs are for Sp and PPV, or for Se and NPV."""
    return goals_in(inputs) in (["sp", "ppv"], ["se", "npv"])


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
    """Return a rate's one-sided p-value against its goal, by the test that gives this `interval`.

    It takes JAX's arrays or NumPy's, and counts that need not be whole. With no success it is 1.
    """
    xp = namespace_of(right, wrong, goal)
    if xp is np:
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


def _corrected_wilson_limit(count: Any, others: Any, z: Any) -> Any:
    """Return Wilson's limit of a rate, with the count first moved half a patient towards it."""
    xp = namespace_of(count, others)
    trials = count + others
    moved = xp.clip(count + xp.sign(z) / 2, 0, trials)
    return xp.maximum(wilson_bound(moved, trials - moved, z), 1e-300)


def predictive_log_odds(
    name: str, cells: Any, inputs: Inputs, sampling: SamplingScheme, z: Any = 0
) -> Any:
    """Return the log odds of a sample's PPV or NPV; or its limit, the upper one for z > 0.

    The log odds add up those of the prevalence and the logs of two rates. Each rate's own limit
    says how far it may move the sum, and those distances add as squares (Zou and Donner 2008).
    Wald's interval would exceed its level where a rate is near 1.
    """
    xp = namespace_of(*cells)
    extra = pseudo_count(*cells)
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


def _meets_logit_test(
    name: str, cells: Any, inputs: Inputs, critical: Any, sampling: SamplingScheme
) -> Any:
    """Say whether the lower limit of a sample's "ppv" or "npv" is above its goal."""
    tp, fp, fn, tn = cells
    lower = predictive_log_odds(name, cells, inputs, sampling, -critical)
    goal = inputs[f"{name}_goal"]
    return (tp + fn > 0) & (fp + tn > 0) & (lower > namespace_of(*cells).log(goal / (1 - goal)))


def meets_logit_tests(cells: Any, inputs: Inputs, critical: Any, sampling: SamplingScheme) -> Any:
    """Say whether the lower limit of each of a sample's predictive values is above its goal."""
    met = (_meets_logit_test(name, cells, inputs, critical, sampling) for name in goals_in(inputs))
    return functools.reduce(operator.and_, met)


@dataclass(frozen=True)
class GoalsAim(Aim):
    """To meet every goal, by the tests of `analyse`. A goal of 0 stands for none."""

    sampling: SamplingScheme
    interval: str

    def columns(self, designs: Columns) -> Columns:
        """Return both goals of a pair, so that one program serves a study and its nulls."""
        rates = ("ppv", "npv") if is_predictive(designs) else ("se", "sp")
        if shares_errors(designs):
            return {f"{rate}_goal": designs[f"{rate}_goal"] for rate in goals_in(designs)}
        return {f"{rate}_goal": designs.get(f"{rate}_goal", 0 * designs["alpha"]) for rate in rates}

    def _is_met(self, rate: str, observed: Observed, design: Inputs, test: Plan) -> Array:
        """Say in which simulated studies one rate passes its test."""
        if not (self.sampling.is_sample and is_predictive(design)):
            right, wrong = rate_counts(rate, observed)
            p_value = binomial_p_value(right, wrong, design[f"{rate}_goal"], self.interval)
            return jnp.asarray(p_value <= TIE * normal_tails(test.critical)[1])
        cells = predictive_counts(rate, observed)
        return jnp.asarray(_meets_logit_test(rate, cells, design, test.critical, self.sampling))

    def verdicts(self, patients: SimulatedPatients, design: Inputs, test: Plan) -> Array:
        observed = patients.observed
        assert observed is not None
        met = [
            lax.cond(
                design[f"{rate}_goal"] > 0,
                functools.partial(self._is_met, rate, observed, design, test),
                lambda: jnp.ones(observed.cells[0].shape, bool),
            )
            for rate in goals_in(design)
        ]
        return jnp.stack(met).all(axis=0)
