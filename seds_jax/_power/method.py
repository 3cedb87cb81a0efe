"""What every way of finding a true power offers, and the one search for the least size."""

import abc
import functools
from collections.abc import Callable, Collection, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._vocabulary.flags import VerifiedBy
from ..core.counts import LEFT_OUT

# Flat arrays of one length, with an entry for each design.
Columns = Mapping[str, np.ndarray]


def rows_of(columns: Columns, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The same columns, with only these rows."""
    return {name: values[rows] for name, values in columns.items()}


def as_columns(designs: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Numbers or flat arrays, as arrays of one length."""
    arrays = np.broadcast_arrays(*(np.atleast_1d(v).astype(float) for v in designs.values()))
    return dict(zip(designs, arrays, strict=True))


def without(designs: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: values for name, values in designs.items() if name not in names}


def _normal_quantile(chances: np.ndarray) -> np.ndarray:
    """For a few distinct values. SciPy's is slow to import."""
    distinct, position = np.unique(chances, return_inverse=True)
    return np.array(list(map(NormalDist().inv_cdf, distinct.tolist())))[position]


class Powers(NamedTuple):
    favour: np.ndarray  # the chance of rejecting in the test's favour
    either: np.ndarray  # and on either side
    missed: np.ndarray  # the mass that a sum left out: the truth is at most that much higher
    mcse: Any = 0.0  # the Monte Carlo error of a simulation; NaN for a stand-in's power


class PowerMethod(abc.ABC):
    """The true power of some designs, which are known by their rows in `designs`."""

    rule: type["SizeRule"]
    is_simulated, replicates = False, np.inf

    def __init__(self, designs: Columns, reach: ArrayLike) -> None:
        self.designs, self.count = designs, len(designs["alpha"])
        # For each design, the greatest size that this method is for; 0 if it does not apply.
        self.reach = np.broadcast_to(reach, self.count)
        self.search_limit = self.reach  # and the greatest that it may offer as enough
        self._by_row: dict[int, dict[str, float]] = {}

    def design(self, row: int) -> dict[str, float]:
        if row not in self._by_row:
            self._by_row[row] = {name: float(v[row]) for name, v in self.designs.items()}
        return self._by_row[row]

    @abc.abstractmethod
    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        """Each row's power with its own `n`. A sum may leave out so much of the mass."""

    def verified_by(self, rows: np.ndarray, n: np.ndarray) -> ArrayLike:
        return VerifiedBy.simulation if self.is_simulated else VerifiedBy.enumeration

    @functools.cached_property
    def critical(self) -> np.ndarray:
        return -_normal_quantile(self.designs["alpha"] / self.designs.get("sides", 2))

    def quantile(self, chances: np.ndarray) -> np.ndarray:
        """The normal one, to aim at the next size by."""
        return _normal_quantile(chances)

    def size_towards(self, rows: np.ndarray, target: Any, n: Any, power: Any) -> Any:
        """Where a normal formula's slope says that the target is met, from the power at `n`."""
        critical = self.critical[rows]
        reached = np.maximum(critical + self.quantile(np.clip(power, 1e-6, 1 - 1e-6)), 1e-3)
        return n * np.clip(((critical + self.quantile(target)) / reached) ** 2, 0.25, 4)


class SizeRule(abc.ABC):
    """What makes a size enough, by one kind of method, and which sizes to try next."""

    def __init__(
        self,
        method: Any,
        target: np.ndarray,
        start: np.ndarray,
        guess: np.ndarray,
        limit: np.ndarray,
    ) -> None:
        self.method, self.target, self.limit = method, target, limit
        self.start = start.astype(float)  # the least size that is not ruled out
        self.guess = np.fmax(guess, self.start)
        self.found = np.zeros(start.size, bool)  # whether `start` is enough

    @abc.abstractmethod
    def narrow(self, rows: np.ndarray) -> None:
        """Try more sizes for these designs, and move `start` and `found` by what they show."""

    def sizes(self) -> np.ndarray:
        """`start`, in patients."""
        return self.start


def least_size(
    method: PowerMethod,
    target: ArrayLike,
    start: ArrayLike,
    guess: ArrayLike = np.nan,
    limit: ArrayLike = np.inf,
    rule: type[SizeRule] | None = None,
) -> np.ndarray:
    """For each design, the least size from `start` on that is enough by the method's rule.

    It is NaN if it is past `limit` or the method's own, or if `start` is NaN. Another `rule` may
    take the place of the method's.
    """
    limit = np.minimum(limit, method.search_limit)
    search = (rule or method.rule)(method, *np.broadcast_arrays(target, start, guess, limit))
    while (rows := np.flatnonzero(~search.found & (search.start <= search.limit))).size:
        search.narrow(rows)
    return np.where(search.found & (search.start <= search.limit), search.sizes(), np.nan)


def least_sizes_by(
    method: PowerMethod, target: np.ndarray, guess: ArrayLike
) -> Callable[[np.ndarray], np.ndarray]:
    """A function that gives some rows' least sizes, for a search that has them as floors."""

    def sizes(rows: np.ndarray) -> np.ndarray:
        start = np.where(np.isin(np.arange(method.count), rows), 1, np.nan)
        return least_size(method, target, start, guess)[rows]

    return sizes
