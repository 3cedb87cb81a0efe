"""The chance of rejecting in the test's favour, where a cohort's rates have Beta posteriors.

Its counts are far wider than one design's, and are shared with no other. So this sum takes the
numbers of events in strides, and has no tiles. Its lines are those of `enumeration` that run along
the non-events.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..._engine.local import in_threads
from ..enumeration import spread
from .distribution import TableDistribution
from .judge import Judge

_AT_ONCE = 1 << 17  # entries in one array, which bounds the memory


class _Pairs(NamedTuple):
    tp: np.ndarray
    fn: np.ndarray
    others: np.ndarray  # the non-events
    edge: np.ndarray
    row: np.ndarray  # of the number of events

    def at(self, index: np.ndarray) -> "_Pairs":
        return _Pairs(*(column[index] for column in self))


class _FalsePositives:
    """Their distribution, with a row for each number of non-events."""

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
        places = (np.array([after, through]) + 1 - self._first[row]).astype(np.intp)
        less, more = self._table[row, places.clip(0, self._table.shape[1] - 1)]
        return more - less


def _ordered(judge: Judge, fp: _FalsePositives, pairs: _Pairs) -> np.ndarray:
    floor = np.maximum(fp.low[pairs.row], pairs.edge) - 1
    cut = np.maximum(np.minimum(fp.high[pairs.row], pairs.others - pairs.edge), floor)
    # The most and the least favourable table settle most lines.
    best, worst = judge.verdicts(*pairs[:3], np.stack([floor + 1, cut]))
    mixed = np.flatnonzero((cut > floor) & (best > 0) & (worst <= 0))
    cut[mixed] = judge.cuts(*pairs.at(mixed)[:3], floor[mixed], cut[mixed])
    return fp.between(pairs.row, floor, np.where(best > 0, cut, floor))


def _one_by_one(judge: Judge, fp: _FalsePositives, pairs: _Pairs) -> np.ndarray:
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
    """Under `left_out` of the mass is missed. Each number of events stands for `stride` of them."""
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
