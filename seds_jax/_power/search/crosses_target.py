"""The rule for a power that is smooth in n: a size is enough if the one below it is not.

That serves a simulation, whose sizes share their draws, and a sum that is averaged over a pilot's
posteriors. The sizes that are tried lie on one ladder, so where a search starts hardly ever changes
its answer.
"""

import numpy as np

from ...core.counts import MAX_N
from ..method import PowerMethod, power_needed
from . import SizeRule

# A simulation tries every size up to 128, and then steps of 1 / 128. A step adds about 0.3 points
# of power, which is three times the noise between neighbours that share their draws.
_SIMULATED_LADDER = np.concatenate(
    [np.arange(128), np.ceil(128 * (1 + 1 / 128) ** np.arange(2200))]
)
_SUMMED_LADDER = np.arange(MAX_N + 2.0)
# The power's normal quantile is nearly linear in log n. This is that line's slope for a z test at a
# power of 0.8, which is (1.96 + 0.84) / 2.
_FIRST_SLOPE = 1.4
# The rest are judgements, which change only the time that a search takes.
_LONGEST_LEAP = np.log(4)
_NEAR = 0.04  # as a share of n: simulated powers that are nearer than this give a noisy slope
_ROUGH_TRIES = 8
# After so many tries the slope is in doubt, and the search halves or doubles its steps.
_AIMED_SIMULATIONS, _AIMED_SUMS = 3, 6


class CrossesTarget(SizeRule):
    """Finds a size that is enough, where the ladder's next lower one is not, or is not allowed."""

    def __init__(self, method: PowerMethod, *arrays: np.ndarray) -> None:
        super().__init__(method, *arrays)
        self._ladder = _SIMULATED_LADDER if method.is_simulated else _SUMMED_LADDER
        self._needed = power_needed(self.target, method.replicates)
        self.start[self._needed > 1] = np.nan  # the replicates are too few to show such a power
        self._enough = np.full(self.start.size, np.inf)  # the least size that was on target
        self._has_failed = np.zeros(self.start.size, bool)
        self._tries = 0
        self._slope = np.full(self.start.size, _FIRST_SLOPE)
        self._last = np.full((2, self.start.size), np.nan)  # log n and the quantile of its power

    def _at_or_above(self, n: np.ndarray, steps: int = 0) -> np.ndarray:
        """Return the ladder's first size that is at least `n`, or the one so many steps from it."""
        position = np.searchsorted(self._ladder, n) + steps
        return self._ladder[np.clip(position, 0, self._ladder.size - 1)]

    def _aim(self, rows: np.ndarray, n: np.ndarray, power: np.ndarray) -> None:
        """Move the guess to where the line through this power meets the one that is needed."""
        height = self.method.quantile(np.clip(power, 1e-5, 1 - 1e-5))
        wanted = self.method.quantile(np.clip(self._needed[rows], 1e-5, 1 - 1e-5))
        run, rise = np.array([np.log(n), height]) - self._last[:, rows]
        is_far = np.abs(run) > (_NEAR if self.method.is_simulated else 0)
        self._slope[rows[is_far]] = np.clip(rise[is_far] / run[is_far], 0.02, 50)
        self._last[:, rows] = np.log(n), height
        leap = np.clip((wanted - height) / self._slope[rows], -_LONGEST_LEAP, _LONGEST_LEAP)
        self.guess[rows] = n * np.exp(leap)

    def _aim_roughly(self, rows: np.ndarray) -> None:
        """Aim by small simulations, until they no longer move the guess."""
        for _ in range(_ROUGH_TRIES):
            n = np.clip(np.ceil(self.guess[rows]), self.start[rows], self.limit[rows])
            self._aim(rows, n, self.method.rough_power(rows, n))
            following = np.clip(self.guess[rows], self.start[rows], self.limit[rows])
            rows = rows[np.abs(following - n) > _NEAR * n + 1]
            if not rows.size:
                return

    def _next_size(self, rows: np.ndarray) -> np.ndarray:
        """Choose a size of the ladder between those ruled out and the least that was enough."""
        low, high, n = self.start[rows], self._enough[rows], self.guess[rows]
        aimed_tries = _AIMED_SIMULATIONS if self.method.is_simulated else _AIMED_SUMS
        if self._tries >= aimed_tries:
            stride = min(1 + 2 ** (self._tries - aimed_tries) / 128, 4)
            below = np.where(self._has_failed[rows], np.sqrt(low * high), np.fmin(n, high / stride))
            n = np.where(high == np.inf, np.maximum(n, low * stride), below)
        highest = np.maximum(np.minimum(self._at_or_above(high, -1), self.limit[rows]), low)
        return np.where(n <= low, low, np.minimum(self._at_or_above(n), highest))

    def narrow(self, rows: np.ndarray) -> None:
        if self.method.is_simulated and not self._tries:
            self._aim_roughly(rows)
        n = self._next_size(rows)
        self._tries += 1
        power = self.method.power(rows, n).either
        self._aim(rows, n, power)
        is_enough = power >= self._needed[rows]
        self._enough[rows[is_enough]] = n[is_enough]
        self.start[rows[~is_enough]] = self._at_or_above(n[~is_enough] + 1)
        self._has_failed[rows[~is_enough]] = True
        self.start[rows] = np.minimum(self.start[rows], self._enough[rows])
        self.found[rows] = self.start[rows] == self._enough[rows]
