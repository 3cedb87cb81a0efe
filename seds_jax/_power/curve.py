"""True power at stretches of consecutive sizes, without visiting most tables.

Hold tp, fn and the number of non-events. The verdict then only falls as fp rises, so the tables
that reject on one side are set off by a cut, and their mass is a distribution function. Bisection
finds the cut at a stretch's first size. One more patient moves it up by one or not at all, so each
later size costs one verdict. Tables with fp or tn under the judge's `edge` are summed one by one.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._engine.local import in_threads
from ..core.counts import LEFT_OUT
from .distribution import TableDistribution
from .judge import Judge
from .method import Powers

_AT_ONCE = 1 << 17  # entries in one array, which bounds the memory
_FAVOUR, _AGAINST, _VISITED = range(3)


def spread(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number from each `low` to its `high`, and the position that it comes from."""
    lengths = np.maximum(high - low + 1, 0).astype(np.intp)
    owner = np.repeat(np.arange(lengths.size), lengths)
    return np.arange(owner.size) + np.repeat(low + lengths - lengths.cumsum(), lengths), owner


def _parts(costs: np.ndarray) -> Iterator[slice]:
    """Consecutive slices, each costing about `_AT_ONCE`."""
    total = costs.cumsum()
    if total.size and total[-1] > 0:
        starts = [0, *(np.flatnonzero(np.diff(total // _AT_ONCE)) + 1).tolist()]
        yield from map(slice, starts, [*starts[1:], None])


def _starts(ordered: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    new = np.ones(ordered.size, bool)
    new[1:] = ordered[1:] != ordered[:-1]
    return new.nonzero()[0]


class _Rows:
    """Each row is a stretch and a number of events. Its non-events rise by one with each size."""

    def __init__(
        self,
        tables: TableDistribution,
        stretch: np.ndarray,
        others: np.ndarray,
        left_out: np.ndarray,
    ) -> None:
        self.others = others  # at each size; negative where there are more events than patients
        # Neighbouring rows of a stretch share most of their numbers of non-events.
        keys = np.maximum(others, 0) + stretch * (others.max() + 1.0)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        trials, owner = np.maximum(others.ravel()[first, None], 0), stretch[first % stretch.size]
        fp, tail = tables.fp.at((owner, None)), left_out[owner, None]
        low, high = fp.window(trials, tail)
        self._width = int((high - low).max()) + 1
        table = np.zeros((trials.size, self._width + 1))
        counts = low.astype(np.intp) + np.arange(self._width)
        np.cumsum(fp.mass(trials.astype(np.intp), counts), axis=1, out=table[:, 1:])
        which, low = which.reshape(others.shape), low[:, 0]
        self._table, self._before = table.ravel(), low[which] - 1
        self._start = which * (self._width + 1)
        # The fp that matter at any size, by the table itself, which is tighter than the window.
        self.low = (low + (table[:, 1:] < tail / 6).sum(axis=1))[which[0]]
        self.high = (low + (table[:, 1:] < table[:, -1:] - tail / 6).sum(axis=1))[which[-1]]

    def between(self, row: np.ndarray, after: np.ndarray, through: np.ndarray) -> np.ndarray:
        """P(after < fp <= through) at each size."""
        start, before = self._start.take(row, 1), self._before.take(row, 1)
        less, more = (
            self._table.take(start + (cut - before).clip(0, self._width).astype(np.intp))
            for cut in (after, through)
        )
        return more - less


class _Groups(NamedTuple):
    """Each group is the tables of one row that share their tp."""

    tp: np.ndarray
    fn: np.ndarray
    weight: np.ndarray  # the chance of tp, given the events
    row: np.ndarray
    edge: np.ndarray

    def at(self, index: np.ndarray | slice) -> "_Groups":
        return _Groups(*(column[index] for column in self))


class _Piece(NamedTuple):
    """Mass of one kind, at each size and given the events of its rows, which are in order."""

    kind: int
    row: np.ndarray
    mass: np.ndarray


def _visited(judge: Judge, rows: _Rows, groups: _Groups) -> Iterator[_Piece]:
    every, weight = np.arange(rows.low.size), np.bincount(groups.row, groups.weight, rows.low.size)
    yield _Piece(_VISITED, every, weight * rows.between(every, rows.low - 1, rows.high))


def _ordered(judge: Judge, rows: _Rows, groups: _Groups) -> Iterator[_Piece]:
    def span(groups: _Groups, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ordered tables have fp above the first, and up to the second at each size."""
        floor = np.maximum(rows.low[groups.row], groups.edge) - 1
        return floor, np.maximum(np.minimum(rows.high[groups.row], others - groups.edge), floor)

    # The most and the least favourable table settle most groups, on both sides at once.
    ends = rows.others[[-1, 0]].take(groups.row, 1)
    floor, (last_top, top) = span(groups, ends)
    fp = np.stack([floor + 1, top])
    best, worst = judge.verdicts(groups.tp, groups.fn, ends, fp)
    # Where the top rises within the stretch, the least favourable table need not be at an end.
    worst = np.where(last_top > top, -1 if judge.two_sided else 0, worst)
    some = last_top > floor

    whole = groups.at(some & (worst > 0))
    starts = _starts(whole.row)
    weight, whole = np.add.reduceat(whole.weight, starts), whole.at(starts)
    every = rows.between(whole.row, *span(whole, rows.others.take(whole.row, 1)))
    yield _Piece(_FAVOUR, whole.row, every * weight)

    favour, against = (np.flatnonzero(some & m) for m in ((best > 0) & (worst <= 0), worst < 0))
    groups, split = groups.at(np.concatenate([favour, against])), favour.size
    others = rows.others.take(groups.row, 1)
    floor, top = span(groups, others)
    bar, high = -1.0 * (np.arange(floor.size) >= split), rows.high[groups.row]
    cuts = judge.cuts(
        groups.tp, groups.fn, others[0], bar, floor, high, groups.edge, sizes=len(top)
    )
    row, weight = groups.row[:split], groups.weight[:split]
    yield _Piece(_FAVOUR, row, rows.between(row, floor[:split], cuts[:, :split]) * weight)
    row, weight = groups.row[split:], groups.weight[split:]
    yield _Piece(_AGAINST, row, rows.between(row, cuts[:, split:], top[:, split:]) * weight)


def _one_by_one(judge: Judge, rows: _Rows, groups: _Groups) -> Iterator[_Piece]:
    if min(rows.low.min(), (rows.others[0] - rows.high).min()) >= groups.edge.max(initial=0):
        return
    low, high = rows.low[groups.row], rows.high[groups.row]
    least_tn = np.maximum(rows.others[0, groups.row] - high, 0)
    few_fp = low, np.minimum(groups.edge - 1, high)
    few_tn = least_tn, np.where(groups.edge > high, -1, groups.edge - 1)
    for by_fp, (least, most) in ((True, few_fp), (False, few_tn)):
        for part in _parts(np.maximum(most - least + 1, 0) * len(rows.others)):
            counts, owner = spread(least[part], most[part])
            some = groups.at(part).at(owner)
            others = rows.others.take(some.row, 1)
            fp = counts if by_fp else others - counts
            side = judge.verdicts(some.tp, some.fn, others, fp)
            likely = (fp >= np.maximum(some.edge, rows.low[some.row])) & (fp <= rows.high[some.row])
            mass = rows.between(some.row, fp - 1, fp) * (some.weight * (by_fp or likely))
            yield _Piece(_FAVOUR, some.row, mass * (side > 0))
            yield _Piece(_AGAINST, some.row, mass * (side < 0))


class _Events(NamedTuple):
    """Each entry of the last axis is a stretch and a number of events."""

    stretch: np.ndarray
    events: np.ndarray
    others: np.ndarray  # at each size
    chance: np.ndarray  # at each size
    least_tp: np.ndarray
    most_tp: np.ndarray
    slight: np.ndarray  # a tp with less than this chance, given the events, is passed over

    def at(self, index: np.ndarray) -> "_Events":
        return _Events(*(column.take(index, -1) for column in self))


def _sums(
    judge: Judge, tables: TableDistribution, left_out: np.ndarray, some: _Events
) -> np.ndarray:
    """The mass of each kind, at each size, for the stretches from the first of these."""
    rows = _Rows(tables, some.stretch, some.others, left_out)
    tp, row = spread(some.least_tp, some.most_tp)
    weight = tables.tp.at(some.stretch[row]).mass(some.events[row], tp)
    kept = np.flatnonzero(weight > some.slight[row])
    tp, fn = tp[kept], some.events[row[kept]] - tp[kept]
    groups = _Groups(tp, fn, weight[kept], row[kept], judge.edge(tp, fn))
    stretch = some.stretch - some.stretch[0]
    totals = np.zeros((3, len(some.others), stretch[-1] + 1))
    for pieces in (_visited, _ordered, _one_by_one):
        for kind, row, mass in pieces(judge, rows, groups):
            starts = _starts(stretch[row])
            sums = np.add.reduceat(mass * some.chance.take(row, 1), starts, axis=1)
            totals[kind][:, stretch[row[starts]]] += sums
    return totals


def power_curves(
    judge: Judge,
    tables: TableDistribution,
    first_n: np.ndarray,
    length: int = 1,
    left_out: ArrayLike = LEFT_OUT,
    stride: ArrayLike = 1,
) -> Powers:
    """Each design's power at the `length` sizes, up to 32, from its entry of `first_n` on.

    The result has a row for each design and a column for each size. Under `left_out` of the mass
    is missed. With a `stride`, each number of events stands for that many, which is only for a
    distribution that is far wider.
    """
    steps = np.arange(float(length))[:, None]
    # Half of the error is for the windows, and half for the groups that are passed over.
    half, stride = np.broadcast_arrays(np.divide(left_out, 2), stride, first_n)[:2]
    fewest = tables.events.window(first_n, half)[0]
    counts = (tables.events.window(first_n + length - 1, half)[1] - fewest) // stride + 1
    totals = np.zeros((3, length, first_n.size))
    for part in _parts(counts * length / 8):
        offset, stretch = spread(0 * counts[part], counts[part] - 1)
        stretch += part.start
        events, sizes = fewest[stretch] + stride[stretch] * offset, first_n[stretch] + steps
        each = tables.at(stretch)
        chance = stride[stretch] * each.events.mass(sizes, events)
        least_tp, most_tp = each.tp.window(events, half[stretch])
        least_fp, most_fp = each.fp.window(np.maximum(sizes[0] - events, 0), half[stretch])
        widths = most_tp - least_tp + 1
        slight = half[stretch] / np.bincount(stretch, widths)[stretch] / (chance.max(0) + 1e-300)
        every = _Events(stretch, events, sizes - events, chance, least_tp, most_tp, slight)
        likely = np.flatnonzero(slight < 1)
        costs = (widths * (3 + length / 4) + most_fp - least_fp)[likely]
        # A table of fp is as wide as its widest row, so unlike rows are kept apart.
        costs[1:] += _AT_ONCE * (np.diff(np.log(most_fp - least_fp + 64)[likely]) ** 2 > 0.5)
        batches = [every.at(likely[some]) for some in _parts(costs)]
        work = functools.partial(_sums, judge, tables, half)
        for some, sums in zip(batches, in_threads(work, batches), strict=True):
            totals[:, :, some.stretch[0] : some.stretch[-1] + 1] += sums
    favour, against, visited = totals.transpose(0, 2, 1).clip(0, 1)
    return Powers(favour, np.minimum(favour + against, 1), 1 - visited)
