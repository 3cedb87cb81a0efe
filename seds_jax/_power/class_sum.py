"""The sum over classes, for a study that divides its patients in two and must succeed in each.

The classes are the cases and the non-cases, or the test-positives and the test-negatives. Given how
many patients each has, they succeed independently. So the power is a sum, over the likely numbers
in the first class, of the product of two chances. docs/method.md says why this sum is in NumPy.
"""

import abc
import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, rel_entr

from .._engine import task
from ..core.counts import LEFT_OUT, count_window
from ..core.sampled import cases_among, controls_for
from .columns import Columns
from .search.stays_on_target import StaysOnTarget
from .sums import SumByDesign

BLOCK = 256  # class sizes whose chances of success are computed together
# Chernoff's bound takes over from the sums where it allows this share of 1 - target to fail. The
# value changes only the time.
SHARE_OF_MISSES = 1 / 8


def divergence(share: float, rate: float) -> float:
    """Return d, where m trials at `rate` stray as far as `share` with a chance under exp(-m d)."""
    return float(rel_entr(share, rate) + rel_entr(1 - share, 1 - rate))


def likely_counts(trials: np.ndarray, p: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a binomial's likely counts and their chances, with a row for each number of trials."""
    n = trials[:, None]
    low, high = count_window(n.astype(float), p, p, math.log(6 / LEFT_OUT))
    counts = low.astype(int) + np.arange(int((high - low).max()) + 1)
    is_possible = counts <= n
    counts = np.minimum(counts, n)

    def log_factorial(values: np.ndarray) -> np.ndarray:
        least = values.min()
        return gammaln(np.arange(least, values.max() + 1) + 1)[values - least]

    ways = log_factorial(n) - log_factorial(counts) - log_factorial(n - counts)
    return counts, is_possible * np.exp(ways + counts * math.log(p) + (n - counts) * math.log1p(-p))


class InBlocks:
    """Is a costly function of rising whole numbers, computed for `size` at a time and kept."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], size: int = BLOCK) -> None:
        self._function = function
        self._size = size
        self._blocks: dict[int, np.ndarray] = {}

    def __call__(self, values: np.ndarray) -> np.ndarray:
        numbers = range(values.min() // self._size, values.max() // self._size + 1)
        for number in numbers:
            if number not in self._blocks:
                task.stop_if_asked()
                self._blocks[number] = self._function(number * self._size + np.arange(self._size))
        known = np.concatenate([self._blocks[number] for number in numbers])
        return known[values - numbers[0] * self._size]


class ClassSuccess(abc.ABC):
    """The chance that one class succeeds, which is a sawtooth in its number of patients."""

    def __init__(self) -> None:
        # The chance with so many patients.
        self.chance = InBlocks(lambda sizes: self.block(int(sizes[0]) // BLOCK))

    @abc.abstractmethod
    def block(self, number: int) -> np.ndarray:
        """Return the chances for `BLOCK` class sizes, from `number * BLOCK` on."""

    @abc.abstractmethod
    def least_from(self, patients: np.ndarray) -> np.ndarray:
        """Return the least chance with so many patients or more."""


class BinomialSuccess(ClassSuccess):
    """A class whose success depends on one binomial count, so that Chernoff's bound applies."""

    def __init__(self) -> None:
        super().__init__()
        self._least = np.empty(0)  # `least_from`, counting down from where the bound takes over

    @abc.abstractmethod
    def chernoff(self) -> tuple[int, float]:
        """Return (m, d): with k >= m patients, the class fails with a chance under exp(-k d)."""

    @functools.cached_property
    def _bound(self) -> tuple[int, float]:
        return self.chernoff()

    def least_from(self, patients: np.ndarray) -> np.ndarray:
        end, decay = self._bound
        bound = -np.expm1(-decay * np.maximum(patients, end))
        if patients.min() >= end:
            return bound
        if patients.min() < end - self._least.size:
            falling = np.arange(end - 1, max(patients.min() - BLOCK, 0) - 1, -1)
            self._least = np.minimum.accumulate(self.chance(falling))
        exact = self._least[np.maximum(end - 1 - patients, 0)]
        return np.where(patients < end, np.minimum(exact, bound), bound)


class PowerBySize(Protocol):
    """One design's power as a function of its size."""

    def along(self, sizes: np.ndarray) -> np.ndarray:
        """Return the power at each of these sizes, which are near each other."""

    def least_from(self, n: int) -> float:
        """Return a power that this size and every larger one has."""


class TwoClasses(NamedTuple):
    """The power of a design that succeeds if both of its classes do.

    One more patient adds to one class and takes none from the other. So with each class's
    `least_from` in place of its chance, the sum can only rise with the size, and is a bound.
    """

    first: ClassSuccess | None  # None if it cannot fail
    second: ClassSuccess | None
    share_of_first: float  # the chance that a patient of a cohort is in the first class
    sampling: str = "cohort"
    controls_per_case: float = math.nan

    def _summed(self, sizes: np.ndarray, *, as_bound: bool) -> np.ndarray:
        if self.sampling == "case_control":
            in_first = cases_among(sizes[:, None], self.controls_per_case).astype(int)
            terms = np.ones(in_first.shape)
        else:
            in_first, terms = likely_counts(sizes, self.share_of_first)
        if self.sampling == "nested":
            in_second = controls_for(in_first, sizes[:, None], self.controls_per_case).astype(int)
        else:
            in_second = sizes[:, None] - in_first
        for success, patients in ((self.first, in_first), (self.second, in_second)):
            if success is not None:
                chance = success.least_from if as_bound else success.chance
                terms = terms * chance(patients)
        return terms.sum(axis=1)

    def along(self, sizes: np.ndarray) -> np.ndarray:
        return self._summed(sizes, as_bound=False)

    def least_from(self, n: int) -> float:
        return float(self._summed(np.array([n]), as_bound=True)[0])


class ClassSum(SumByDesign):
    """The true power of designs that `model` turns, one by one, into a `PowerBySize`."""

    rule = StaysOnTarget

    def __init__(
        self,
        designs: Columns,
        reach: ArrayLike,
        model: Callable[[dict[str, float]], PowerBySize],
        sampling: str = "cohort",
    ) -> None:
        super().__init__(designs, reach)
        self._model = model
        self._by_size: dict[int, PowerBySize] = {}
        if sampling == "case_control":
            self.patients_per_step = 1 + designs["controls_per_case"]

    def power_by_size(self, row: int) -> PowerBySize:
        """Return the model of one design, which keeps the chances that it has computed."""
        if row not in self._by_size:
            self._by_size[row] = self._model(self.design(row))
        return self._by_size[row]

    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        power = float(self.power_by_size(row).along(np.array([n]))[0])
        return power, power, 0.0

    def largest_dip(self, rows: np.ndarray, n: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Allow ten points for a tooth, or less near a power of 0 or 1, where teeth are smaller."""
        return np.minimum(0.1, np.minimum(3 * (1 - target), target / 2))
