"""The size to plan with when Se and Sp come from a pilot, and so are not known."""

import math
from typing import Any

import numpy as np

from .._engine.problem import Inputs
from .._power.method import as_columns, least_size, without
from .._questions.assurance import AveragedPower, simulated_size
from .._studies.association.study import Association
from .._studies.goals.study import Goals
from .._studies.patients import needs_patients
from .._studies.verification import verified_sizes
from .._vocabulary.inputs import COUNTS
from ..core.posterior import posteriors
from .sample import lasting_random

_VARIABLES = (
    *("recommended_n", "recommended_n_low", "recommended_n_high"),
    *("corrected_n_verified", "corrected_power", "corrected_power_mcse"),
)
_SIZED = ("effect", "n_final")  # always asked for together, so one program serves
_DRAWS = 1 << 14
_PRIOR = 1.0


def formula_sizes(study: Association | Goals, inputs: Inputs, **labels: Any) -> np.ndarray:
    if isinstance(study, Goals):
        return study.formula_at(inputs, "n_goals")["n_goals"]
    return study.closed_forms(labels["estimand"], inputs, *_SIZED)["n_final"]


def _assured(study: Association | Goals, pilot: Inputs, guess: float, **labels: Any) -> float:
    """The least size whose true power, averaged over the pilot's posteriors, is on target."""
    if isinstance(study, Goals) or needs_patients(as_columns(pilot)).any():
        return simulated_size(study.experiment(**labels), pilot, pilot["power"], guess)
    (size,) = least_size(AveragedPower(study, pilot, **labels), pilot["power"], 1, guess)
    return float(size)


def _needed(study: Association | Goals, drawn: Inputs, **labels: Any) -> np.ndarray:
    """The formula's size for each drawn design; infinite where no study would succeed."""
    if isinstance(study, Goals):
        return np.nan_to_num(formula_sizes(study, drawn), nan=np.inf)
    found = study.closed_forms(labels["estimand"], drawn, *_SIZED)
    return np.where(found["effect"] > drawn.get("null", 0), found["n_final"], np.inf)


def with_posteriors(design: Inputs, classes: Any, is_known: bool) -> dict[str, float]:
    """The design, with the counts that its rates give a pilot's two `classes` in their place.

    The prevalence stays if it `is_known`.
    """
    events, others = classes
    tp, tn = events * design["se"], others * design["sp"]
    counts = {"tp": tp, "fn": events - tp, "fp": others - tn, "tn": tn, "prior": _PRIOR}
    return counts | without(design, ["se", "sp"] if is_known else ["se", "sp", "prevalence"])


def sizes_after_pilot(
    study: Association | Goals, inputs: dict[str, float], classes: Any, known: bool, **labels: Any
) -> dict[str, float]:
    """`inputs` has the bootstrap-corrected rates, and as `n` the formula's size for them.

    `classes` are the pilot's numbers with and without the event, which leave the prevalence
    uncertain unless it is `known`. The size recommended is the one whose true power, averaged
    over the posteriors, is on target; and at least the one that is verified at the corrected
    rates. The interval is that of the size that the true rates need.
    """
    se, sp, n = (inputs[name] for name in ("se", "sp", "n"))
    if not (0 < se < 1 and 0 < sp < 1):
        return dict.fromkeys(_VARIABLES, math.nan)
    pilot, random = with_posteriors(inputs, classes, known), lasting_random(0)
    drawn = {name: random.beta(a, b, _DRAWS) for name, (a, b) in posteriors(pilot).items()}
    (n_verified,), _ = verified_sizes(study, inputs, not math.isnan(n), **labels)
    truth = study.true_power(inputs, **labels)
    _, (power,), _, (mcse,) = truth.at(n_verified)
    if not truth.is_simulated(truth.method_at(n_verified)).any():
        mcse = math.nan
    assured = math.nan if math.isnan(n) else _assured(study, pilot, n, **labels)
    needed = _needed(study, {**drawn, **without(pilot, [*COUNTS, "prior"])}, **labels)
    low, high = np.quantile(needed, [0.025, 0.975], method="nearest")
    recommended = np.maximum(assured, n if np.isnan(n_verified) else n_verified)
    values = recommended, low, np.ceil(high * np.fmax(n_verified / n, 1)), n_verified, power, mcse
    return dict(zip(_VARIABLES, map(float, values), strict=True))
