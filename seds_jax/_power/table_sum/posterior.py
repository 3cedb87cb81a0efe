"""A cohort's power in the test's favour, averaged over the Beta posteriors of its rates.

Its counts are far wider than one design's, and are shared with no other. So this sum takes the
numbers of events in strides. For each pair of tp and fn it finds the cut in fp, as `enumeration`
does.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.local import in_threads
from ...core import Estimand
from ...core.counts import MAX_N, Binomial
from ...core.posterior import posteriors
from ..columns import Columns
from ..enumeration import spread
from ..method import PowerMethod, Powers
from ..search.crosses_target import CrossesTarget
from .cohort import visits_every_table
from .distribution import BetaBinomial, TableDistribution
from .judge import Judge

_AT_ONCE = 1 << 17  # entries in one array, which bounds the memory
_LEFT_OUT = 1e-5  # of the mass: a hundredth of the last digit that an assurance is quoted to
_STRIDES_IN_AN_SD = 8  # of the number of events, where it has more values than that
_CONTRAST_REACH = 500  # patients: every table of a user's contrast is visited, which takes seconds


class _Pairs(NamedTuple):
    """Likely pairs of tp and fn, each with what is needed to sum over its false positives."""

    tp: np.ndarray
    fn: np.ndarray
    others: np.ndarray  # the non-events
    edge: np.ndarray  # the count of fp and of tn under which verdicts may be out of order
    row: np.ndarray  # its row in `_FalsePositives`

    def at(self, index: np.ndarray) -> "_Pairs":
        return _Pairs(*(column[index] for column in self))


class _FalsePositives:
    """The distribution function of fp, with a row for each number of non-events."""

    def __init__(self, tables: TableDistribution, others: np.ndarray, left_out: np.ndarray) -> None:
        first, high = tables.fp.window(others, left_out)
        self._first: np.ndarray = first
        counts = self._first[:, None] + np.arange((high - self._first).max() + 1)
        below = tables.fp.mass(others[:, None], counts).cumsum(axis=1)
        self._table = np.pad(below, ((0, 0), (1, 0)))
        # The table itself shows a tighter window.
        self.low = self._first + (below < left_out / 6).sum(axis=1)
        self.high = self._first + (below < below[:, -1:] - left_out / 6).sum(axis=1)

    def between(self, row: np.ndarray, after: np.ndarray, through: np.ndarray) -> np.ndarray:
        """Return the chance that `after` < fp <= `through`."""
        places = (np.array([after, through]) + 1 - self._first[row]).astype(np.intp)
        less, more = self._table[row, places.clip(0, self._table.shape[1] - 1)]
        return more - less


def _ordered(judge: Judge, fp: _FalsePositives, pairs: _Pairs) -> np.ndarray:
    """Return each pair's chance of rejecting among the tables whose verdicts are in order."""
    floor = np.maximum(fp.low[pairs.row], pairs.edge) - 1
    cut = np.maximum(np.minimum(fp.high[pairs.row], pairs.others - pairs.edge), floor)
    # The most and the least favourable table settle most lines.
    best, worst = judge.verdicts(*pairs[:3], np.stack([floor + 1, cut]))
    mixed = np.flatnonzero((cut > floor) & (best > 0) & (worst <= 0))
    cut[mixed] = judge.cuts(*pairs.at(mixed)[:3], floor[mixed], cut[mixed])
    return fp.between(pairs.row, floor, np.where(best > 0, cut, floor))


def _one_by_one(judge: Judge, fp: _FalsePositives, pairs: _Pairs) -> np.ndarray:
    """Return each pair's chance of rejecting among the tables with very few fp or tn."""
    low, high, mass = fp.low[pairs.row], fp.high[pairs.row], np.zeros(pairs.row.size)
    few_fp = low, np.minimum(pairs.edge - 1, high)
    few_tn = np.maximum(np.maximum(pairs.others - pairs.edge + 1, pairs.edge), low), high
    for least, most in (few_fp, few_tn):
        parts = int(np.maximum(most - least + 1, 0).sum()) // _AT_ONCE + 1
        for some in np.array_split(np.arange(mass.size), parts):
            counts, owner = spread(least[some], most[some])
            own = pairs.at(some[owner])
            rejects = judge.verdicts(*own[:3], counts) > 0
            mass[some] += np.bincount(
                owner, fp.between(own.row, counts - 1, counts) * rejects, some.size
            )
    return mass


def _given_events(
    judge: Judge, tables: TableDistribution, n: float, left_out: np.ndarray, rows: np.ndarray
) -> float:
    """Return the part of the power that comes from some numbers of events."""
    events, chance, least_tp, most_tp, slight = rows
    fp = _FalsePositives(tables, n - events, left_out)
    tp, row = spread(least_tp, most_tp)
    weight = tables.tp.mass(events[row], tp) * chance[row]
    tp, row, weight = (each[weight > slight[row]] for each in (tp, row, weight))
    fn = events[row] - tp
    pairs = _Pairs(tp, fn, n - events[row], judge.edge(tp, fn), row)
    return float(weight @ (_ordered(judge, fp, pairs) + _one_by_one(judge, fp, pairs)))


def averaged_power(
    judge: Judge, tables: TableDistribution, n: float, left_out: float, stride: float = 1
) -> float:
    """Return the power with `n` patients, missing under `left_out` of the mass.

    Each number of events that is visited stands for `stride` of them.
    """
    # Half of the error is for the windows, and half for the pairs that are passed over.
    half, size = np.array(left_out / 2), np.array([n], float)
    fewest, most = tables.events.window(size, half)
    events = np.arange(fewest[0], most[0] + 1, stride)
    chance = stride * tables.events.mass(size, events)
    least_tp, most_tp = tables.tp.window(events, half)
    least_fp, most_fp = tables.fp.window(n - events, half)
    widths = most_tp - least_tp + 1
    slight = np.full(events.size, half / widths.sum())
    likely = chance > slight
    rows = np.array([events, chance, least_tp, most_tp, slight])[:, likely]
    parts = int((3 * widths + most_fp - least_fp)[likely].sum()) // _AT_ONCE + 1
    work = functools.partial(_given_events, judge, tables, n, half)
    return min(sum(in_threads(work, np.array_split(rows, min(parts, likely.sum()), axis=1))), 1.0)


class PosteriorTableSum(PowerMethod):
    """The averaged power of one design, whose columns have a pilot's counts and the `prior`.

    A prevalence among them is taken as known. Only a rejection in the test's favour counts.
    """

    rule = CrossesTarget

    def __init__(self, design: Columns, estimand: Estimand, analysis: str) -> None:
        reach = _CONTRAST_REACH if visits_every_table(estimand, analysis) else MAX_N
        super().__init__(design, reach)
        inputs = self.design(0)
        beta = posteriors(inputs)
        events: Binomial | BetaBinomial
        if "prevalence" in inputs:
            events = Binomial.of(design["prevalence"], 1 - design["prevalence"])
            self._correlation = 0.0  # of two patients' outcomes
        else:
            events = BetaBinomial(*beta["prevalence"])
            self._correlation = 1 / (sum(beta["prevalence"]) + 1)
        tp, fp = BetaBinomial(*beta["se"]), BetaBinomial(*reversed(beta["sp"]))
        self._tables = TableDistribution(events, tp, fp)
        self._judge = Judge(analysis, estimand, "cohort", inputs)

    def _power_at(self, n: float) -> float:
        p = np.ravel(self._tables.events.p)[0]
        sd_of_events = math.sqrt(n * p * (1 - p) * (1 + (n - 1) * self._correlation))
        stride = max(sd_of_events // _STRIDES_IN_AN_SD, 1)
        return averaged_power(self._judge, self._tables, n, _LEFT_OUT, stride)

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = _LEFT_OUT) -> Powers:
        favour = np.array([self._power_at(size) for size in n.tolist()])
        return Powers(favour, favour, np.full(n.size, _LEFT_OUT))
