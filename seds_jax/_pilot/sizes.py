"""The size to plan with when Se and Sp come from a pilot, and so are not known."""

import math
from typing import Any

import numpy as np

from .._power.method import least_size
from .._searches.assurance import AveragedPower
from .._studies.association.study import Association
from .._vocabulary.inputs import INFLATING
from ..core import Estimand

_VARIABLES = (
    *("recommended_n", "recommended_n_low", "recommended_n_high"),
    *("corrected_n_verified", "corrected_power", "corrected_power_mcse"),
)
SIZED = ("effect", "variance", "n_final")  # always asked for together, so one program serves
_DRAWS = 1 << 14
_PRIOR = 1.0


def sizes_after_pilot(
    study: Association,
    estimand: Estimand,
    analysis: str,
    inputs: dict[str, float],
    classes: Any,
    known: bool,
) -> dict[str, float]:
    """`inputs` has the bootstrap-corrected rates, and as `n` the formula's size for them.

    `classes` are the pilot's numbers with and without the event, which leave the prevalence
    uncertain unless it is `known`. The size recommended is the one whose true power, averaged
    over the posteriors, is on target; and at least the one that is verified at the corrected
    rates. The interval is that of the size that the true rates need.
    """
    se, sp, n, target = (inputs[name] for name in ("se", "sp", "n", "power"))
    if not (0 < se < 1 and 0 < sp < 1):
        return dict.fromkeys(_VARIABLES, math.nan)
    plain = {name: value for name, value in inputs.items() if name not in (*INFLATING, "censoring")}
    truth = study.true_power(inputs, estimand=estimand, analysis=analysis)
    verified = truth.least_size(target, n)
    (n_verified,), (_, (power,), _, (mcse,)) = verified.n, truth.by(verified.method, verified.n)
    events, others = classes
    tp, tn = events * se, others * sp
    counts = {"tp": tp, "fn": events - tp, "fp": others - tn, "tn": tn, "prior": _PRIOR}
    fixed = {name: value for name, value in inputs.items() if known or name != "prevalence"}
    posterior = AveragedPower(study, {**counts, **fixed}, estimand, analysis)
    (assured,) = least_size(posterior, target, math.nan if math.isnan(n) else 1, n)
    if plain != inputs:
        # Tables cannot be enumerated then, so the size grows as the variance does.
        before, after = (
            study.closed_forms(estimand, each, *SIZED)["variance"][0] for each in (plain, inputs)
        )
        assured = np.ceil(assured * after / before)

    random = np.random.default_rng(0)
    pairs = {"se": (tp, events - tp), "sp": (tn, others - tn), "prevalence": (events, others)}
    drawn = {name: random.beta(a + _PRIOR, b + _PRIOR, _DRAWS) for name, (a, b) in pairs.items()}
    found = study.closed_forms(
        estimand, {**drawn, **fixed, "se": drawn["se"], "sp": drawn["sp"]}, *SIZED
    )
    needed = np.where(found["effect"] > inputs.get("null", 0), found["n_final"], np.inf)
    low, high = np.quantile(needed, [0.025, 0.975], method="nearest")
    recommended = np.maximum(assured, np.fmax(n_verified, n))
    values = recommended, low, np.ceil(high * np.fmax(n_verified / n, 1)), n_verified, power, mcse
    return dict(zip(_VARIABLES, map(float, values), strict=True))
