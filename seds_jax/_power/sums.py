"""What the sum over tables and the sum over classes share."""

import abc
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine import task
from ..core.counts import LEFT_OUT
from .columns import Columns
from .method import PowerMethod, Powers
from .search import SizeRule
from .search.run_on_target import RunOnTarget


class Sum(PowerMethod):
    """A true power that is summed over a study's possible outcomes, and so is jagged in n.

    Besides the power, it tells `RunOnTarget` which sizes that search may pass over.
    """

    rule: type[SizeRule] = RunOnTarget
    shares_sizes = False  # whether the power at 32 consecutive sizes costs little more than one

    def __init__(self, designs: Columns, reach: ArrayLike) -> None:
        super().__init__(designs, reach)
        # A size may have to be a whole number of cases with their controls.
        self.patients_per_step = np.ones(self.count)

    @abc.abstractmethod
    def curves(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: ArrayLike
    ) -> Powers:
        """Return powers with a column for each size from `first_n` on.

        There is only one column, unless the sum `shares_sizes`.
        """

    @abc.abstractmethod
    def largest_dip(self, rows: np.ndarray, n: np.ndarray, target: np.ndarray) -> Any:
        """Return how far under the target the power near `n` may fall after a whole run on it."""

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        favour, either, missed, _ = self.curves(rows, n, 1, left_out)
        return Powers(favour[:, 0], either[:, 0], missed[:, 0])

    def patients(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Turn sizes that are counted in steps into whole patients."""
        return np.ceil(steps * self.patients_per_step[rows] - 1e-9)

    def likely_size(self, rows: np.ndarray, target: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Guess where the power crosses the target. This only saves time."""
        return start

    def steady_from(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Return the size from which, up to `n`, power does not fall back after a run on target."""
        return np.full(rows.size, np.inf)

    def search_offset(self, n: np.ndarray) -> np.ndarray | float:
        """Return how many sizes before its likely start, `n`, a search should look for a run."""
        return 0

    def curve_start(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Return the first size of the curve in which to look for a run that starts at `n`."""
        return n

    def quantile(self, chances: np.ndarray) -> np.ndarray:
        """Use Tukey's approximation to the normal quantile. It is quick, and only aims."""
        return 4.91 * (chances**0.14 - (1 - chances) ** 0.14)


class SumByDesign(Sum):
    """A sum that is made for one design and size at a time. It remembers what it has found."""

    def __init__(self, designs: Columns, reach: ArrayLike) -> None:
        super().__init__(designs, reach)
        self._known: dict[tuple[int, float], tuple[float, tuple[float, float, float]]] = {}

    @abc.abstractmethod
    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        """Return the power in the test's favour, that on either side, and the mass missed."""

    def _remembered(self, row: int, n: float, left_out: float) -> tuple[float, float, float]:
        """Return `sum_at`, and sum again only if an earlier answer was too rough."""
        was_left_out, found = self._known.get((row, n), (math.inf, (0.0, 0.0, 1.0)))
        if min(was_left_out, found[2]) > left_out:
            task.stop_if_asked()
            found = self.sum_at(row, int(n), left_out)
            self._known[row, n] = left_out, found
        return found

    def curves(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: ArrayLike
    ) -> Powers:
        asked = (each.tolist() for each in np.broadcast_arrays(rows, first_n, left_out))
        return Powers(*np.array(list(map(self._remembered, *asked))).T[:, :, None])
