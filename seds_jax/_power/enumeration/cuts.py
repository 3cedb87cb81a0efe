"""Finds where the test rejects in each tile, once for all the designs that need the tile."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..._engine.arrays import ArrayRunner
from ..._vocabulary.inputs import CONDITIONAL_ANALYSES
from ...core.counts import MAX_COUNT
from .blocks import Strips, Tiles, spread
from .bundles import argument
from .cut_kernels import ConditionalCuts, Corners, Cuts, Extremes, TileKernel
from .lines import Lines
from .tile import PAIRS

_BUNDLE, _BUNDLES = 64, 16  # tiles in a bundle on a CPU, and bundles in a call


class Parts(NamedTuple):
    """Parts of tiles. Each has its column of words."""

    tile: np.ndarray
    is_single: np.ndarray
    is_against: np.ndarray
    slope: np.ndarray
    offset: np.ndarray
    word: np.ndarray

    @classmethod
    def of(cls, tile: np.ndarray, *others: Any) -> Self:
        return cls(*np.broadcast_arrays(tile, *others, 0))

    def at(self, index: Any) -> Self:
        return type(self)(*(column[index] for column in self))


def _joined(*parts: Parts) -> Parts:
    return Parts(*map(np.concatenate, zip(*parts, strict=True)))


class Rejections(NamedTuple):
    in_favour: np.ndarray  # for each tile, whether all of its likely ordered tables reject so
    parts: Parts  # the others that may reject, in the order of their tiles
    words: np.ndarray


def _distinct(strips: Strips, tiles: Tiles) -> tuple[Tiles, np.ndarray]:
    """Each with the x and y that are likely for any design; and which of them each tile is."""
    is_new = np.diff(strips.kind << 21 | strips.n, prepend=-1) != 0
    keys = (is_new.cumsum()[tiles.strip] << 21 | tiles.first_row) << 21 | tiles.first_a
    order = keys.argsort()
    is_first = np.diff(keys[order], prepend=-1) != 0
    starts, which = np.flatnonzero(is_first), np.empty_like(order)
    which[order], distinct = is_first.cumsum() - 1, tiles.at(order[starts])
    np.minimum.at(distinct.low, which, tiles.low)
    np.maximum.at(distinct.high, which, tiles.high)
    np.minimum.at(distinct.least_y, which, tiles.least_y)
    return distinct, which


def _in_calls(
    run: ArrayRunner, kernel: TileKernel, columns: np.ndarray, sizes: int
) -> list[np.ndarray]:
    room = _BUNDLES * kernel.bundle
    given, results = argument(len(columns), room), []
    for start in range(0, columns.shape[1], room):
        count = min(room, columns.shape[1] - start)
        # Copies of the last one cost its bundle no more steps than it does.
        given[:, :count] = columns[:, start : start + room]
        given[:, count : count + kernel.bundle] = columns[:, -1:]
        found = run(kernel, given, np.array([count, sizes], float))
        results.append([each[:, :count] for each in found])
    return [np.concatenate(each, axis=1) for each in zip(*results, strict=True)]


def rejections(
    lines: Lines, strips: Strips, tiles: Tiles, sizes: int, run: ArrayRunner
) -> Rejections:
    shared, which = _distinct(strips, tiles)
    kind, n = strips.kind[shared.strip], strips.n[shared.strip]
    is_conditional = lines.analysis in CONDITIONAL_ANALYSES
    is_past_the_table = is_conditional and int(n.max()) + sizes > MAX_COUNT
    test = lines.analysis, lines.estimand, is_past_the_table
    bundle = _BUNDLE * run.scale
    columns, edge = np.vstack([lines.kinds[:, kind], n, *shared[1:]]), lines.edge[kind]
    bounds = Extremes(*test, bundle) if lines.analysis == "wald" else Corners(*test, 4 * bundle)
    ((best, worst),) = _in_calls(run, bounds, columns, sizes)
    in_favour = ((best > 0) & (worst > 0))[which]

    mixed, against = np.flatnonzero((best > 0) & (worst <= 0)), np.flatnonzero(worst < 0)
    x, by_x = spread(shared.low, np.minimum(shared.high, edge - 1))
    y, by_y = spread(shared.least_y, np.where(shared.high >= edge, edge - 1, -1))
    parts = _joined(
        Parts.of(mixed, 0, 0, 0, -1),
        Parts.of(against, 0, 1, 1, -np.maximum(edge, shared.least_y)[against]),
        Parts.of(by_x, 1, 0, 0, x - 1),
        Parts.of(by_y, 1, 0, 1, -y - 1),
    )
    if not (count := parts.tile.size):
        return Rejections(in_favour, parts, np.zeros((PAIRS, 1)))
    columns = np.vstack([columns[:, parts.tile], *parts[1:5]])
    kernel = ConditionalCuts(*test, bundle) if is_conditional else Cuts(*test, bundle)
    words, words_against, (least, most, most_against) = _in_calls(run, kernel, columns, sizes)
    parts = parts._replace(word=np.arange(count))
    second = parts.at((most_against > 0) & (parts.is_single > 0))
    words = np.hstack([words, words_against[:, second.word]]) if second.word.size else words
    second = second._replace(is_against=second.is_single, word=count + np.arange(second.word.size))
    parts = _joined(parts.at((parts.is_single == 0) | (most > 0)), second)
    parts = parts.at(parts.tile.argsort(kind="stable"))

    # Each design takes those that are likely for it. Its window may lie on one side of every cut.
    counts = np.bincount(parts.tile, minlength=n.size)
    stops = counts.cumsum()[which]
    part, tile = spread(stops - counts[which], stops - 1)
    parts, low, high = parts.at(part)._replace(tile=tile), tiles.low[tile], tiles.high[tile]
    is_ordered, word = parts.is_single == 0, np.minimum(parts.word, count - 1)
    all_near, none_near = is_ordered & (least[word] >= high), most[word] < low
    in_favour[tile[all_near & (parts.is_against == 0)]] = True
    likely_x = (parts.offset + 1 >= low) & (parts.offset < high)
    likely_single = np.where(parts.slope, -parts.offset - 1 >= tiles.least_y[tile], likely_x)
    likely_ordered = ~all_near & ~(none_near & (parts.is_against == 0))
    kept = np.flatnonzero(np.where(is_ordered, likely_ordered, likely_single))
    return Rejections(in_favour, parts.at(kept), words)
