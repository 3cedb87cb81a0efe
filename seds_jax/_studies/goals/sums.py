"""Performance goals by binomial tests, summed over a cohort's random numbers."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtri

from ..._power.class_sum import (
    BLOCK,
    SHARE_OF_MISSES,
    BinomialSuccess,
    TwoClasses,
    divergence,
    likely_counts,
)
from ...core.analysis import TIE
from ...core.sampled import cases_among
from ..sampling import CASE_CONTROL
from .verdict import binomial_p_value, is_predictive, meets_logit_tests


class GoalTest(NamedTuple):
    """The one-sided test of a rate against its goal."""

    goal: float
    level: float
    interval: str

    def is_significant(self, successes: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """Say which counts pass the test. One more success than there are trials does."""
        failures = np.maximum(trials - successes, 0)
        p_value = binomial_p_value(successes, failures, self.goal, self.interval)
        return (successes >= trials + 1) | (p_value <= self.level * TIE)

    def most_that_fail(self, m: np.ndarray) -> np.ndarray:
        """Return, for `m` trials, the most successes that are not significant."""
        spread = np.sqrt(m * self.goal * (1 - self.goal))
        k = np.floor(np.clip(m * self.goal - ndtri(self.level) * spread, 0, m))
        while True:  # step from the normal approximation's count to the true one
            move = 1 - self.is_significant(k + 1, m) - self.is_significant(k, m)
            if not move.any():
                return k
            k += move


@functools.lru_cache(maxsize=4096)
def _most_in_block(test: GoalTest, block: int) -> np.ndarray:
    return test.most_that_fail(block * BLOCK + np.arange(BLOCK))


class BinomialTest(BinomialSuccess):
    """The chance that a rate passes its test."""

    def __init__(self, rate: float, test: GoalTest, target: float) -> None:
        super().__init__()
        self._rate = rate
        self._test = test
        self._target = target

    def chernoff(self) -> tuple[int, float]:
        """Find by halving a share of successes, between the goal and the rate, to bound by.

        With enough trials that share is significant, and is seldom missed. The best share is the
        one for which both begin together.
        """
        rate, goal = self._rate, self._test.goal
        level = -math.log(self._test.level)
        miss = -math.log(SHARE_OF_MISSES * (1 - self._target))
        low, high = goal, rate
        for _ in range(12):
            share = (low + high) / 2
            is_high = divergence(share, goal) * miss > divergence(share, rate) * level
            if is_high:
                high = share
            else:
                low = share
        trials = level / divergence(share, goal)
        if self._test.interval == "wilson":
            trials = ndtri(self._test.level) ** 2 * goal * (1 - goal) / (share - goal) ** 2
        return math.ceil(trials), divergence(share, rate)

    def block(self, number: int) -> np.ndarray:
        most = _most_in_block(self._test, number)
        return bdtrc(most, number * BLOCK + np.arange(BLOCK), self._rate)


def binomial_goals(sampling: str, interval: str, design: dict[str, float]) -> TwoClasses:
    """Model one design for the sum over classes.

    Those are the cases and the non-cases; or for predictive values, the test-positives and the
    test-negatives.
    """
    level = design["alpha"] / design["sides"]

    def success(rate: str) -> BinomialTest | None:
        if f"{rate}_goal" not in design:
            return None
        test = GoalTest(design[f"{rate}_goal"], level, interval)
        return BinomialTest(design[rate], test, design["power"])

    p = design["prevalence"]
    if is_predictive(design):
        positive = p * design["se"] + (1 - p) * (1 - design["sp"])
        return TwoClasses(success("ppv"), success("npv"), positive)
    ratio = design.get("controls_per_case", math.nan)
    return TwoClasses(success("se"), success("sp"), p, sampling, ratio)


class LogitGoals(NamedTuple):
    """The power of one case-control design with predictive goals, as a `PowerBySize`.

    A predictive value's test takes both classes, so this sums over their counts together.
    """

    design: dict[str, float]

    def _power(self, n: int, spared: int = 0) -> float:
        """Return the chance of meeting the goals, even with `spared` fewer right in each class."""
        design = self.design
        cases = int(cases_among(n, design["controls_per_case"]))
        (tp,), (by_tp,) = likely_counts(np.array([cases]), design["se"])
        (tn,), (by_tn,) = likely_counts(np.array([n - cases]), design["sp"])
        rows, columns = (np.arange(k[0] - spared, k[-1] + 1).clip(0) for k in (tp, tn))
        cells = rows[:, None], n - cases - columns, cases - rows[:, None], columns
        critical = -ndtri(design["alpha"] / design["sides"])
        met = meets_logit_tests(np.broadcast_arrays(*cells), design, critical, CASE_CONTROL)
        return float(by_tp @ (met[spared:, spared:] & met[: tp.size, : tn.size]) @ by_tn)

    def along(self, sizes: np.ndarray) -> np.ndarray:
        return np.array([self._power(n) for n in sizes.tolist()])

    def least_from(self, n: int) -> float:
        """Allow for a tooth that is one count deep. Unlike the other bounds, this is not proved."""
        return self._power(n, spared=1)
