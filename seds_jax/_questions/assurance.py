"""True power averaged over a pilot's posteriors: by a sum where one applies, and else simulated."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.call import for_each_design
from .._engine.problem import Answers, Inputs, as_numbers
from .._power.method import PowerMethod, Powers, SizeRule, as_columns, least_size
from .._power.simulator import Experiment, Simulation
from .._power.table_sum.distribution import BetaBinomial, TableDistribution
from .._power.table_sum.judge import Judge
from .._power.table_sum.posterior import averaged_power
from .._studies.association.study import Association
from .._studies.goals.study import Goals
from .._studies.patients import needs_patients
from .._vocabulary.flags import Method, Status
from ..core import Estimand
from ..core.counts import MAX_N, Binomial
from ..core.estimands import BUILT_IN
from ..core.posterior import posteriors
from .smooth_assurance import VARIABLES, assurance_kernel, goals_kernel

_LEFT_OUT = 1e-5
_STEPS_IN_AN_SD = 8  # of the number of events, where it has more values than that
_FIRST_GUESS = 10_000  # at most; the observed rates may be all but at their goals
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
        super().__init__(as_columns(inputs), reach)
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


def simulated_size(
    experiment: Experiment, inputs: Inputs, target: float, guess: float, start: float = 1
) -> float:
    """For one design: the least size whose chance of success is clearly on target, or NaN.

    If the `inputs` have a pilot's counts, that chance is averaged over its posteriors.
    """
    (size,) = least_size(Simulation(experiment, as_columns(inputs)), target, start, guess)
    return float(size)


def _simulated(experiment: Experiment, inputs: Inputs, answers: Answers, n: float) -> Answers:
    """The formula's `answers`, with the assurance at `n` and `n_assurance` by simulation."""
    truth = Simulation(experiment, as_columns(inputs))
    (assurance,) = truth.power(np.zeros(1, int), np.array([n])).favour
    start = 1 if answers["max_assurance"] > inputs["target"] else np.nan
    size = simulated_size(experiment, inputs, inputs["target"], answers["n_assurance"], start)
    found: Answers = {"assurance": assurance, "n_assurance": size}
    methods = {
        f"{name}_method": Method.none if np.isnan(value) else Method.simulation
        for name, value in found.items()
    }
    status = Status.infeasible if np.isnan(size) else answers["status"]
    return {**answers, **found, **methods, "status": status}


def _by_formula(kernel: Any, names: tuple[str, ...], inputs: Inputs, **labels: Any) -> Answers:
    found = for_each_design(kernel, names, inputs, 1, **labels)
    return {name: values[0] for name, values in found.items()}


@dataclass(frozen=True)
class TrueAssurance:
    """For one design: the formula's answers, replaced wherever a sum or a simulation reaches."""

    study: Association

    def __call__(self, inputs: Inputs, estimand: Estimand, analysis: str) -> Answers:
        inputs = as_numbers(inputs)
        answers = _by_formula(
            assurance_kernel, VARIABLES, inputs, study=self.study, estimand=estimand
        )
        n = float(inputs["n"] if "n" in inputs else answers["n_final"])
        if needs_patients(as_columns(inputs)).any():
            experiment = self.study.experiment(estimand=estimand, analysis=analysis)
            return _simulated(experiment, inputs, answers, n)
        for name in ("assurance", "n_assurance"):
            answers[f"{name}_method"] = Method.none if np.isnan(answers[name]) else Method.formula
        truth = AveragedPower(self.study, inputs, estimand, analysis)
        if n <= (reach := truth.reach[0]):
            answers |= {"assurance": truth.favour_at(n), "assurance_method": Method.enumeration}
        if not np.isnan(answers["n_assurance"]):
            (size,) = least_size(truth, inputs["target"], 1, answers["n_assurance"])
            if math.isnan(size):
                answers["n_assurance"] = max(answers["n_assurance"], reach + 1)
            else:
                answers |= {"n_assurance": size, "n_assurance_method": Method.enumeration}
        return answers


@dataclass(frozen=True)
class GoalsAssurance:
    """For one design: the simulated chance of meeting every goal."""

    study: Goals

    def __call__(self, inputs: Inputs) -> Answers:
        inputs, names = as_numbers(inputs), ("n_goals", "max_assurance", "status")
        answers = _by_formula(goals_kernel, names, inputs, study=self.study)
        answers["n_assurance"] = np.fmin(answers["n_goals"], _FIRST_GUESS)
        n = float(inputs["n"] if "n" in inputs else answers["n_goals"])
        return _simulated(self.study.experiment(), inputs, answers, n)
