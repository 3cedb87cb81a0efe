"""Methods that sum over a study's possible outcomes, and the rule by which they find a size."""

import abc
import math

import numpy as np
from numpy.typing import ArrayLike

from ..core.counts import LEFT_OUT
from .curve import spread
from .method import Columns, PowerMethod, Powers, SizeRule

RUN_LENGTH = 20  # a size is enough if it and so many more are on target
_FEW = 200  # so many sizes are all ruled out one by one
_PAST_THE_GUESS = 1.5  # how far the halving looks
_SLACK = 11  # a run is tried at this many more starts than the first, if they come cheaply
_NEAR = 40  # a guess from a size this near is good to within the slack
_FIRST_PROBES = 350  # how far the first round goes while power is unsteady
# The mass that a sum leaves out, over the chance of a miss. In a design's first round it is
# _ROUGH. Later it is _FINE / n, since one more patient adds about 2 / n of that chance to the
# power; and it falls by the factor _FINER each time that a run is too close to call.
_ROUGH, _FINE, _FINER = 0.5, 0.4, 20.0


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
        self._passed = np.full(start.shape, np.inf)  # a size that may be on target
        self._guess_is_near = np.zeros(start.size, bool)
        self._refinement = np.zeros(start.size, int)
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

    def _bounds(
        self, rows: np.ndarray, first_n: np.ndarray, length: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each power can be, with a column for each size."""
        refinement, miss = self._refinement[rows], 1 - self.target[rows]
        share = np.where(refinement, _FINE / _FINER ** (refinement - 1) / first_n, _ROUGH)
        left_out = np.maximum(miss * share, LEFT_OUT)
        found = self.method.curves(rows, self.method.patients(rows, first_n), length, left_out)
        return found.either, found.either + found.missed * (left_out > LEFT_OUT)[:, None]

    def _run_bounds(self, rows: np.ndarray, first_n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`_bounds` along a run. Sizes that share no work are tried only until one fails."""
        if self.method.shares_sizes:
            return self._bounds(rows, first_n, RUN_LENGTH + 1 + _SLACK)
        (least, most), going = np.empty((2, rows.size, RUN_LENGTH + 1)), np.arange(rows.size)
        # From the far end, since a failure there rules out the most. Those before it fail with it.
        for step in range(RUN_LENGTH, -1, -1):
            low, high = self._bounds(rows[going], first_n[going] + step, 1)
            least[going, : step + 1], most[going, : step + 1] = low, high
            if not (going := going[high[:, 0] >= self.target[rows[going]]]).size:
                break
        return least, most

    def _aim(self, rows: np.ndarray, n: np.ndarray, power: np.ndarray) -> None:
        self.guess[rows] = self.method.size_towards(rows, self.target[rows], n, power)
        self._guess_is_near[rows] = np.abs(self.guess[rows] - n) < _NEAR

    def _probe(self, rows: np.ndarray, farthest: np.ndarray) -> None:
        """Try the last size of each run on the way while power is unsteady, and then leap."""
        start, steady, step = self.start[rows], self.method.steady_from[rows], RUN_LENGTH + 1
        rough, reach = self._refinement[rows] == 0, 3 * start + _FIRST_PROBES
        farthest = np.where(reach < steady, np.minimum(farthest, reach), farthest)
        before = np.maximum(np.ceil((np.minimum(farthest - RUN_LENGTH, steady) - start) / step), 0)
        number, owner = spread(0 * before, before)
        sizes = np.where(
            number < before[owner], start[owner] - 1 + step * (number + 1), farthest[owner]
        )
        least, most = (column[:, 0] for column in self._bounds(rows[owner], sizes, 1))
        fails = most < self.target[rows][owner]
        first = np.flatnonzero(number == 0)
        leading = np.minimum.reduceat(np.where(fails, before[owner] + 1, number), first).astype(int)
        self.start[rows] = np.where(leading > 0, sizes[first + leading - 1] + 1, start)
        last = first + np.minimum(leading, before.astype(int))
        unsure = rough & (least[last] < self.target[rows])
        self._passed[rows] = np.where(fails[last] | unsure, self._passed[rows], sizes[last])
        self._refinement[rows] = 1
        self._aim(rows, sizes[last], (least + most)[last] / 2)

    def _try_run(self, rows: np.ndarray, first_n: np.ndarray) -> None:
        """Look for a whole run. One that is past `start` counts only if a failure precedes it."""
        (least, most), target = self._run_bounds(rows, first_n), self.target[rows, None]
        steps, fails = np.arange(least.shape[1]), most < target
        failure = np.maximum.accumulate(np.where(fails, steps, -1), axis=1)
        whole = steps - failure > RUN_LENGTH
        last = np.where(whole.any(axis=1), whole.argmax(axis=1), steps[-1])
        failure = failure[np.arange(rows.size), last]
        self.start[rows] = np.where(failure >= 0, first_n + failure + 1, self.start[rows])
        overshot = self.start[rows] < first_n
        in_run = (steps > failure[:, None]) & (steps <= last[:, None])
        close = whole.any(axis=1) & ~overshot & (in_run & (least < target)).any(axis=1)
        self.found[rows] = whole.any(axis=1) & ~close & ~overshot
        self._refinement[rows] = np.where(close, self._refinement[rows] + 1, 1)
        self._passed[rows] = np.where(overshot, first_n, np.inf)
        self._aim(rows, first_n + steps.mean(), (least + most).mean(axis=1) / 2)
        self.guess[rows[close | (~overshot & ~fails[:, -1])]] = 0

    def narrow(self, rows: np.ndarray) -> None:
        start = self.start[rows]
        aim = np.minimum(np.floor(self.guess[rows] - _SLACK / 2), self._passed[rows] - _SLACK)
        aim = np.maximum(np.minimum(aim, np.floor(self.limit[rows])), start)
        leaps = self._guess_is_near[rows] & (start >= self.method.steady_from[rows])
        # Runs wait for the last probe, so that they share their calls.
        if (probing := ~leaps & (aim >= start + 2)).any():
            self._probe(rows[probing], aim[probing])
        else:
            self._try_run(rows, np.where(leaps, aim, start))


class Sums(PowerMethod):
    rule = RunOnTarget
    shares_sizes = False  # whether the power at 32 consecutive sizes costs little more than one

    def __init__(self, designs: Columns, reach: ArrayLike) -> None:
        super().__init__(designs, reach)
        # From this size on, power does not fall back after a whole run on target.
        self.steady_from = np.full(self.count, np.inf)
        self.patients_per_step = np.ones(self.count)

    @abc.abstractmethod
    def curves(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: ArrayLike
    ) -> Powers:
        """With a column for each size from `first_n` on; just one, unless it `shares_sizes`."""

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        return Powers(*(column[:, 0] for column in self.curves(rows, n, 1, left_out)[:3]))

    def jag(self, target: np.ndarray) -> np.ndarray | float:
        """How far under the target the power may fall after a whole run on it."""
        return math.inf

    def patients(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.ceil(steps * self.patients_per_step[rows] - 1e-9)


class SeparateSums(Sums):
    """A sum of its own for each design and size."""

    def __init__(self, designs: Columns, reach: ArrayLike) -> None:
        super().__init__(designs, reach)
        self._designs: dict[int, dict[str, float]] = {}
        self._known: dict[tuple[int, float], tuple[float, tuple[float, float, float]]] = {}

    @abc.abstractmethod
    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        """The first three fields of `Powers`."""

    def design(self, row: int) -> dict[str, float]:
        if row not in self._designs:
            self._designs[row] = {name: float(v[row]) for name, v in self.designs.items()}
        return self._designs[row]

    def _remembered(self, row: int, n: float, left_out: float) -> tuple[float, float, float]:
        """A search comes back to the same sizes."""
        accuracy, found = self._known.get((row, n), (math.inf, (0.0, 0.0, 1.0)))
        if min(accuracy, found[2]) > left_out:
            found = self.sum_at(row, int(n), left_out)
            self._known[row, n] = left_out, found
        return found

    def curves(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: ArrayLike
    ) -> Powers:
        asked = (each.tolist() for each in np.broadcast_arrays(rows, first_n, left_out))
        return Powers(*np.array(list(map(self._remembered, *asked))).T[:, :, None])
