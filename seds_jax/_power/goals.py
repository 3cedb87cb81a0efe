"""Performance goals by exact binomial tests, summed over a cohort's random numbers."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc, gammaln, logit, ndtri

from .._engine.call import for_each_design
from .._kernels.common import Answers
from .._kernels.goals import RATES, goals_in
from .._vocabulary.flags import Status
from ..core.analysis import pseudo_count
from ..core.counts import LEFT_OUT, MAX_N, count_window
from ..core.precision import log_lr_variance
from ..core.sampled import cases_among
from ..core.table import Strata
from .designs import enrolment
from .runs import least_run

EXACT = ("n_exact", "n_exact_power", "n_exact_cases", "n_exact_enrol", "exact_power")
MOST_PATIENTS = 200_000
_BLOCK = 256


def _likely(trials: int, p: float) -> tuple[np.ndarray, np.ndarray]:
    low, high = count_window(np.array(float(trials)), p, p, math.log(6 / LEFT_OUT))
    k = np.arange(int(low), int(high) + 1)
    ways = gammaln(trials + 1) - gammaln(k + 1) - gammaln(trials - k + 1)
    return k, np.exp(ways + k * math.log(p) + (trials - k) * math.log1p(-p))


@functools.lru_cache(maxsize=4096)
def _most_that_fail(goal: float, tail: float, block: int) -> np.ndarray:
    """For a block of numbers of trials, the most successes that are not significant."""
    m = block * _BLOCK + np.arange(_BLOCK)
    k = np.clip(m * goal - ndtri(tail) * np.sqrt(m * goal * (1 - goal)), 0, m).astype(int)
    level = tail * (1 + 1e-9)  # a p-value may equal its level exactly
    while (move := 1 * (bdtrc(k, m, goal) > level) - (bdtrc(k - 1, m, goal) <= level)).any():
        k += move
    return k


def _binomial_test(rate: float, goal: float, tail: float) -> Callable[[np.ndarray], np.ndarray]:
    """The power of the exact test, as a function of the number of trials."""

    @functools.cache
    def block(number: int) -> np.ndarray:
        return bdtrc(_most_that_fail(goal, tail, number), number * _BLOCK + np.arange(_BLOCK), rate)

    def power(trials: np.ndarray) -> np.ndarray:
        first, last = trials.min() // _BLOCK, trials.max() // _BLOCK
        return np.concatenate(list(map(block, range(first, last + 1))))[trials - first * _BLOCK]

    return power


class _Study:
    def __init__(self, design: Mapping[str, float]) -> None:
        self._design, self._tail = design, design["alpha"] / design["sides"]
        self.ratio, self._goals = design.get("case_control"), goals_in(design)
        self._tests = {
            name: _binomial_test(design[name], design[f"{name}_goal"], self._tail)
            for name in self._goals
        }
        self._predictive = self._goals[0] in ("ppv", "npv")
        self.limit = MAX_N if self.ratio and self._predictive else MOST_PATIENTS

    def _given(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The power with so many cases and non-cases, or test-positives and test-negatives."""
        trials = {"se": first, "ppv": first, "sp": second, "npv": second}
        return np.prod([test(trials[name]) for name, test in self._tests.items()], axis=0)

    def fixed(self, cases: int, controls: int) -> float:
        design = self._design
        if not self._predictive:
            return float(self._given(np.array([cases]), np.array([controls]))[0])
        (tp, by_tp), (tn, by_tn) = _likely(cases, design["se"]), _likely(controls, design["sp"])
        cells = np.array(
            np.broadcast_arrays(tp[:, None], controls - tn, cases - tp[:, None], tn), float
        )
        cells += pseudo_count(*cells)
        table, passes = Strata(*cells, *[None] * 5), cases > 0 < controls
        odds = logit(design["prevalence"]) + np.log((table.fp + table.tn) / (table.tp + table.fn))
        logits = {
            "ppv": np.log(table.tp / table.fp) + odds,
            "npv": np.log(table.tn / table.fn) - odds,
        }
        for name in self._goals:
            reach = -ndtri(self._tail) * np.sqrt(log_lr_variance(table, positive=name == "ppv"))
            passes = passes & (logits[name] - reach > logit(design[f"{name}_goal"]))
        return float(by_tp @ passes @ by_tn)

    def power(self, n: int) -> float:
        if self.ratio:
            cases = int(cases_among(n, self.ratio))
            return self.fixed(cases, n - cases)
        p, se, sp = (self._design[name] for name in ("prevalence", "se", "sp"))
        first, chances = _likely(n, p * se + (1 - p) * (1 - sp) if self._predictive else p)
        return float(chances @ self._given(first, n - first))

    def least(self, guess: float) -> tuple[float, float, float]:
        """The exact size, its power and its cases. The run counts cases if they are fixed."""
        target, ratio = self._design["power"], self.ratio or 0

        def size(k: float) -> int:
            return int(k) + math.ceil(k * ratio - 1e-9)

        jag, each = min(0.1, 3 * (1 - target), target / 2), 1 + ratio
        near, most = 1.5 * guess / each, self.limit / each
        k = least_run(lambda k: self.power(size(k)), target, 1, near, most, jag)
        if math.isnan(k):
            return k, k, k
        n = size(k)
        return n, self.power(n), cases_among(n, ratio) if ratio else n * self._design["prevalence"]


@dataclass(frozen=True)
class ExactGoals:
    """Adds the exact results to those of a `formula` kernel."""

    formula: Callable[..., Answers]
    variables: tuple[str, ...]

    def __call__(self, inputs: Mapping[str, Any]) -> Answers:
        names = dict.fromkeys((*(n for n in self.variables if n not in EXACT), *RATES, "n_goals"))
        found = for_each_design(self.formula, tuple(names), inputs)
        status, columns = found["status"], {**inputs, **found}
        found |= {name: np.full(status.size, np.nan) for name in EXACT}
        for row in np.flatnonzero(np.isin(status, (Status.ok, Status.at_bound, Status.infeasible))):
            design = {name: float(values[row]) for name, values in columns.items()}
            if not all(0 < design[rate] < 1 for rate in RATES):
                continue
            study, n = _Study(design), design.get("n", design["n_goals"])
            if n <= study.limit:
                found["exact_power"][row] = study.power(int(n))
            if status[row] != Status.infeasible and any(
                n.startswith("n_exact") for n in self.variables
            ):
                if design["n_goals"] <= study.limit:
                    for name, value in zip(EXACT, study.least(design["n_goals"]), strict=False):
                        found[name][row] = value
                if np.isnan(found["n_exact"][row]):
                    status[row] = Status.too_large
        return {**found, "n_exact_enrol": enrolment(found["n_exact"], inputs["dropout"])}
