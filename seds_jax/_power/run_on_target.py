"""The rule by which a sum finds a size, and the search that it leads."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..core.counts import LEFT_OUT
from .enumeration import LONGEST_CURVE, spread
from .method import SizeRule

if TYPE_CHECKING:
    from .sums import Sums

RUN_LENGTH = 20  # a size is enough if it and so many more are on target
_FEW = 200  # so many sizes are all ruled out one by one
_PAST_THE_GUESS = 1.5  # how far the halving looks
SLACK = LONGEST_CURVE - RUN_LENGTH - 1  # more starts than the first, if they come cheaply
_NEAR = 50  # a guess from a size this near is good to within the slack
_FIRST_PROBES = 350  # how far past a stride one round goes while power is unsteady
# Where power is unsteady, a size that is further under the target than power can fall back rules
# out a stride: of at most this factor while a cell is thin. To be so far under, it stops short of
# the guess by a share of so many times the fall.
_STRIDE, _SHORT_OF_THE_GUESS = 1.25, 4.7
_LOOK_FIRST_FROM = 150  # so large a run is tried only after its first size
# The mass that a sum leaves out, over the chance of a miss. In a design's first round it is
# _ROUGH. Near the answer it is _FINE / n, since one more patient adds about 2 / n of that chance to
# the power; and it falls by the factor _FINER each time that a run is too close to call.
_ROUGH, _FINE, _FINER = 0.5, 1.0, 10.0
# By what share a probe is taken to miss the answer: at first, and then of its leap from the last.
_OFF_BY_AT_FIRST, _OFF_BY_OF_A_LEAP = 0.15, 0.1


def _likely(least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The power, if the tables that a sum missed reject nearly as often as the others."""
    return np.clip(least + (most - least) * (0.1 + 0.8 * most), 1e-6, 1 - 1e-6)


class RunOnTarget(SizeRule):
    """A sum's power is jagged in n, so a size is enough only if it starts a whole run on target.

    A size that fails rules out every run that holds it, and all below it once power is steady.
    Sizes here count the method's own steps, which are usually patients.
    """

    method: "Sums"

    def __init__(
        self,
        method: "Sums",
        target: np.ndarray,
        start: np.ndarray,
        guess: np.ndarray,
        limit: np.ndarray,
    ) -> None:
        each = method.patients_per_step
        super().__init__(method, target, np.ceil(start / each), guess / each, limit / each)
        # The least sizes that may be on target, and that are not far under it.
        self._passed, self._nearly = np.full((2, start.size), np.inf)
        self._tried_n, self._tried_quantile = np.full((2, start.size), np.nan)  # the last
        # For the next run; and for any sum. That falls with each close call, so the search ends.
        self._left_out, self._most_left_out = _ROUGH * (1 - target), _ROUGH * (1 - target)
        self._halve()

    def sizes(self) -> np.ndarray:
        return self.method.patients(np.arange(self.start.size), self.start)

    def _halve(self) -> None:
        """Skip ahead, since no run lies below a size that is a whole jag under the target."""
        far_under = self.target - self.method.jag(self.target)
        high = np.floor(np.minimum(_PAST_THE_GUESS * self.guess, self.limit))
        while (rows := np.flatnonzero((high - self.start > _FEW) & (far_under > 0))).size:
            middle = (self.start[rows] + high[rows]) // 2
            left_out = 0.02 * (1 - self.target[rows])
            found = self.method.power(rows, self.method.patients(rows, middle), left_out)
            is_under = found.either + found.missed < far_under[rows]
            self.start[rows[is_under]], high[rows[~is_under]] = middle[is_under], middle[~is_under]

    def _fine(self, rows: np.ndarray, n: np.ndarray, off_by: ArrayLike = 0) -> np.ndarray:
        """The mass to leave out. A size that is `off_by` a share of the answer needs few digits."""
        left_out = (1 - self.target[rows]) * np.fmax(_FINE / n, off_by)
        return np.minimum(left_out, self._most_left_out[rows])

    def _bounds(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each power can be, with a column for each size."""
        left_out = np.maximum(left_out, LEFT_OUT)
        found = self.method.curves(rows, self.method.patients(rows, first_n), length, left_out)
        return found.either, found.either + found.missed * (left_out > LEFT_OUT)[:, None]

    def _run_bounds(self, rows: np.ndarray, first_n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`_bounds` along a run. Sizes that share no work are tried only until one fails."""
        if self.method.shares_sizes:
            return self._bounds(rows, first_n, LONGEST_CURVE, self._left_out[rows])
        (least, most), going = np.empty((2, rows.size, RUN_LENGTH + 1)), np.arange(rows.size)
        # From the far end, since a failure there rules out the most. Those before it fail with it.
        for step in range(RUN_LENGTH, -1, -1):
            own = rows[going]
            low, high = self._bounds(own, first_n[going] + step, 1, self._left_out[own])
            least[going, : step + 1], most[going, : step + 1] = low, high
            if not (going := going[high[:, 0] >= self.target[own]]).size:
                break
        return least, most

    def _aim(self, rows: np.ndarray, n: np.ndarray, least: np.ndarray, most: np.ndarray) -> None:
        """Along the chord from the last size tried, if the formula's slope is not far from it."""
        target, power = self.target[rows], _likely(least, most)
        step = self.method.size_towards(rows, target, n, power) - n
        quantile, run = self.method.quantile(power), n - self._tried_n[rows]
        with np.errstate(all="ignore"):
            slope = (quantile - self._tried_quantile[rows]) / run
            ratio = (self.method.quantile(target) - quantile) / slope / step
        is_sound = (np.abs(run) > np.maximum(_NEAR, 0.02 * n)) & (ratio > 0.4) & (ratio < 2.5)
        self.guess[rows] = n + step * np.where(is_sound, ratio, 1)
        self._tried_n[rows], self._tried_quantile[rows] = n, quantile
        # A run from a size that is well on target needs no more digits than its margin has.
        margin = np.where(n <= self.start[rows], power - target, 0)
        self._left_out[rows] = self._fine(rows, n, 2 * margin / (1 - target))

    def _stride(self, rows: np.ndarray, n: np.ndarray) -> None:
        fall = self.method.fall_back(rows, n)
        left_out = np.maximum(fall, self._fine(rows, n))
        least, most = (column[:, 0] for column in self._bounds(rows, n, 1, left_out))
        is_under = most < self.target[rows] - fall
        self.start[rows[is_under]], self._nearly[rows[~is_under]] = n[is_under] + 1, n[~is_under]
        self._aim(rows, n, least, most)

    def _probe(self, rows: np.ndarray, farthest: np.ndarray, steady: np.ndarray) -> None:
        """Try one size of each run on the way while power is unsteady, and then leap."""
        start, step = self.start[rows], RUN_LENGTH + 1
        reach = _FIRST_PROBES + start * _STRIDE
        farthest = np.where(reach < steady, np.minimum(farthest, np.floor(reach)), farthest)
        # Multiples of the step are the same sizes for every design, and so may share their work.
        passed_over = (start - 1) // step
        before = np.ceil(np.minimum(farthest, steady + step) / step) - 1 - passed_over
        before = np.where((start < steady) & (farthest >= start + step), before, 0)
        number, owner = spread(0, before)
        on_the_way = step * (passed_over[owner] + number + 1)
        sizes = np.where(number < before[owner], on_the_way, farthest[owner])
        leap = np.abs(farthest - self._tried_n[rows]) / farthest
        off_by = np.nan_to_num(_OFF_BY_OF_A_LEAP * leap, nan=_OFF_BY_AT_FIRST)[owner]
        off_by = np.where(number < before[owner], 1 - sizes / farthest[owner], off_by)
        left_out = self._fine(rows[owner], sizes, off_by)
        least, most = (column[:, 0] for column in self._bounds(rows[owner], sizes, 1, left_out))
        fails = most < self.target[rows][owner]
        first = np.flatnonzero(number == 0)
        leading = np.minimum.reduceat(np.where(fails, before[owner] + 1, number), first).astype(int)
        self.start[rows] = np.where(leading > 0, sizes[first + leading - 1] + 1, start)
        last = first + np.minimum(leading, before.astype(int))
        is_fine = left_out[last] <= self._fine(rows, sizes[last])
        passes = ~fails[last] & (is_fine | (least[last] >= self.target[rows]))
        self._passed[rows[passes]] = sizes[last][passes]
        close = ~fails[last] & ~passes
        self._most_left_out[rows[close]] = left_out[last][close] / math.sqrt(_FINER)
        self._aim(rows, sizes[last], least[last], most[last])

    def _try_run(self, rows: np.ndarray, first_n: np.ndarray) -> None:
        """Look for a whole run. One that is past `start` counts only if a failure precedes it."""
        (least, most), target = self._run_bounds(rows, first_n), self.target[rows, None]
        steps, left_out = np.arange(least.shape[1]), self._left_out[rows]
        fails = (most < target) | (steps < (self.start[rows] - first_n)[:, None])
        failure = np.maximum.accumulate(np.where(fails, steps, -1), axis=1)
        whole = steps - failure > RUN_LENGTH
        last = np.where(whole.any(axis=1), whole.argmax(axis=1), steps[-1])
        failure = failure[np.arange(rows.size), last]
        self.start[rows] = np.where(failure >= 0, first_n + failure + 1, self.start[rows])
        overshot = self.start[rows] < first_n
        in_run = (steps > failure[:, None]) & (steps <= last[:, None])
        close = whole.any(axis=1) & ~overshot & (in_run & (least < target)).any(axis=1)
        self.found[rows] = whole.any(axis=1) & ~close & ~overshot
        self._passed[rows] = np.where(overshot, first_n, np.inf)
        self._aim(rows, first_n + steps.mean(), least.mean(axis=1), most.mean(axis=1))
        # Only a fine sum shows where its run begins.
        is_located = close | (~overshot & ~fails[:, -1])
        is_rough = left_out > _FINER * (1 - self.target[rows]) * _FINE / first_n
        self.guess[rows[is_located & ~is_rough]] = 0
        margin = np.where(in_run, _likely(least, most) - target, 1).min(axis=1)
        finer = np.minimum(np.maximum(self._left_out[rows], margin), left_out / _FINER)
        self._left_out[rows[close]] = self._most_left_out[rows[close]] = finer[close]

    def narrow(self, rows: np.ndarray) -> None:
        method, start, guess = self.method, self.start[rows], self.guess[rows]
        limit, steady = np.floor(self.limit[rows]), method.steady_from[rows]
        lead = method.lead(guess)
        aim = np.minimum(np.floor(guess - lead), self._passed[rows] - 2 * lead)
        aim = np.maximum(np.minimum(aim, limit), start)
        fall = method.fall_back(rows, aim)
        stride = np.minimum(guess * (1 - _SHORT_OF_THE_GUESS * fall), limit)
        stride = np.minimum(stride, np.where(start < steady, _STRIDE * start, np.inf))
        nearly = np.where(self._nearly[rows] > start, self._nearly[rows], np.inf)
        stride = np.floor(np.minimum(stride, (start + nearly) / 2))
        steady = np.where((aim >= steady) & (fall > 0), np.inf, steady)
        is_steady, is_new = start >= steady, np.isnan(self._tried_n[rows])
        strides = ~is_steady & (stride > start + 2 * RUN_LENGTH)
        leaps = is_steady & (np.abs(guess - self._tried_n[rows]) < _NEAR)
        looks = method.shares_sizes & is_new & (start >= _LOOK_FIRST_FROM)
        probes = ~strides & ~leaps & (looks | (aim >= start + 2))
        if strides.any():
            self._stride(rows[strides], stride[strides])
        if probes.any():
            self._probe(rows[probes], aim[probes], steady[probes])
        # Runs wait for the last probe, so that they share their calls.
        if not (strides | probes).any():
            self._try_run(rows, method.curve_start(rows, np.where(leaps, aim, start)))
