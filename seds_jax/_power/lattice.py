"""Counts that need not be whole, and the size that does not depend on where they fall.

A plain study's power owes something to luck: a whole count may lie just inside the region that
succeeds. With clusters the analysis divides the counts by the design effect, so they fall on
another lattice. The binomial's distribution is taken to run smoothly between whole counts.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._engine import task

_ALLOWED_LOSS = 0.003  # of power, on the worst lattice; less for a target over 0.8
_STEP, _MOST_RAISED = 1.01, 16  # the sizes that are tried are the same from any start
_REACH = 4.0  # standard deviations
# A count of 0 is on every lattice. Clusters raise its chance to a power of about this at most.
_FOR_NONE = 1.5

Counts = tuple[np.ndarray, np.ndarray]  # the likely ones, and their chances
# The likely trials of a study's first part, those of the second that go with each, and the chances.
Splits = tuple[np.ndarray, np.ndarray, np.ndarray]


def chance_above(count: np.ndarray, trials: np.ndarray, p: float) -> np.ndarray:
    """A binomial's upper tail, for any real count and trials."""
    from scipy.special import betainc  # which is slow to import

    tail = betainc(np.maximum(count + 1, 1e-300), np.maximum(trials - count, 1e-300), p)
    return np.where(count >= trials, 0, np.where(count <= -1, 1, tail))


def chance_of_at_most(count: np.ndarray, trials: np.ndarray, p: float) -> np.ndarray:
    """For a count on a shifted lattice, where 0 is allowed too."""
    return np.maximum(1 - chance_above(count, trials, p), (1 - p) ** (_FOR_NONE * trials))


class Lattice(NamedTuple):
    """Where a study's counts fall: the trials of its first part, and a count in each part."""

    shifts: tuple[float, ...] = (0, 0, 0)
    spacing: float = 1

    def counts(self, which: int, trials: np.ndarray, p: float, most: float = math.inf) -> Counts:
        """A binomial's, with a row for each number of trials. Past about `most` they are thinned.

        It is the rarer result's count that lies on the lattice, or else at 0.
        """
        from scipy.special import gammaln

        m, rare, spacing = np.maximum(trials[:, None], 1e-9), min(p, 1 - p), self.spacing
        reach = _REACH * math.sqrt(m.max() * rare * (1 - rare))
        step = spacing * max(math.ceil(2 * reach / spacing / most), 1)
        first = spacing * np.floor(np.maximum(m * rare - reach, 0) / spacing)
        first += self.shifts[which] - spacing * (self.shifts[which] > 0)
        k = first + step * np.arange(math.ceil((2 * reach + _REACH + 1) / step))
        inside, k = (k > 0) & (k <= m + 1e-9), np.clip(k, 0, m)
        ways = gammaln(m + 1) - gammaln(k + 1) - gammaln(m - k + 1)
        chances = inside * step * np.exp(ways + k * math.log(rare) + (m - k) * math.log1p(-rare))
        none = 1 - chance_above(first + (step - 1) / 2, m, rare)
        chances[:, :1] += (first <= 0) * none + 1e-300
        return k if p == rare else m - k, chances / chances.sum(axis=1, keepdims=True)


# Dividing a large count moves it by any fraction. Their number is prime, so that a sum or a
# difference of the counts is shifted all round too.
SHIFTED = [Lattice(tuple(place * each % 11 / 11 for each in (1, 3, 7))) for place in range(11)]
_DIVISORS = (1.03, 1.06, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 1.96, 2, 2.5, 3)


def divided(design_effect: float) -> list[Lattice]:
    """For small counts: the lattices of lesser design effects, and of the next that is as great.

    Just under 2, the patients may nearly all come in like pairs.
    """
    divisors = _DIVISORS[: np.searchsorted(_DIVISORS, design_effect) + 1]
    spacings = [1 / each for each in divisors] + [2 / each for each in divisors if 1.8 < each < 2]
    return [Lattice(spacing=spacing) for spacing in spacings]


def size_on_all(
    lattices: Sequence[Lattice], power: Callable[[float, Lattice], float], target: float, n: float
) -> float:
    """`n`, or else the first larger size, whose power is close to the target on each of them."""
    least, most = target - _ALLOWED_LOSS * min(5 * (1 - target), 1), _MOST_RAISED * n
    waiting, passed = deque(lattices), 0
    while passed < len(lattices):
        task.stop_if_asked()
        if power(n, waiting[0]) >= least:
            waiting.rotate()
            passed += 1
        elif (n := math.ceil(_STEP ** (math.floor(math.log(n, _STEP) + 1e-9) + 1))) > most:
            return math.nan
        else:
            passed = 0
    return n
