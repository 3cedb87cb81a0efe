"""Methods that sum over a study's possible outcomes."""

import abc
import math

import numpy as np
from numpy.typing import ArrayLike

from .._engine import task
from ..core.counts import LEFT_OUT
from .method import Columns, PowerMethod, Powers, SizeRule
from .search.run_on_target import RunOnTarget


class Sums(PowerMethod):
    rule: type[SizeRule] = RunOnTarget
    shares_sizes = False  # whether the power at 32 consecutive sizes costs little more than one

    def __init__(self, designs: Columns, reach: ArrayLike) -> None:
        super().__init__(designs, reach)
        self.patients_per_step = np.ones(self.count)

    @abc.abstractmethod
    def curves(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: ArrayLike
    ) -> Powers:
        """With a column for each size from `first_n` on; just one, unless it `shares_sizes`."""

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        return Powers(*(column[:, 0] for column in self.curves(rows, n, 1, left_out)[:3]))

    def likely_size(self, rows: np.ndarray, target: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Where the power is thought to cross the target. It only saves time."""
        return start

    def steady_from(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        """The size from which, up to `n`, power does not fall back after a whole run on target."""
        return np.full(rows.size, np.inf)

    def lead(self, n: np.ndarray) -> np.ndarray | float:
        """How far before its likely start `n` to look for a run."""
        return 0

    def curve_start(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        """The first size of the curve in which to look for a run that starts at `n`."""
        return n

    def quantile(self, chances: np.ndarray) -> np.ndarray:
        """Tukey's approximation. It is quick, and here the aim changes no result."""
        return 4.91 * (chances**0.14 - (1 - chances) ** 0.14)

    def jag(self, rows: np.ndarray, n: np.ndarray, target: np.ndarray) -> np.ndarray | float:
        """How far under the target the power near `n` may fall after a whole run on it."""
        return math.inf

    def patients(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.ceil(steps * self.patients_per_step[rows] - 1e-9)


class SeparateSums(Sums):
    """A sum of its own for each design and size."""

    def __init__(self, designs: Columns, reach: ArrayLike) -> None:
        super().__init__(designs, reach)
        self._known: dict[tuple[int, float], tuple[float, tuple[float, float, float]]] = {}

    @abc.abstractmethod
    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        """The first three fields of `Powers`."""

    def _remembered(self, row: int, n: float, left_out: float) -> tuple[float, float, float]:
        """A search comes back to the same sizes."""
        accuracy, found = self._known.get((row, n), (math.inf, (0.0, 0.0, 1.0)))
        if min(accuracy, found[2]) > left_out:
            task.stop_if_asked()
            found = self.sum_at(row, int(n), left_out)
            self._known[row, n] = left_out, found
        return found

    def curves(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: ArrayLike
    ) -> Powers:
        asked = (each.tolist() for each in np.broadcast_arrays(rows, first_n, left_out))
        return Powers(*np.array(list(map(self._remembered, *asked))).T[:, :, None])
