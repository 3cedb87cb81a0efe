"""True power averaged over a pilot's posteriors: a sum with beta-binomial weights."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs, as_numbers
from .._kernels.assurance import VARIABLES, assurance_kernel, expected_design, posteriors
from .._power.averaged import averaged_power
from .._power.distribution import BetaBinomial, TableDistribution
from .._power.judge import Judge
from .._power.method import PowerMethod, Powers, SizeRule, least_size, without
from .._power.scaling import scaled_down, scaled_up
from .._studies.association.methods import cluster_allowance, stand_in_analysis, variance_factor
from .._studies.association.study import Association
from .._vocabulary.flags import Method, Status
from .._vocabulary.inputs import INFLATING, NOT_PLAIN
from ..core import Estimand
from ..core.counts import MAX_N, Binomial
from ..core.estimands import BUILT_IN

_LEFT_OUT = 1e-5
_STEPS_IN_AN_SD = 8  # of the number of events, where it has more values than that
_CONTRAST_REACH = 500  # every table of a user's contrast is visited, and the posteriors are wide


class FirstCrossing(SizeRule):
    """An averaged power is smooth, so a size is enough if it is on target and one fewer is not."""

    _low, _high = 0.0, math.inf  # sizes that are known to be under the target, and on it

    def narrow(self, rows: np.ndarray) -> None:
        """For one design."""
        target, limit, power = self.target[0], self.limit[0], self.method.favour_at
        n = min(self.guess[0], limit)
        low, high = self._low, self._high = (
            (self._low, n) if power(n) >= target else (n, self._high)
        )
        self.start[0], self.found[0] = low + 1, high - low <= 1
        if high == math.inf:
            self.guess[0] = math.ceil(n * (1.1 + 10 * (target - power(n))))
        elif low == 0:
            self.guess[0] = max(math.floor(n / (1.1 + 10 * (power(n) - target))), 1)
        else:
            # A chord, kept off the ends so that both of them move.
            share = np.clip((target - power(low)) / (power(high) - power(low)), 0.05, 0.95)
            self.guess[0] = min(max(round(low + (high - low) * share), low + 1), high - 1)


class AveragedPower(PowerMethod):
    """For one pilot, whose `inputs` are numbers. Only a rejection in the test's favour counts."""

    rule = FirstCrossing

    def __init__(
        self, study: Association, inputs: Inputs, estimand: Estimand, analysis: str
    ) -> None:
        reach = MAX_N if estimand in BUILT_IN or analysis != "wald" else _CONTRAST_REACH
        super().__init__({name: np.atleast_1d(value) for name, value in inputs.items()}, reach)
        beta = posteriors(inputs)
        events: Binomial | BetaBinomial = BetaBinomial(*beta["prevalence"])
        self._doubt = 1 / (sum(beta["prevalence"]) + 1)
        if "prevalence" in inputs:
            known = np.array([inputs["prevalence"]])
            events, self._doubt = Binomial.of(known, 1 - known), 0
        rates = BetaBinomial(*beta["se"]), BetaBinomial(*reversed(beta["sp"]))
        self._tables = TableDistribution(events, *rates)
        self._judge = Judge(analysis, estimand, study.sampling.name, inputs)
        self._known: dict[float, float] = {}

    def favour_at(self, n: float) -> float:
        if n not in self._known:
            p = np.ravel(self._tables.events.p)[0]
            spread = math.sqrt(n * p * (1 - p) * (1 + (n - 1) * self._doubt))
            stride = max(spread // _STEPS_IN_AN_SD, 1)
            self._known[n] = averaged_power(self._judge, self._tables, n, _LEFT_OUT, stride)
        return self._known[n]

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = _LEFT_OUT) -> Powers:
        favour = np.array(list(map(self.favour_at, n.tolist())))
        return Powers(favour, favour * np.nan, np.full(n.size, _LEFT_OUT))


@dataclass(frozen=True)
class TrueAssurance:
    """For one design: the formula's answers, replaced wherever enumeration reaches."""

    study: Association

    def _by_formula(self, inputs: Inputs, estimand: Estimand) -> Answers:
        found = for_each_design(
            assurance_kernel, VARIABLES, inputs, 1, study=self.study, estimand=estimand
        )
        answers: Answers = {name: values[0] for name, values in found.items()}
        for name in ("assurance", "n_assurance"):
            answers[f"{name}_method"] = Method.none if np.isnan(answers[name]) else Method.formula
        return answers

    def _plain(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        answers = self._by_formula(inputs, estimand)
        truth, n = (
            AveragedPower(self.study, inputs, estimand, analysis),
            float(inputs["n"] if "n" in inputs else answers["n_final"]),
        )
        if n <= (reach := truth.reach[0]):
            answers |= {"assurance": truth.favour_at(n), "assurance_method": Method.enumeration}
        if not np.isnan(answers["n_assurance"]):
            (size,) = least_size(truth, inputs["target"], 1, answers["n_assurance"])
            if math.isnan(size):
                answers["n_assurance"] = max(answers["n_assurance"], reach + 1)
            else:
                answers |= {"n_assurance": size, "n_assurance_method": Method.enumeration}
        return answers

    def _scaled(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        """The more cautious of two answers: the formula's, and an equally precise plain study's."""
        as_given = self._by_formula(inputs, estimand)
        n = float(inputs.get("n", as_given["n_final"]))
        expected = {**expected_design(inputs, inputs["target"]), "min_events": 0.0}
        factor = variance_factor(self.study, expected, estimand)
        followed = {**without(inputs, NOT_PLAIN), "n": scaled_down(n, factor)}
        found = self._plain(followed, estimand, stand_in_analysis(inputs, estimand, analysis))
        if factor > 1:
            formula = as_given
            if inputs.get("design_effect", 1) < 1:  # which cannot be verified
                formula = self._by_formula({**inputs, "design_effect": 1.0, "n": n}, estimand)
            more = cluster_allowance(self.study, expected, estimand=estimand, analysis=analysis)
            found = _more_cautious(formula, found, factor * more)
        status = Status.infeasible if np.isnan(found["n_assurance"]) else as_given["status"]
        return {**found, "n_final": as_given["n_final"], "status": status}

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        inputs = as_numbers(inputs)
        is_plain = not inputs.get("censoring") and inputs.keys().isdisjoint(INFLATING)
        return (self._plain if is_plain else self._scaled)(inputs, estimand, analysis)


def _more_cautious(formula: Answers, plain: Answers, factor: float) -> Answers:
    """The formula's answers, unless the plain study's promise less. `factor` scales its size."""
    found = dict(formula)
    if plain["assurance"] < formula["assurance"]:
        found |= {"assurance": plain["assurance"], "assurance_method": Method.scaling}
    if (size := scaled_up(plain["n_assurance"], factor)) > formula["n_assurance"]:
        found |= {"n_assurance": size, "n_assurance_method": Method.scaling}
    return found
