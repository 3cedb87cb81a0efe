"""The rule by which a simulation finds a size, and the two searches that it leads.

A size is enough when the one-sided 95% lower limit of its simulated power is on target.
"""

from typing import Any

import numpy as np

from .method import SizeRule

REPLICATES = 10_000
_MARGIN = 1.645  # standard errors
_TRIES = 8


def _lower_limit(method: Any, rows: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the estimate itself."""
    _, power, _, mcse = method.power(rows, n)
    return power - _MARGIN * mcse, power


class RaisedUntilClear(SizeRule):
    """From a formula's size upwards, aiming well past the target so that few tries are needed."""

    _tries = 0

    def narrow(self, rows: np.ndarray) -> None:
        self._tries += 1
        limit, power = _lower_limit(self.method, rows, self.start[rows])
        is_clear, least = limit >= self.target[rows], self.method.never_under(rows)
        self.found[rows] = is_clear & ~(self.start[rows] < least)
        n, target = self.start[rows], self.target[rows]
        aim = target + (_MARGIN + 1) * np.sqrt(target * (1 - target) / REPLICATES)
        larger = self.method.size_towards(rows, np.minimum(aim, 1 - 1e-6), n, power)
        larger = np.maximum(np.ceil(np.minimum(larger, 2 * n)), n + 1)
        larger = np.where(is_clear, least, larger) if self._tries < _TRIES else np.nan
        self.start[rows] = np.where(self.found[rows], n, larger)


class LeastThatIsClear(SizeRule):
    """Where a formula may be far off on either side: leaps from its size, and then closes in.

    The sizes tried change the answer a little, so they follow from the method's own `first_size`.
    """

    def __init__(self, method: Any, *arrays: np.ndarray) -> None:
        super().__init__(method, *arrays)
        self.guess = method.first_size.copy()
        self._enough = np.full(self.start.size, np.inf)  # the least size that was clear
        self._limits = np.full((2, self.start.size), np.nan)  # just under `start`, and there
        self._leap = method.first_leap

    def narrow(self, rows: np.ndarray) -> None:
        low, high, target = self.start[rows], self._enough[rows], self.target[rows]
        n = np.clip(np.ceil(self.guess[rows]), low, np.minimum(high - 1, self.limit[rows]))
        limit, _ = _lower_limit(self.method, rows, n)
        is_clear = limit >= target
        low, high = np.where(is_clear, low, n + 1), np.where(is_clear, n, high)
        self._limits[is_clear.astype(int), rows] = limit
        below, above = self._limits[:, rows]
        between = low + (high - low) * np.clip((target - below) / (above - below), 0.2, 0.8)
        beyond = np.where(is_clear, n / self._leap, n * self._leap)
        self.guess[rows] = np.where(np.isnan(between), beyond, between)
        self._leap = min(self._leap**2, 4)
        self.found[rows] = high <= low * self.method.resolution
        self.start[rows], self._enough[rows] = np.where(self.found[rows], high, low), high
