"""Studies that split their patients in two, and must succeed in each part."""

import abc
import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, rel_entr

from .._engine import task
from ..core.counts import LEFT_OUT, count_window
from .method import Columns
from .search.stays_on_target import StaysOnTarget
from .sums import SeparateSums

BLOCK = 256  # numbers of trials
SHARE_OF_MISSES = 1 / 8  # that Chernoff's bound may have where it takes over from the sums


def divergence(share: float, rate: float) -> float:
    """By Chernoff's bound, m trials stray as far as `share` with a chance under exp(-m this)."""
    return float(rel_entr(share, rate) + rel_entr(1 - share, 1 - rate))


class SuccessByTrials(abc.ABC):
    """The chance of success, which is a sawtooth in the number of trials."""

    def __init__(self) -> None:
        self._blocks: dict[int, np.ndarray] = {}

    @abc.abstractmethod
    def block(self, number: int) -> np.ndarray:
        """The chances from `number` times `BLOCK` trials on."""

    @abc.abstractmethod
    def least_from(self, trials: np.ndarray) -> np.ndarray:
        """The least chance with so many trials or more."""

    def chance(self, trials: np.ndarray) -> np.ndarray:
        numbers = range(trials.min() // BLOCK, trials.max() // BLOCK + 1)
        for number in numbers:
            if number not in self._blocks:
                task.stop_if_asked()
                self._blocks[number] = self.block(number)
        known = np.concatenate([self._blocks[number] for number in numbers])
        return known[trials - numbers[0] * BLOCK]


class BinomialSuccess(SuccessByTrials):
    """Where success depends on one binomial count."""

    def __init__(self) -> None:
        super().__init__()
        self._least = np.empty(0)  # for the numbers of trials just under Chernoff's

    @abc.abstractmethod
    def chernoff(self) -> tuple[int, float]:
        """From so many trials on, failure has a chance under exp(-trials times this number)."""

    @functools.cached_property
    def _bound(self) -> tuple[int, float]:
        return self.chernoff()

    def least_from(self, trials: np.ndarray) -> np.ndarray:
        end, decay = self._bound
        bound = -np.expm1(-decay * np.maximum(trials, end))
        if trials.min() >= end:
            return bound
        if trials.min() < end - self._least.size:
            falling = np.arange(end - 1, max(trials.min() - BLOCK, 0) - 1, -1)
            self._least = np.minimum.accumulate(self.chance(falling))
        exact = self._least[np.maximum(end - 1 - trials, 0)]
        return np.where(trials < end, np.minimum(exact, bound), bound)


class SplitSums(SeparateSums):
    """A study succeeds if both of its parts do. Given the split, they are independent.

    One more patient adds a trial to one part and takes none from the other. So with each part's
    `least_from` in place of its chance, the power can only rise with the size, and is a bound.
    """

    rule = StaysOnTarget

    def __init__(self, designs: Columns, reach: ArrayLike) -> None:
        super().__init__(designs, reach)
        self._parts = functools.lru_cache(maxsize=None)(self.parts)

    @abc.abstractmethod
    def parts(self, row: int) -> Sequence[SuccessByTrials | None]:
        """The first and the second; None for one that cannot fail."""

    @abc.abstractmethod
    def splits(self, row: int, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The likely trials of the first part, and their chances, with a row for each size."""

    def second_trials(self, row: int, sizes: np.ndarray, first: np.ndarray) -> np.ndarray:
        return sizes - first

    def _summed(self, row: int, sizes: np.ndarray, *, bound: bool) -> np.ndarray:
        first, terms = self.splits(row, sizes)
        for part, trials in zip(
            self._parts(row), (first, self.second_trials(row, sizes[:, None], first)), strict=True
        ):
            if part is not None:
                terms = terms * (part.least_from if bound else part.chance)(trials)
        return terms.sum(axis=1)

    def along(self, row: int, sizes: np.ndarray) -> np.ndarray:
        return self._summed(row, sizes, bound=False)

    def least_from(self, row: int, n: int) -> float:
        return float(self._summed(row, np.array([n]), bound=True)[0])

    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        power = float(self.along(row, np.array([n]))[0])
        return power, power, 0.0


def random_splits(sizes: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """`SplitSums.splits` for a cohort."""
    n = sizes[:, None]
    low, high = count_window(n.astype(float), share, share, math.log(6 / LEFT_OUT))
    k = low.astype(int) + np.arange(int((high - low).max()) + 1)
    exists, k = k <= n, np.minimum(k, n)

    def log_factorial(counts: np.ndarray) -> np.ndarray:
        least = counts.min()
        return gammaln(np.arange(least, counts.max() + 1) + 1)[counts - least]

    ways = log_factorial(n) - log_factorial(k) - log_factorial(n - k)
    return k, exists * np.exp(ways + k * math.log(share) + (n - k) * math.log1p(-share))
