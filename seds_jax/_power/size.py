"""The least size that has its true power, and keeps it, for many designs in step."""

from statistics import NormalDist
from typing import Any

import numpy as np

from ..core.counts import LEFT_OUT, MAX_N
from .cohort import Cohort
from .curve import power_curves, spread
from .judge import Judge
from .runs import RUN_LENGTH
from .sampled import sampled_size

# Once every cell expects this many, power does not fall back after a whole run on target.
STEADY_CELL = 5
_ROUGH = 0.5  # of the chance of a miss, in the first round
_SLACK = 11  # a run is tried at this many more starts than the first
_NEAR = 40  # a guess from a size this near is good to within the slack
_FIRST_PROBES = 350  # how far the first round goes while cells are thin


ndtri = np.vectorize(NormalDist().inv_cdf, [float])  # SciPy's is slow to import


def size_towards(target: Any, n: Any, power: Any, critical: float) -> Any:
    """Where the formula's slope says that the target is met, from the power at `n`."""
    reached = critical + ndtri(np.clip(power, 1e-6, 1 - 1e-6))
    return n * np.clip(((critical + ndtri(target)) / np.maximum(reached, 1e-3)) ** 2, 0.25, 4)


class _Search:
    """A size that fails rules out every run that holds it, and all below once it is steady."""

    def __init__(
        self, judge: Judge, cells: np.ndarray, target: np.ndarray, start: np.ndarray
    ) -> None:
        self.judge, self.cohort, self.target = judge, Cohort.of(cells), target
        self.steady = STEADY_CELL / cells.min(axis=0)
        self.start = start.copy()  # the least size not ruled out
        self.guess = start.copy()
        self.passed = np.full(start.shape, np.inf)  # a size that may be on target
        self.found, self.near = np.zeros((2, start.size), bool)
        self.care = np.zeros(start.size, int)

    def _powers(self, which: np.ndarray, firsts: np.ndarray, length: int) -> tuple[np.ndarray, ...]:
        """The least and the most that each power can be. Each round looks more closely."""
        care, miss = self.care[which], 1 - self.target[which]
        # One more patient adds about 2 miss / n to the power.
        error = np.maximum(miss * np.where(care, 20.0 ** (0.7 - care) / firsts, _ROUGH), LEFT_OUT)
        _, powers, missed = power_curves(self.judge, self.cohort.at(which), firsts, length, error)
        self.care[which] = 1
        return powers, powers + missed * (error > LEFT_OUT)[:, None]

    def _aim(self, which: np.ndarray, n: np.ndarray, power: np.ndarray) -> None:
        self.guess[which] = size_towards(self.target[which], n, power, self.judge.critical)
        self.near[which] = np.abs(self.guess[which] - n) < _NEAR

    def probe(self, which: np.ndarray, farthest: np.ndarray) -> None:
        """Try the last size of each run on the way while cells are thin, and then leap."""
        start, steady, step = self.start[which], self.steady[which], RUN_LENGTH + 1
        rough, reach = self.care[which] == 0, 3 * start + _FIRST_PROBES
        farthest = np.where(reach < steady, np.minimum(farthest, reach), farthest)
        before = np.maximum(np.ceil((np.minimum(farthest - RUN_LENGTH, steady) - start) / step), 0)
        number, owner = spread(0 * before, before)
        sizes = np.where(
            number < before[owner], start[owner] - 1 + step * (number + 1), farthest[owner]
        )
        least, most = (column[:, 0] for column in self._powers(which[owner], sizes, 1))
        fails = most < self.target[which][owner]
        first = np.flatnonzero(number == 0)
        leading = np.minimum.reduceat(np.where(fails, before[owner] + 1, number), first).astype(int)
        self.start[which] = np.where(leading > 0, sizes[first + leading - 1] + 1, start)
        last = first + np.minimum(leading, before.astype(int))
        unsure = rough & (least[last] < self.target[which])
        self.passed[which] = np.where(fails[last] | unsure, self.passed[which], sizes[last])
        self._aim(which, sizes[last], (least + most)[last] / 2)

    def run(self, which: np.ndarray, firsts: np.ndarray) -> None:
        """Look for a whole run. One that is past `start` counts only if a failure precedes it."""
        steps = np.arange(RUN_LENGTH + 1 + _SLACK)
        care, target = self.care[which], self.target[which, None]
        least, most = self._powers(which, firsts, steps.size)
        fails = most < target
        failure = np.maximum.accumulate(np.where(fails, steps, -1), axis=1)
        whole = steps - failure > RUN_LENGTH
        last = np.where(whole.any(axis=1), whole.argmax(axis=1), steps[-1])
        failure = failure[np.arange(which.size), last]
        self.start[which] = np.where(failure >= 0, firsts + failure + 1, self.start[which])
        overshot = self.start[which] < firsts
        in_run = (steps > failure[:, None]) & (steps <= last[:, None])
        close = whole.any(axis=1) & ~overshot & (in_run & (least < target)).any(axis=1)
        self.found[which] = whole.any(axis=1) & ~close & ~overshot
        self.care[which] = np.where(close, care + 1, 1)
        self.passed[which] = np.where(overshot, firsts, np.inf)
        self._aim(which, firsts + steps.mean(), (least + most).mean(axis=1) / 2)
        self.guess[which[close | (~overshot & ~fails[:, -1])]] = 0


def least_size(
    judge: Judge,
    cells: np.ndarray,
    target: np.ndarray,
    start: np.ndarray,
    guess: np.ndarray | None = None,
    limit: float = MAX_N,
) -> np.ndarray:
    """The least n >= `start` whose power, and that of the next 20 sizes, is at least `target`.

    `cells` has a column for each design. The size is NaN if it is past `limit`, or `start` is NaN.
    A `guess` only saves time.
    """
    sizes, usable = np.full(start.shape, np.nan), (start <= limit) & (cells > 0).all(axis=0)
    if judge.sampled:
        for row in np.flatnonzero(usable):
            near = 1.5 * (0 if guess is None else guess[row])
            sizes[row] = sampled_size(judge, cells[:, row], target[row], start[row], near, limit)
        return sizes
    search = _Search(judge, cells[:, usable], target[usable], start[usable])
    if guess is not None:
        search.guess = np.fmax(guess[usable], 1)
    while (active := ~search.found & (search.start <= limit)).any():
        aim = np.minimum(np.floor(search.guess - _SLACK / 2), search.passed - _SLACK)
        aim = np.maximum(np.minimum(aim, np.floor(limit)), search.start)
        leaps = search.near & (search.start >= search.steady)
        probing = np.flatnonzero(active & ~leaps & (aim >= search.start + 2))
        # Runs wait for the last probe, so that they share their calls.
        if probing.size:
            search.probe(probing, aim[probing])
        else:
            search.run(np.flatnonzero(active), np.where(leaps, aim, search.start)[active])
    sizes[usable] = np.where(search.found & (search.start <= limit), search.start, np.nan)
    return sizes
