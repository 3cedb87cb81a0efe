"""Assurance: the true power averaged over the posteriors of a pilot's counts, and its size.

Where a sum gives that average, the formula's own average is its first guess, and stands in beyond
the sum's reach. Elsewhere it is simulated, with rates of its own for each study.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import expit

from .. import core
from .._engine.call import for_each_design
from .._engine.problem import Answers, Convention, Inputs, Kernel, as_numbers
from .._power.columns import as_columns
from .._power.simulator import MOST_PATIENTS
from .._studies.common import point_of
from .._studies.study import Study, labelled
from .._vocabulary.flags import Method, Status
from ..core import OperatingPoint
from ..core.posterior import beta_log_odds, posteriors
from ..core.wald import signal, upper_power
from ..solvers import find_root

_LARGEST_GUESS = (
    10_000  # for a simulation: the observed rates may be all but at what they must beat
)
_IMPOSSIBLE = -1e-6  # a slack; one that is nearer to 0 comes from a limit typed to six decimals
_METHODS = ("assurance_method", "n_assurance_method")


def _variables(study: Study) -> tuple[str, ...]:
    size = study.terms.formula_size
    return (size, "assurance", "n_assurance", "max_assurance", *_METHODS, "status")


def _floor(study: Study) -> tuple[str, ...]:
    """Name the size for `min_events`, if the study's formula leaves that floor to the search."""
    return ("n_epv",) if "n_epv" in study.power_needs else ()


def _at_observed_rates(inputs: Inputs) -> Inputs:
    """Return the design that takes the pilot's own rates as known."""
    tp, fn, fp, tn = (inputs[name] for name in ("tp", "fn", "fp", "tn"))
    observed = {
        "se": tp / (tp + fn),
        "sp": tn / (tn + fp),
        "prevalence": (tp + fn) / (tp + fn + fp + tn),
    }
    return {**observed, **inputs}


def _over_posteriors(inputs: Inputs) -> tuple[OperatingPoint, Array]:
    """Return evenly weighted points of the posteriors: the tests, and the prevalences."""
    beta = posteriors(inputs)
    se, sp = beta_log_odds(*beta["se"], 0), beta_log_odds(*beta["sp"], 1)
    point = OperatingPoint(expit(se), expit(-se), expit(sp), expit(-sp), expit(se) - expit(-sp))
    return point, inputs.get("prevalence", expit(beta_log_odds(*beta["prevalence"], 2)))


def _averaged_formula(signals: Array, test: core.Plan, n: Array, target: Array) -> Answers:
    """Average Wald's power over these signals at `n`, and find the size where that is on target."""

    def assurance(n: Array, signals: Array) -> Array:
        return upper_power(jnp.sqrt(n) * signals, test).mean()

    def shortfall(log_n: Array, signals: Array) -> Array:
        return assurance(jnp.exp(log_n), signals) - target

    size = jnp.exp(find_root(shortfall, 0.0, jnp.log(MOST_PATIENTS), signals, steps=24))
    size = jnp.where(shortfall(jnp.zeros(()), signals) >= 0, 1, core.round_up(size))
    return {"assurance": assurance(n, signals), "n_assurance": size}


def _formula_kernel(inputs: Inputs, study: Study, averages: bool) -> Answers:
    """Compute the size at the observed rates, the greatest assurance, and the formula's average."""
    name, test = study.terms.formula_size, study.sampling.plan(inputs)
    observed = _at_observed_rates(inputs)
    answers = study.formula(observed, (name, *_floor(study), "status"))
    if "n" in inputs:  # which has an assurance even if the observed rates give no size
        answers["status"] = Status.ok.value
    answers["is possible"] = True
    if study.estimand is None:  # an effect's limits are chance and the null, which posteriors span
        limits = study.slack(study.design(observed, point_of(observed), test)).limits
        answers["is possible"] = limits >= _IMPOSSIBLE
    points, prevalence = _over_posteriors(inputs)
    slack = study.slack(study.design({**inputs, "prevalence": prevalence}, points, test))
    answers["max_assurance"] = jnp.mean(jnp.asarray(slack.aim) > 0, dtype=float)
    if averages and study.estimand is not None:
        signals = signal(study.estimand, core.strata(points, prevalence), test)
        n = inputs.get("n", answers[name])
        answers |= _averaged_formula(signals, test, n, inputs["target"])
    return answers


@dataclass(frozen=True)
class Assurance:
    """A kernel in Python, for one design at a time."""

    study: Study

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        study, inputs = labelled(self.study, labels), as_numbers(inputs)
        method = study.averaged_power_method(as_columns(inputs))
        is_summed, reach = not method.is_simulated, method.reach[0]
        names: tuple[str, ...] = (
            study.terms.formula_size,
            "max_assurance",
            "status",
            "is possible",
            *_floor(study),
        )
        if is_summed:
            names += ("assurance", "n_assurance")
        found = for_each_design(_formula_kernel, names, inputs, 1, study=study, averages=is_summed)
        answers = {name: values[0] for name, values in found.items()}
        if not answers.pop("is possible"):
            blank = dict.fromkeys(_variables(study), np.nan) | dict.fromkeys(_METHODS, Method.none)
            return blank | {"status": Status.out_of_range}
        formula_size = answers[study.terms.formula_size]
        n = inputs.get("n", formula_size)

        # Each true answer is NaN where the method does not reach it.
        truths = {"assurance": np.nan, "n_assurance": np.nan}
        if n <= reach:
            truths["assurance"] = method.power(np.zeros(1, int), np.array([n])).favour[0]
        guess = answers["n_assurance"] if is_summed else np.fmin(formula_size, _LARGEST_GUESS)
        if answers["max_assurance"] > inputs["target"] and not np.isnan(guess):
            start = np.fmax(answers.get("n_epv", 1), 1)
            (truths["n_assurance"],) = method.least_size(inputs["target"], start, guess)
        if is_summed:  # the sum has shown that no size within its reach is enough
            answers["n_assurance"] = np.maximum(guess, reach + 1)

        for name, truth in truths.items():
            by = Method.enumeration if is_summed else Method.simulation
            if np.isnan(truth):
                truth = answers.get(name, np.nan)
                by = Method.none if np.isnan(truth) else Method.formula
            answers |= {name: truth, f"{name}_method": by}
        if np.isnan(answers["n_assurance"]):
            answers["status"] = Status.infeasible
        return answers


def assurance_kernel(study: Study) -> Kernel:
    """Return the kernel of a study's assurance."""
    names = _variables(study)
    return Kernel(Assurance(study), names, Convention.NUMPY_ARRAYS, tile_points=1, chunk_points=64)
