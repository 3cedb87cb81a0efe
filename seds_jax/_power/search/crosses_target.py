"""The rule by which a simulation finds a size, and the search that it leads.

A size is enough when its simulated power is above the target by a one-sided test at the 5% level.
The sizes that are tried lie on one ladder, so where a search starts hardly ever changes its answer.
"""

from typing import Any

import numpy as np

from ..method import SizeRule

_MARGIN = 1.645  # standard errors
# Every size up to 128, and then steps of 1 / 128. A step adds about 0.3 points of power, which is
# three times the noise between neighbours that share their draws.
_LADDER = np.concatenate([np.arange(128), np.ceil(128 * (1 + 1 / 128) ** np.arange(2200))])
_LONGEST_LEAP = np.log(4)
_ROUGH_TRIES, _NEAR = 8, 0.04  # rough powers are taken until they move the aim by under this share
_AIMED_TRIES = 3  # after these the slope is in doubt, and the search halves or doubles its steps


def _at_or_above(n: np.ndarray, steps: int = 0) -> np.ndarray:
    """The first size of the ladder that is at least `n`, or the one so many steps from it."""
    return _LADDER[np.clip(np.searchsorted(_LADDER, n) + steps, 0, _LADDER.size - 1)]


class LeastThatIsClear(SizeRule):
    """Finds a size that is enough, where the ladder's next lower one is not, or is not allowed."""

    def __init__(self, method: Any, *arrays: np.ndarray) -> None:
        super().__init__(method, *arrays)
        if (rows := np.flatnonzero(self.start <= self.limit)).size:
            self.start[rows] = np.fmax(self.start[rows], method.never_under(rows))
        error = np.sqrt(self.target * (1 - self.target) / method.replicates)
        self._needed = self.target + _MARGIN * error
        self.start[self._needed > 1] = np.nan  # the replicates are too few to show such a power
        self._enough = np.full(self.start.size, np.inf)  # the least size that was clear
        self._has_failed = np.zeros(self.start.size, bool)
        self._tries = 0
        # The power's normal quantile is nearly linear in log n. This slope is a z test's at 0.8.
        self._slope = np.full(self.start.size, 1.4)
        self._last = np.full((2, self.start.size), np.nan)  # a point on that line

    def _aim(self, rows: np.ndarray, n: np.ndarray, power: np.ndarray) -> None:
        """Move the guess to where the line through this power meets the one that is needed."""
        height, wanted = (
            self.method.quantile(np.clip(each, 1e-5, 1 - 1e-5))
            for each in (power, self._needed[rows])
        )
        run, rise = np.array([np.log(n), height]) - self._last[:, rows]
        is_far = np.abs(run) > _NEAR
        self._slope[rows[is_far]] = np.clip(rise[is_far] / run[is_far], 0.02, 50)
        self._last[:, rows] = np.log(n), height
        leap = np.clip((wanted - height) / self._slope[rows], -_LONGEST_LEAP, _LONGEST_LEAP)
        self.guess[rows] = n * np.exp(leap)

    def _aim_roughly(self, rows: np.ndarray) -> None:
        for _ in range(_ROUGH_TRIES):
            n = np.clip(np.ceil(self.guess[rows]), self.start[rows], self.limit[rows])
            self._aim(rows, n, self.method.rough_power(rows, n))
            following = np.clip(self.guess[rows], self.start[rows], self.limit[rows])
            if not (rows := rows[np.abs(following - n) > _NEAR * n + 1]).size:
                return

    def _next_size(self, rows: np.ndarray) -> np.ndarray:
        low, high, n = self.start[rows], self._enough[rows], self.guess[rows]
        if self._tries >= _AIMED_TRIES:
            stride = min(1 + 2 ** (self._tries - _AIMED_TRIES) / 128, 4)
            below = np.where(self._has_failed[rows], np.sqrt(low * high), np.fmin(n, high / stride))
            n = np.where(high == np.inf, np.maximum(n, low * stride), below)
        highest = np.maximum(np.minimum(_at_or_above(high, -1), self.limit[rows]), low)
        return np.where(n <= low, low, np.minimum(_at_or_above(n), highest))

    def narrow(self, rows: np.ndarray) -> None:
        if not self._tries:
            self._aim_roughly(rows)
        n = self._next_size(rows)
        self._tries += 1
        power = self.method.power(rows, n).either
        self._aim(rows, n, power)
        is_clear = power >= self._needed[rows]
        self._enough[rows[is_clear]] = n[is_clear]
        self.start[rows[~is_clear]] = _at_or_above(n[~is_clear] + 1)
        self._has_failed[rows[~is_clear]] = True
        self.start[rows] = np.minimum(self.start[rows], self._enough[rows])
        self.found[rows] = self.start[rows] == self._enough[rows]
