"""Performance goals by exact binomial tests, summed over a cohort's random numbers."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import bdtrc, ndtri

from ..._power.distribution import likely_counts
from ..._power.method import Columns
from ..._power.sums import SeparateSums
from ...core.analysis import TIE
from ...core.sampled import cases_among
from .terms import goals_in
from .verdict import is_predictive, meets_logit_tests

_BLOCK = 256
_Test = Callable[[np.ndarray], np.ndarray]


@functools.lru_cache(maxsize=4096)
def _most_that_fail(goal: float, tail: float, block: int) -> np.ndarray:
    """For a block of numbers of trials, the most successes that are not significant."""
    m = block * _BLOCK + np.arange(_BLOCK)
    k = np.clip(m * goal - ndtri(tail) * np.sqrt(m * goal * (1 - goal)), 0, m).astype(int)
    level = tail * TIE
    while (move := 1 * (bdtrc(k, m, goal) > level) - (bdtrc(k - 1, m, goal) <= level)).any():
        k += move
    return k


def _binomial_test(rate: float, goal: float, tail: float) -> _Test:
    """The power of the exact test, as a function of the number of trials."""

    @functools.cache
    def block(number: int) -> np.ndarray:
        return bdtrc(_most_that_fail(goal, tail, number), number * _BLOCK + np.arange(_BLOCK), rate)

    def power(trials: np.ndarray) -> np.ndarray:
        first, last = trials.min() // _BLOCK, trials.max() // _BLOCK
        return np.concatenate(list(map(block, range(first, last + 1))))[trials - first * _BLOCK]

    return power


class _GoalSums(SeparateSums):
    def __init__(self, designs: Columns, reach: int) -> None:
        super().__init__(designs, reach)
        self._tests = functools.cache(self._binomial_tests)

    def jag(self, target: np.ndarray) -> np.ndarray:
        return np.minimum(0.1, np.minimum(3 * (1 - target), target / 2))

    def _binomial_tests(self, row: int) -> dict[str, _Test]:
        design = self.design(row)
        tail = design["alpha"] / design["sides"]
        return {
            name: _binomial_test(design[name], design[f"{name}_goal"], tail)
            for name in goals_in(design)
        }

    def given(self, row: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The power with so many cases and non-cases, or test-positives and test-negatives."""
        trials = {"se": first, "ppv": first, "sp": second, "npv": second}
        return np.prod([test(trials[name]) for name, test in self._tests(row).items()], axis=0)


class CohortGoalSums(_GoalSums):
    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        design = self.design(row)
        p, se, sp = (design[name] for name in ("prevalence", "se", "sp"))
        first, chances = likely_counts(
            n, p * se + (1 - p) * (1 - sp) if is_predictive(design) else p
        )
        power = float(chances @ self.given(row, first, n - first))
        return power, power, 0.0


class CaseControlGoalSums(_GoalSums):
    """A run on target counts cases."""

    def __init__(self, designs: Columns, reach: int) -> None:
        super().__init__(designs, reach)
        self.patients_per_step = 1 + designs["controls_per_case"]

    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        design = self.design(row)
        cases = int(cases_among(n, design["controls_per_case"]))
        if is_predictive(design):
            tp, by_tp = likely_counts(cases, design["se"])
            tn, by_tn = likely_counts(n - cases, design["sp"])
            cells = np.broadcast_arrays(tp[:, None], n - cases - tn, cases - tp[:, None], tn)
            power = float(by_tp @ meets_logit_tests(cells, design, self.critical[row]) @ by_tn)
        else:
            power = float(self.given(row, np.array([cases]), np.array([n - cases]))[0])
        return power, power, 0.0
