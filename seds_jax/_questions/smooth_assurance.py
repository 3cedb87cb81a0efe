"""The formula's power averaged over what a pilot leaves uncertain."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import expit

from .. import core
from .._engine.problem import Answers, Inputs
from .._studies.association.study import Association
from .._studies.common import first_that_holds
from .._studies.goals.study import Goals
from .._vocabulary.flags import Status
from ..core import Estimand, OperatingPoint
from ..core.posterior import beta_log_odds, posteriors
from ..core.wald import signal, upper_power
from ..solvers import find_root

MAX_N = 1e9
VARIABLES = ("n_final", "assurance", "n_assurance", "max_assurance", "status")


def observed_design(inputs: Inputs) -> Inputs:
    """At the pilot's own rates."""
    tp, fn, fp, tn = (inputs[name] for name in ("tp", "fn", "fp", "tn"))
    observed = {
        "se": tp / (tp + fn),
        "sp": tn / (tn + fp),
        "prevalence": (tp + fn) / (tp + fn + fp + tn),
    }
    return {**observed, **inputs}


def _posterior_strata(inputs: Inputs) -> core.Strata:
    """The tables of evenly weighted points of the posteriors."""
    beta = posteriors(inputs)
    se, sp = beta_log_odds(*beta["se"], 0), beta_log_odds(*beta["sp"], 1)
    point = OperatingPoint(expit(se), expit(-se), expit(sp), expit(-sp), expit(se) - expit(-sp))
    drawn = expit(beta_log_odds(*beta["prevalence"], 2))
    return core.strata(point, inputs.get("prevalence", drawn))


def goals_kernel(inputs: Inputs, study: Goals) -> Answers:
    """The size at the pilot's own rates, and the posterior chance that every goal is true."""
    plug_in = study.formula(observed_design(inputs), ("n_goals", "status"), "float64")
    return {
        "n_goals": plug_in["n_goals"],
        "max_assurance": study.are_above_goals(_posterior_strata(inputs), inputs).mean(dtype=float),
        "status": Status.ok if "n" in inputs else plug_in["status"],
    }


def assurance_kernel(inputs: Inputs, study: Association, estimand: Estimand) -> Answers:
    test = study.plan(inputs)
    signals = signal(estimand, _posterior_strata(inputs), test)

    def assurance(n: Array, signals: Array) -> Array:
        # Only a rejection in the test's favour is a success.
        return upper_power(jnp.sqrt(n) * signals, test).mean()

    def shortfall(log_n: Array, signals: Array) -> Array:
        return assurance(jnp.exp(log_n), signals) - inputs["target"]

    needed = jnp.exp(find_root(shortfall, 0.0, jnp.log(MAX_N), signals, steps=24))
    needed = jnp.where(shortfall(jnp.zeros(()), signals) >= 0, 1, core.round_up(needed))
    plug_in = study.design(observed_design(inputs), estimand)
    n_final = plug_in.n_final
    # Without n, the assurance is at n_final, and lacks a value whenever that does.
    otherwise = Status.ok if "n" in inputs else plug_in.status
    return {
        "n_final": n_final,
        "assurance": assurance(inputs.get("n", n_final), signals),
        "n_assurance": needed,
        "max_assurance": (signals > 0).mean(dtype=signals.dtype),
        "status": first_that_holds({Status.infeasible: jnp.isnan(needed)}, otherwise),
    }
