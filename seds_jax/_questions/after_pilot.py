"""The size to plan with when Se and Sp come from a pilot, and so are not known."""

import math
from typing import Any

import numpy as np

from .._engine.problem import Inputs
from .._power.columns import as_columns, without
from .._studies.study import Study, formula_at, true_power
from .._studies.verification import verified_sizes
from .._vocabulary.inputs import COUNTS
from ..core.posterior import posteriors

_VARIABLES = (
    *("recommended_n", "recommended_n_low", "recommended_n_high"),
    *("corrected_n_verified", "corrected_power", "corrected_power_mcse"),
)
_DRAWS = 1 << 14  # from the posteriors, of which 400 lie beyond each end of a 95% interval
_PRIOR = 1.0  # uniform, as is the default of `assurance`
_PLAN = ("alpha", "sides", "power")  # their normal quantiles cost more than the rest of a formula


def lasting_random(seed: int) -> np.random.RandomState:
    """Return draws that NumPy keeps the same in every version, as it does not a Generator's."""
    return np.random.RandomState(np.random.PCG64(seed))


def formula_sizes(study: Study, inputs: Inputs) -> np.ndarray:
    """Return the formula's size for designs with one plan; NaN where no study would succeed."""
    size = study.terms.formula_size
    if study.estimand is None:
        return formula_at(study, inputs, size, width=4096, shared=_PLAN)[size]
    found = formula_at(study, inputs, "effect", size, width=4096, shared=_PLAN)
    return np.where(found["effect"] > inputs.get("null", 0), found[size], np.nan)


def with_posteriors(design: Inputs, classes: Any, is_prevalence_known: bool) -> dict[str, float]:
    """Return the design with a pilot's counts in place of its rates.

    `classes` are the pilot's numbers with and without the event, which those rates divide.
    """
    events, others = classes
    tp, tn = events * design["se"], others * design["sp"]
    counts = {"tp": tp, "fn": events - tp, "fp": others - tn, "tn": tn, "prior": _PRIOR}
    uncertain = ["se", "sp"] if is_prevalence_known else ["se", "sp", "prevalence"]
    return counts | without(design, uncertain)


def assured_size(study: Study, pilot: Inputs, guess: float, start: float = 1) -> float:
    """Find the least size whose power, averaged over a design's posteriors, is on target."""
    method = study.averaged_power_method(as_columns(pilot))
    return float(method.least_size(pilot["power"], start, guess)[0])


def sizes_after_pilot(
    study: Study, inputs: dict[str, float], classes: Any, is_prevalence_known: bool
) -> dict[str, float]:
    """Compute `recommended_n`, its interval, and the size that the corrected rates would need.

    `inputs` has the bootstrap-corrected rates, and as `n` the formula's size for them. The size
    recommended has its power on average over the posteriors, and is at least the one that is
    verified at the corrected rates. The interval is that of the size that the true rates need.
    """
    n = inputs["n"]
    if not (0 < inputs["se"] < 1 and 0 < inputs["sp"] < 1):
        return dict.fromkeys(_VARIABLES, math.nan)
    (n_verified,) = verified_sizes(study, inputs, wanted=not math.isnan(n))
    truth = true_power(study, inputs)
    _, (power,), _, (mcse,) = truth.at(n_verified)
    if not truth.is_simulated(truth.method_at(n_verified)).any():
        mcse = math.nan

    pilot = with_posteriors(inputs, classes, is_prevalence_known)
    assured = math.nan if math.isnan(n) else assured_size(study, pilot, n)
    recommended = np.maximum(assured, n if np.isnan(n_verified) else n_verified)

    random = lasting_random(0)
    drawn = {name: random.beta(a, b, _DRAWS) for name, (a, b) in posteriors(pilot).items()}
    needed = formula_sizes(study, {**drawn, **without(pilot, [*COUNTS, "prior"])})
    low, high = np.quantile(np.nan_to_num(needed, nan=np.inf), [0.025, 0.975], method="nearest")
    high = np.ceil(high * np.fmax(n_verified / n, 1))  # as the formula falls short, so may this
    values = recommended, low, high, n_verified, power, mcse
    return dict(zip(_VARIABLES, map(float, values), strict=True))
