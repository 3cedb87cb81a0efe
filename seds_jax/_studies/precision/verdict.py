"""Whether a simulated study's interval for a rate or a likelihood ratio is narrow enough."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc, expit, logit, ndtri

from ..._engine.problem import Inputs
from ...core import Plan
from ...core.observed import rate_counts, ratio_factor
from ...core.precision import log_lr_variance, wilson_bound
from ...core.table import counted
from ..patients import Aim, SimulatedPatients

_SECANT_STEPS = 3  # which leave an error under a thousandth of the interval's width


def exact_lower_limit(right: Array, wrong: Array, critical: Array) -> Array:
    """Return Clopper and Pearson's lower limit, or 0 with no success. Counts need not be whole.

    The normal deviate of the binomial tail is nearly linear in the limit's log odds.
    """
    successes = jnp.maximum(right, 1e-3)

    def excess(log_odds: Array) -> Array:
        tail = betainc(successes, wrong + 1, expit(log_odds))
        return ndtri(jnp.clip(tail, 1e-300, 1 - 1e-16)) + critical

    def step(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, was, at = state
        now = excess(at)
        return at, now, at - jnp.where(now == was, 0, now * (at - before) / (now - was))

    first = logit(wilson_bound(successes, wrong + 1, -critical))
    second = first - 1 / (successes + 0.1) - 1e-3 / jnp.sqrt(successes)
    *_, log_odds = lax.fori_loop(0, _SECANT_STEPS, step, (first, excess(first), second))
    return jnp.where(right > 0, expit(log_odds), 0)


@dataclass(frozen=True)
class WidthAim(Aim):
    """To give a measure an interval that is narrow enough. An empty denominator gives none.

    A likelihood ratio has Wald's interval on the log scale.
    """

    inputs = ("half_width",)

    measure: str
    interval: str  # a rate's: "wilson" or "exact"

    def verdicts(self, patients: SimulatedPatients, design: Inputs, test: Plan) -> Array:
        assert patients.observed is not None
        z = jnp.asarray(test.critical)
        if self.measure.startswith("lr_"):
            positive = self.measure == "lr_positive"
            variance = log_lr_variance(counted(*patients.observed.cells), positive=positive)
            variance *= ratio_factor(patients.observed, positive=positive)
            return z * jnp.sqrt(variance) <= design["half_width"]
        right, wrong = rate_counts(self.measure, patients.observed)
        if self.interval == "exact":
            ends = exact_lower_limit(jnp.stack([right, wrong]), jnp.stack([wrong, right]), z)
            width = 1 - ends[0] - ends[1]
        else:
            width = wilson_bound(right, wrong, z) - wilson_bound(right, wrong, -z)
        return (right + wrong > 0) & (width <= 2 * design["half_width"])
