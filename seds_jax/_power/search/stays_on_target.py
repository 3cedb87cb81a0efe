"""The rule for a power with a deep sawtooth: a size is enough only if every larger one is too."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._engine import task
from . import SizeRule

if TYPE_CHECKING:
    from ..class_sum import ClassSum

# These change only the time that a search takes.
_GROWTH = 1.03  # of the size, at each step of the climb
_SIZES_AT_ONCE = 64


class StaysOnTarget(SizeRule):
    """Climbs until a bound on all larger sizes is on target, and walks back to the last failure."""

    method: "ClassSum"

    def _least(self, row: int) -> float:
        """Return one design's size, or NaN if the climb passes twice its limit."""
        power, target = self.method.power_by_size(row), self.target[row]
        start, n = int(self.start[row]), math.ceil(self.guess[row])
        while power.least_from(n) < target:
            task.stop_if_asked()
            n = math.ceil(n * _GROWTH)
            if n > 2 * self.limit[row]:
                return math.nan
        while n > start:
            task.stop_if_asked()
            sizes = np.arange(max(n - _SIZES_AT_ONCE, start), n)
            short = sizes[power.along(sizes) < target]
            if short.size:
                return float(short[-1] + 1)
            n = int(sizes[0])
        return start

    def narrow(self, rows: np.ndarray) -> None:
        sizes = np.array([self._least(row) for row in rows.tolist()])
        steps = np.ceil(sizes / self.method.patients_per_step[rows] - 1e-9)
        self.start[rows] = self.method.patients(rows, steps)
        self.found[rows] = True
