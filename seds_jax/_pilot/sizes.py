"""The size to plan with when Se and Sp come from a pilot, and so are not known."""

import math
from typing import Any

import numpy as np

from .._engine.problem import Inputs
from .._kernels.assurance import posteriors
from .._power.method import least_size
from .._power.scaling import scaled_up
from .._searches.assurance import AveragedPower
from .._studies.association.methods import cluster_allowance, stand_in_analysis, variance_factor
from .._studies.association.study import Association
from .._studies.goals.study import Goals
from .._studies.verification import true_power_at, verified_sizes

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


def _for_an_effect(
    study: Association, inputs: Inputs, posterior: Inputs, drawn: Inputs, **labels: Any
) -> tuple[Any, ...]:
    """The verified size with its power, the size that is assured, and each drawn design's own."""
    estimand, n, target = labels["estimand"], inputs["n"], inputs["power"]
    (n_verified,), _ = verified_sizes(study, inputs, not math.isnan(n), **labels)
    _, (power,), _, (mcse,) = study.true_power(inputs, **labels).at(n_verified)
    analysis = stand_in_analysis(inputs, estimand, labels["analysis"])
    averaged = AveragedPower(study, posterior, estimand, analysis)
    (assured,) = least_size(averaged, target, math.nan if math.isnan(n) else 1, n)
    # Only a plain study's tables can be enumerated, so the size grows as the verified one does.
    factor = variance_factor(study, inputs, estimand) * cluster_allowance(study, inputs, **labels)
    assured = scaled_up(assured, factor)
    found = study.closed_forms(estimand, drawn, *_SIZED)
    needed = np.where(found["effect"] > inputs.get("null", 0), found["n_final"], np.inf)
    return n_verified, power, mcse, assured, needed


def _for_goals(study: Goals, inputs: Inputs, posterior: Inputs, drawn: Inputs) -> tuple[Any, ...]:
    """The same."""
    from .._searches.goals import SimulatedAssurance  # which needs SciPy

    (n_verified,), _ = verified_sizes(study, inputs)
    (power,) = true_power_at(study, {**inputs, "n": n_verified})
    assured = SimulatedAssurance(study, posterior).size_for(inputs["power"], inputs)
    needed = np.nan_to_num(formula_sizes(study, drawn), nan=np.inf)
    return n_verified, power, math.nan, assured, needed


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
    events, others = classes
    tp, tn = events * se, others * sp
    counts = {"tp": tp, "fn": events - tp, "fp": others - tn, "tn": tn, "prior": _PRIOR}
    fixed = {name: value for name, value in inputs.items() if known or name != "prevalence"}
    random = np.random.default_rng(0)
    drawn = {name: random.beta(a, b, _DRAWS) for name, (a, b) in posteriors(counts).items()}
    given = inputs, {**counts, **fixed}, {**drawn, **fixed, "se": drawn["se"], "sp": drawn["sp"]}
    n_verified, power, mcse, assured, needed = (
        _for_goals(study, *given)
        if isinstance(study, Goals)
        else _for_an_effect(study, *given, **labels)
    )
    low, high = np.quantile(needed, [0.025, 0.975], method="nearest")
    recommended = np.maximum(assured, n if np.isnan(n_verified) else n_verified)
    values = recommended, low, np.ceil(high * np.fmax(n_verified / n, 1)), n_verified, power, mcse
    return dict(zip(_VARIABLES, map(float, values), strict=True))
