"""The size to plan with when Se and Sp come from a pilot, and so are not known."""

import math

import numpy as np

from .._engine.call import evaluate
from .._kernels.design import DesignKernel
from .assurance import Assurance
from .designs import verified_size
from .simulated import Planned

VARIABLES = (
    *("recommended_n", "recommended_n_low", "recommended_n_high"),
    *("corrected_n_verified", "corrected_power", "corrected_power_mcse"),
)
_DRAWS = 1 << 14
_PRIOR = 1.0


def sizes_after_pilot(
    study: Planned, classes: tuple[float, float], min_events: float, known_prevalence: bool
) -> dict[str, float]:
    """`study` has the bootstrap-corrected rates and the formula's size for them.

    `classes` are the pilot's numbers with and without the event. The size recommended is the one
    whose true power, averaged over the rates' posteriors, is on target; and at least the one that
    is verified at the corrected rates. The interval is that of the size that the true rates need.
    """
    if not (0 < study.se < 1 and 0 < study.sp < 1):
        return dict.fromkeys(VARIABLES, math.nan)
    verified, (events, others) = verified_size(study), classes
    tp, tn = events * study.se, others * study.sp
    counts = {"tp": tp, "fn": events - tp, "fp": others - tn, "tn": tn, "prior": _PRIOR}
    test = {name: getattr(study, name) for name in ("power", "alpha", "sides", "null")}

    def formula(**inputs: object) -> dict[str, np.ndarray]:
        names = ("effect", "variance", "n_final")
        inputs = {**test, "min_events": min_events, "censoring": study.censoring, **inputs}
        if not study.censoring:
            del inputs["censoring"]
        return evaluate(DesignKernel(names), names, inputs, 4096, estimand=study.estimand)

    fixed = {"prevalence": study.prevalence} if known_prevalence else {}
    posterior = Assurance({**counts, **test, **fixed}, study.estimand, study.analysis)
    assured = math.nan if math.isnan(study.n) else posterior.size(study.power, study.n)
    if study.censoring:
        # Tables cannot be enumerated then, so the size grows as the variance does.
        rates = {"se": study.se, "sp": study.sp, "prevalence": study.prevalence}
        followed, censored = formula(**rates, censoring=[0, study.censoring])["variance"]
        assured = np.ceil(assured * censored / followed)

    random = np.random.default_rng(0)
    pairs = {"se": (tp, events - tp), "sp": (tn, others - tn), "prevalence": (events, others)}
    drawn = {name: random.beta(a + _PRIOR, b + _PRIOR, _DRAWS) for name, (a, b) in pairs.items()}
    found = formula(**{**drawn, **fixed})
    needed = np.where(found["effect"] > study.null, found["n_final"], np.inf)
    low, high = np.quantile(needed, [0.025, 0.975], method="nearest")
    raised = np.fmax(verified.n / study.n, 1)
    recommended = np.maximum(assured, np.fmax(verified.n, study.n))
    values = recommended, low, np.ceil(high * raised), *verified
    return dict(zip(VARIABLES, map(float, values), strict=True))
