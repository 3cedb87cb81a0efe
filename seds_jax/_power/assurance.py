"""True power averaged over a pilot's posteriors: the same sum, with beta-binomial weights."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._engine.call import for_each_design
from .._kernels.assurance import VARIABLES, assurance_kernel
from .._kernels.common import Answers
from .._vocabulary.flags import Method
from .._vocabulary.inputs import INFLATING
from ..core import Estimand
from ..core.counts import MAX_N, Binomial
from ..core.estimands import BUILT_IN
from .cohort import BetaBinomial, Cohort
from .curve import power_curves
from .judge import Judge

_LEFT_OUT = 1e-5
_STEPS_IN_AN_SD = 8  # of the number of events, where it has more values than that
_CONTRAST_REACH = 500  # every table of a user's contrast is visited, and the posteriors are wide


class Assurance:
    """For one pilot: `inputs` are numbers."""

    def __init__(self, inputs: Mapping[str, Any], estimand: Estimand, analysis: str) -> None:
        tp, fn, fp, tn, prior = (inputs[name] for name in ("tp", "fn", "fp", "tn", "prior"))
        events: Binomial | BetaBinomial = BetaBinomial(tp + fn + prior, fp + tn + prior)
        self._doubt = 1 / (tp + fn + fp + tn + 2 * prior + 1)
        if "prevalence" in inputs:
            known = np.array([inputs["prevalence"]])
            events, self._doubt = Binomial.of(known, 1 - known), 0
        rates = BetaBinomial(tp + prior, fn + prior), BetaBinomial(fp + prior, tn + prior)
        self._cohort, self._judge = Cohort(events, *rates), Judge(analysis, estimand, inputs)
        self.reach = MAX_N if estimand in BUILT_IN or analysis != "wald" else _CONTRAST_REACH
        self.at = functools.cache(self._at)

    def _at(self, n: float) -> float:
        """The chance of a rejection in the test's favour."""
        p = np.ravel(self._cohort.events.p)[0]
        spread = math.sqrt(n * p * (1 - p) * (1 + (n - 1) * self._doubt))
        stride = max(spread // _STEPS_IN_AN_SD, 1)
        found = power_curves(self._judge, self._cohort, np.array([n], float), 1, _LEFT_OUT, stride)
        return float(found.favour[0, 0])

    def size(self, target: float, guess: float) -> float:
        """A size that is on target when one fewer is not; NaN if there is none within reach."""
        low, high, n = 0.0, math.inf, min(guess, self.reach)
        while high - low > 1:
            low, high = (low, n) if self.at(n) >= target else (n, high)
            if low == self.reach:
                return math.nan
            if high == math.inf:
                n = min(math.ceil(n * (1.1 + 10 * (target - self.at(n)))), self.reach)
            elif low == 0:
                n = math.floor(n / (1.1 + 10 * (self.at(n) - target)))
                n = max(n, 1)
            else:
                # A chord, kept off the ends so that both of them move.
                share = (target - self.at(low)) / (self.at(high) - self.at(low))
                n = min(
                    max(round(low + (high - low) * min(max(share, 0.05), 0.95)), low + 1), high - 1
                )
        return high


def true_assurance(inputs: Mapping[str, Any], estimand: Estimand, analysis: str) -> Answers:
    """For one design: the formula's answers, replaced wherever enumeration reaches."""
    inputs = {name: float(np.ravel(value)[0]) for name, value in inputs.items()}
    found = for_each_design(assurance_kernel, VARIABLES, inputs, 1, estimand=estimand)
    answers: Answers = {name: values[0] for name, values in found.items()}
    for name in ("assurance", "n_assurance"):
        answers[f"{name}_method"] = Method.none if np.isnan(answers[name]) else Method.formula
    if inputs.get("censoring") or inputs.keys() & set(INFLATING):
        return answers
    truth, n = (
        Assurance(inputs, estimand, analysis),
        inputs["n"] if "n" in inputs else answers["n_final"],
    )
    if n <= truth.reach:
        answers |= {"assurance": truth.at(n), "assurance_method": Method.enumeration}
    if not np.isnan(answers["n_assurance"]):
        size = truth.size(inputs["target"], answers["n_assurance"])
        if math.isnan(size):
            answers["n_assurance"] = max(answers["n_assurance"], truth.reach + 1)
        else:
            answers |= {"n_assurance": size, "n_assurance_method": Method.enumeration}
    return answers
