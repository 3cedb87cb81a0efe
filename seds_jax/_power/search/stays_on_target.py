"""The rule for a power with a deep sawtooth: a size is enough only if every larger one is too."""

import math
from typing import Protocol

import numpy as np

from ..._engine import task
from ..method import SizeRule

_GROWTH = 1.03
_AT_ONCE = 64  # sizes


class Sawtooth(Protocol):
    patients_per_step: np.ndarray

    def along(self, row: int, sizes: np.ndarray) -> np.ndarray:
        """The power at each of these sizes, which are near each other."""

    def least_from(self, row: int, n: int) -> float:
        """A power that this size and every larger one has."""


class StaysOnTarget(SizeRule):
    """Climbs until the bound is on target, and then walks back to the last size that is not."""

    method: Sawtooth

    def _least(self, row: int) -> float:
        method, target = self.method, self.target[row]
        start, n = int(self.start[row]), math.ceil(self.guess[row])
        while method.least_from(row, n) < target:
            task.stop_if_asked()
            if (n := math.ceil(n * _GROWTH)) > 2 * self.limit[row]:
                return math.nan
        while n > start:
            task.stop_if_asked()
            sizes = np.arange(max(n - _AT_ONCE, start), n)
            if (short := sizes[method.along(row, sizes) < target]).size:
                return float(short[-1] + 1)
            n = int(sizes[0])
        return start

    def narrow(self, rows: np.ndarray) -> None:
        each = self.method.patients_per_step[rows]
        steps = np.ceil(np.array(list(map(self._least, rows.tolist()))) / each - 1e-9)
        self.start[rows], self.found[rows] = np.ceil(steps * each - 1e-9), True
