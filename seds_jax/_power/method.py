"""What every way of finding a true power offers."""

import abc
import functools
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._vocabulary.flags import VerifiedBy
from ..core.counts import LEFT_OUT
from .columns import Columns
from .search import SizeRule, least_size

# A simulated power must pass its target by so many standard errors: a one-sided test at 5%.
_CLEAR_MARGIN = 1.645


def _normal_quantile(chances: np.ndarray) -> np.ndarray:
    """Return the normal quantiles of an array with few distinct values. SciPy is slow to import."""
    distinct, position = np.unique(chances, return_inverse=True)
    return np.array(list(map(NormalDist().inv_cdf, distinct.tolist())))[position]


def power_needed(target: Any, replicates: Any) -> Any:
    """Return the least power that counts as on target when it is found from so many studies.

    A sum has infinitely many, and needs only the target itself.
    """
    return target + _CLEAR_MARGIN * np.sqrt(target * (1 - target) / replicates)


class Powers(NamedTuple):
    """The true powers of some designs."""

    favour: np.ndarray  # the chance of rejecting in the test's favour
    either: np.ndarray  # the chance of rejecting on either side
    missed: np.ndarray  # the mass that a sum left out: the truth is at most that much higher
    mcse: Any = 0.0  # the Monte Carlo error of a simulation; NaN for a stand-in's power


class PowerMethod(abc.ABC):
    """One way to find the true power of some `designs`, which are known by their rows.

    `reach` is the greatest size at which the method gives each design's power, and 0 where it does
    not apply. `search_limit` is the greatest size that it may offer as enough.
    """

    rule: type[SizeRule]  # what makes a size enough, by this method
    is_simulated = False
    replicates = np.inf

    def __init__(self, designs: Columns, reach: ArrayLike) -> None:
        self.designs = designs
        self.count = len(designs["alpha"])
        self.reach = np.broadcast_to(reach, self.count)
        self.search_limit = self.reach
        self._by_row: dict[int, dict[str, float]] = {}

    @abc.abstractmethod
    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        """Return each row's power with its own `n`. A sum may leave out so much of the mass."""

    def least_size(
        self,
        target: ArrayLike,
        start: ArrayLike,
        guess: ArrayLike = np.nan,
        rule: type[SizeRule] | None = None,
    ) -> np.ndarray:
        """Return each design's least size from `start` on that is enough, or NaN if none is.

        The `guess` only saves time. Another `rule` may take the place of the method's own.
        """
        arrays = np.broadcast_arrays(target, start, guess, self.search_limit)
        return least_size((rule or self.rule)(self, *arrays))

    def verified_by(self, rows: np.ndarray, n: np.ndarray) -> ArrayLike:
        """Return the flag that tells a user how these rows' sizes were verified."""
        return VerifiedBy.simulation if self.is_simulated else VerifiedBy.enumeration

    def design(self, row: int) -> dict[str, float]:
        """Return one design's inputs as plain numbers."""
        if row not in self._by_row:
            self._by_row[row] = {name: float(v[row]) for name, v in self.designs.items()}
        return self._by_row[row]

    @functools.cached_property
    def critical(self) -> np.ndarray:
        """Each design's critical value on the normal scale."""
        return -_normal_quantile(self.designs["alpha"] / self.designs.get("sides", 2))

    def quantile(self, chances: np.ndarray) -> np.ndarray:
        """Return the normal quantiles of some powers, by which a search aims at its next size."""
        return _normal_quantile(chances)


def sizes_as_floor(
    method: PowerMethod, target: np.ndarray, guess: ArrayLike
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from rows to their least sizes by `method`, for a simulation's floor."""

    def sizes(rows: np.ndarray) -> np.ndarray:
        start = np.where(np.isin(np.arange(method.count), rows), 1, np.nan)
        return method.least_size(target, start, guess)[rows]

    return sizes
