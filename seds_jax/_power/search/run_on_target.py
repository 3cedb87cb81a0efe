"""The rule by which a sum finds a size. The sum starts from a close guess, and certifies it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.counts import LEFT_OUT
from ..enumeration import LONGEST_CURVE, spread
from . import SizeRule

if TYPE_CHECKING:
    from ..sums import Sum

# A size is enough if it and so many more are on target. docs/method.md gives the reason.
RUN_LENGTH = 20
_FINER = 10.0  # times less mass is left out after a sum that was too close to call; a judgement


class RunOnTarget(SizeRule):
    """A sum's power is jagged in n, so a size is enough only if it starts a whole run on target.

    A size that fails rules out every run that holds it, and all below it once power is steady.
    Sizes here count the method's own steps, which are usually patients.
    """

    method: "Sum"

    def __init__(
        self,
        method: "Sum",
        target: np.ndarray,
        start: np.ndarray,
        guess: np.ndarray,
        limit: np.ndarray,
    ) -> None:
        each = method.patients_per_step
        guess = guess.astype(float)
        rows = np.flatnonzero(np.isnan(guess) & (start <= limit))
        if rows.size:
            guess[rows] = method.likely_size(rows, target[rows], start[rows])
        super().__init__(method, target, np.ceil(start / each), guess / each, limit / each)
        self._crossing = np.where(guess > 0, guess / each, self.start)  # it may be under the start
        self._passed = np.full(start.size, np.inf)  # the least size that was seen on target
        self._most_left_out = (1 - target) / 2  # it falls with each close call, so the search ends
        self._skip_ahead()

    def sizes(self) -> np.ndarray:
        return self.method.patients(np.arange(self.start.size), self.start)

    def _size_towards(self, rows: np.ndarray, target: Any, n: Any, power: Any) -> Any:
        """Return the size at which a z test that has this `power` at `n` would have the target."""
        critical, quantile = self.method.critical[rows], self.method.quantile
        reached = np.maximum(critical + quantile(np.clip(power, 1e-6, 1 - 1e-6)), 1e-3)
        return n * np.clip(((critical + quantile(target)) / reached) ** 2, 0.25, 4)

    def _bounds(
        self, rows: np.ndarray, first_n: np.ndarray, length: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the most that each power can be, with a column for each size.

        A size that is some share away from the crossing changes the chance of a miss by about twice
        that share. So its sum may leave out as much, and still show its side of the target.
        """
        away = np.maximum(first_n - self._crossing[rows], self._crossing[rows] - first_n - length)
        left_out = (1 - self.target[rows]) * np.maximum(away, 1) / (first_n + length)
        left_out = np.maximum(np.minimum(left_out, self._most_left_out[rows]), LEFT_OUT)
        found = self.method.curves(rows, self.method.patients(rows, first_n), length, left_out)
        return found.either, found.either + found.missed * (left_out > LEFT_OUT)[:, None]

    def _skip_ahead(self) -> None:
        """Raise the start by halving: no run lies below a size that is a whole dip under target."""
        method, high = self.method, np.floor(np.minimum(self.guess, self.limit))
        high = np.where(self.start < method.steady_from(np.arange(high.size), high), high, 0)
        rows = np.flatnonzero(high - self.start > 4 * RUN_LENGTH)
        target = self.target[rows]
        # The first size to try is where the power is likely to be two dips under the target.
        far_under = np.maximum(target - 2 * method.largest_dip(rows, high[rows], target), 1e-3)
        likely = np.floor(self._size_towards(rows, far_under, high[rows], target))
        middle = np.minimum(likely, high[rows] - RUN_LENGTH)
        rows, middle = rows[middle > self.start[rows]], middle[middle > self.start[rows]]
        while rows.size:
            target = self.target[rows]
            most = self._bounds(rows, middle)[1][:, 0]
            is_under = most < target - method.largest_dip(rows, middle, target)
            self.start[rows[is_under]], high[rows[~is_under]] = middle[is_under], middle[~is_under]
            rows = rows[high[rows] - self.start[rows] > 10 * RUN_LENGTH]
            middle = (self.start[rows] + high[rows]) // 2

    def _rule_out(self, rows: np.ndarray, up_to: np.ndarray) -> None:
        """Try one size of each run at once, and move the start past the failures that lead."""
        # Multiples of the step are the same sizes for every design, and so may share their work.
        step = RUN_LENGTH + 1
        number, owner = spread(np.ceil(self.start[rows] / step), up_to // step)
        sizes = step * number
        passes = self._bounds(rows[owner], sizes)[1][:, 0] >= self.target[rows[owner]]
        last_failure = up_to // step * step
        np.minimum.at(last_failure, owner[passes], sizes[passes] - step)
        self.start[rows] = np.maximum(self.start[rows], last_failure + 1)

    def _run_bounds(self, rows: np.ndarray, first_n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `_bounds` along a run. Sizes that share no work are tried until one fails."""
        if self.method.shares_sizes:
            return self._bounds(rows, first_n, LONGEST_CURVE)
        least, most = np.empty((2, rows.size, RUN_LENGTH + 1))
        going = np.arange(rows.size)
        # From the far end, since a failure there rules out the most. Those before it fail with it.
        for step in range(RUN_LENGTH, -1, -1):
            low, high = self._bounds(rows[going], first_n[going] + step)
            least[going, : step + 1], most[going, : step + 1] = low, high
            going = going[high[:, 0] >= self.target[rows[going]]]
            if not going.size:
                break
        return least, most

    def _try_run(self, rows: np.ndarray, first_n: np.ndarray, is_steady: np.ndarray) -> None:
        """Look for a whole run. One that is past `start` counts only if a failure precedes it.

        Unless power is steady, every run that starts earlier holds the first size, and that is the
        one that must fail.
        """
        least, most = self._run_bounds(rows, first_n)
        target = self.target[rows, None]
        steps = np.arange(least.shape[1])
        fails = (most < target) | (steps < (self.start[rows] - first_n)[:, None])
        fails &= (is_steady | fails[:, 0] | (first_n == self.start[rows]))[:, None]
        failure = np.maximum.accumulate(np.where(fails, steps, -1), axis=1)
        is_whole = steps - failure > RUN_LENGTH
        has_run = is_whole.any(axis=1)
        last = np.where(has_run, is_whole.argmax(axis=1), steps[-1])
        failure = failure[np.arange(rows.size), last]
        self.start[rows] = np.where(failure >= 0, first_n + failure + 1, self.start[rows])
        # The curve began past the least size that is not ruled out, and showed no failure.
        overshot = self.start[rows] < first_n
        in_run = (steps > failure[:, None]) & (steps <= last[:, None])
        # The run may be on target, but the sums left out too much to show it.
        is_close = has_run & ~overshot & (in_run & (least < target)).any(axis=1)
        self.found[rows] = has_run & ~is_close & ~overshot
        self._passed[rows[overshot]] = first_n[overshot]
        self._most_left_out[rows[is_close]] = (most - least).max(axis=1)[is_close] / _FINER

        # Aim the next curve by the mean power along this one.
        likely = (least + (most - least) * target).mean(axis=1)
        aim = self._size_towards(rows, target[:, 0], first_n + steps.mean(), likely)
        is_located = ~overshot & (most[:, -1] >= target[:, 0])
        self._crossing[rows] = np.where(is_located, np.minimum(aim, self.start[rows]), aim)

    def narrow(self, rows: np.ndarray) -> None:
        """Try a run just before the likely crossing, having ruled out any that could lie below."""
        method, crossing = self.method, self._crossing[rows]
        offset = method.search_offset(crossing)
        aim = np.minimum(crossing - offset, self._passed[rows] - 2 * offset)
        aim = np.floor(np.minimum(aim, self.limit[rows]))
        steady = method.steady_from(rows, aim)
        far = np.minimum(aim, steady + RUN_LENGTH)
        must_look = (self.start[rows] < steady) & (far - self.start[rows] > RUN_LENGTH)
        if method.shares_sizes and must_look.any():
            self._rule_out(rows[must_look], far[must_look])
        start = self.start[rows]
        may_leap = (start >= steady) | (aim - start <= RUN_LENGTH)
        first_n = np.where(may_leap & method.shares_sizes, np.maximum(aim, start), start)
        self._try_run(rows, method.curve_start(rows, first_n), start >= steady)
