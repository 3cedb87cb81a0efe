"""Performance goals by binomial tests, summed over a cohort's random numbers."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, ndtri

from ..._power.class_sum import BLOCK, SHARE_OF_MISSES, BinomialSuccess, divergence
from ..._power.method import Columns
from ..._power.table_sum.distribution import likely_counts
from ...core.analysis import TIE
from ...core.sampled import cases_among
from ..sampling import CASE_CONTROL, SamplingScheme
from ..two_classes import TwoClassSums
from .terms import goals_in
from .verdict import binomial_p_value, is_predictive, meets_logit_tests


class _Test(NamedTuple):
    """The one-sided test of a rate against its goal."""

    goal: float
    level: float
    interval: str

    def is_significant(self, successes: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """The successes may be one more than the trials, which counts as significant."""
        failures = np.maximum(trials - successes, 0)
        p_value = binomial_p_value(successes, failures, self.goal, self.interval)
        return (successes >= trials + 1) | (p_value <= self.level * TIE)

    def most_that_fail(self, m: np.ndarray) -> np.ndarray:
        """For these numbers of trials, the most successes that are not significant."""
        spread = np.sqrt(m * self.goal * (1 - self.goal))
        k = np.floor(np.clip(m * self.goal - ndtri(self.level) * spread, 0, m))
        while (move := 1 - self.is_significant(k + 1, m) - self.is_significant(k, m)).any():
            k += move
        return k


@functools.lru_cache(maxsize=4096)
def _most_in_block(test: _Test, block: int) -> np.ndarray:
    return test.most_that_fail(block * BLOCK + np.arange(BLOCK))


class _BinomialTest(BinomialSuccess):
    """The chance that a rate passes its test."""

    def __init__(self, rate: float, test: _Test, target: float) -> None:
        super().__init__()
        self._rate, self._test, self._target = rate, test, target

    def chernoff(self) -> tuple[int, float]:
        """With enough trials a share between the goal and the rate is significant, and is seldom
        missed. Halving finds the share for which both begin together."""
        rate, goal = self._rate, self._test.goal
        level, miss = -math.log(self._test.level), -math.log(SHARE_OF_MISSES * (1 - self._target))
        low, high = goal, rate
        for _ in range(12):
            share = (low + high) / 2
            is_high = divergence(share, goal) * miss > divergence(share, rate) * level
            low, high = (low, share) if is_high else (share, high)
        trials = level / divergence(share, goal)
        if self._test.interval == "wilson":
            trials = ndtri(self._test.level) ** 2 * goal * (1 - goal) / (share - goal) ** 2
        return math.ceil(trials), divergence(share, rate)

    def block(self, number: int) -> np.ndarray:
        most = _most_in_block(self._test, number)
        return bdtrc(most, number * BLOCK + np.arange(BLOCK), self._rate)


class GoalSums(TwoClassSums):
    """The parts are the cases and the non-cases, or the test-positives and the test-negatives."""

    def __init__(
        self, designs: Columns, reach: ArrayLike, sampling: SamplingScheme, interval: str
    ) -> None:
        super().__init__(designs, reach, sampling)
        self._interval = interval

    def jag(self, rows: np.ndarray, n: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.minimum(0.1, np.minimum(3 * (1 - target), target / 2))

    def parts(self, row: int) -> Sequence[BinomialSuccess | None]:
        design = self.design(row)
        tail = design["alpha"] / design["sides"]
        return [
            _BinomialTest(
                design[name], _Test(design[f"{name}_goal"], tail, self._interval), design["power"]
            )
            if name in goals_in(design)
            else None
            for name in (("ppv", "npv") if is_predictive(design) else ("se", "sp"))
        ]

    def share_of_first(self, design: dict[str, float]) -> float:
        p, se, sp = (design[name] for name in ("prevalence", "se", "sp"))
        return p * se + (1 - p) * (1 - sp) if is_predictive(design) else p


class LogitGoalSums(GoalSums):
    """A predictive value's test takes both samples, so this sums over their counts together."""

    def _power(self, row: int, n: int, spared: int = 0) -> float:
        """Of meeting the goals, even with `spared` fewer right in each sample."""
        design = self.design(row)
        cases = int(cases_among(n, design["controls_per_case"]))
        tp, by_tp = likely_counts(cases, design["se"])
        tn, by_tn = likely_counts(n - cases, design["sp"])
        rows, columns = (np.arange(k[0] - spared, k[-1] + 1).clip(0) for k in (tp, tn))
        cells = rows[:, None], n - cases - columns, cases - rows[:, None], columns
        met = meets_logit_tests(
            np.broadcast_arrays(*cells), design, self.critical[row], CASE_CONTROL
        )
        return float(by_tp @ (met[spared:, spared:] & met[: tp.size, : tn.size]) @ by_tn)

    def along(self, row: int, sizes: np.ndarray) -> np.ndarray:
        return np.array([self._power(row, n) for n in sizes.tolist()])

    def least_from(self, row: int, n: int) -> float:
        """A tooth is one count deep. Unlike the other bounds, this one is not proved."""
        return self._power(row, n, spared=1)
