"""Feeds each design's tiles to the kernel that weighs them, and adds up what it returns."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.arrays import ArrayRunner
from ..._engine.local import in_threads
from ..._engine.machine import cores
from ...core.counts import LEFT_OUT, poisson_mass
from ..method import Powers
from .blocks import Strips, Tiles, tiles_of
from .bundles import argument
from .cuts import rejections
from .lines import Lines
from .mass_kernel import Column, Masses, Term
from .tile import PAIRS, ROWS

# In one call on a CPU. A power of two would make a table's rows collide in the cache.
_STRIPS, _COLUMNS, _BUNDLES, _BUNDLE = 128, 2056, 12, 64
_GROUP = 1 << 14  # tiles that share their cuts, in one task of a thread
_WORTH_COMPILING = 2000  # strips
# What a term's mass adds to: the side in the test's favour, the other, and all that was visited.
_FAVOUR, _AGAINST, _VISITED, _FAVOUR_AND_VISITED = range(4)
_CORNER = Term._fields.index("corner")


class _Summands(NamedTuple):
    """In the order of their strips."""

    strip: np.ndarray
    total: np.ndarray
    columns: np.ndarray  # the fields of `Term`
    table_row: np.ndarray


def _terms(strips: Strips, tiles: Tiles, total: np.ndarray, low: Any, *base: Any) -> _Summands:
    strip, last_row = tiles.strip, tiles.first_row + ROWS - 1
    means = ((strips.n * chance)[strip] for chance in (strips.a, strips.b))
    first = tiles.first_a, last_row - tiles.first_a, strips.n[strip] - last_row
    columns = np.empty((len(Term._fields), strip.size))
    for row, values in zip(columns, (*means, *first, 0, low, tiles.high, *base), strict=True):
        row[:] = values
    return _Summands(strip, total, columns, strips.last_row[strip] - last_row)


def _ranges(strips: Strips, tiles: Tiles, edge: np.ndarray, in_favour: np.ndarray) -> _Summands:
    """All of each tile's likely tables, and its ordered ones where they all reject."""
    has_edges = (tiles.low < edge) | (tiles.least_y < edge)
    tile = np.concatenate([np.arange(edge.size), np.flatnonzero(in_favour & has_edges)])
    total = np.full(tile.size, _FAVOUR)
    total[: edge.size] = np.where(in_favour & ~has_edges, _FAVOUR_AND_VISITED, _VISITED)
    order = (4 * tiles.strip[tile] + total).argsort(kind="stable")
    tiles, edge, total = tiles.at(tile[order]), edge[tile[order]], total[order]
    low = np.where(total == _FAVOUR, np.maximum(tiles.low, edge), tiles.low)
    least_y = np.where(total == _FAVOUR, np.maximum(tiles.least_y, edge), tiles.least_y)
    return _terms(strips, tiles, total, low, 1, -least_y, 0)


def _columns(strips: Strips, low: np.ndarray) -> np.ndarray:
    """Each strip's fields of `Column`."""
    line, first_k = strips.x + strips.y, strips.n - strips.last_row
    k, trials = np.maximum(first_k, 0.0), np.maximum(first_k, 1.0)
    means = trials * strips.x / line, trials * strips.y / line, strips.n * line
    masses = 1 / poisson_mass(k, trials), poisson_mass(k, means[2])
    return np.array([first_k, strips.x / line, *means, *masses, low, 0 * low])


class _Batch(NamedTuple):
    strips: slice
    terms: list[slice]  # of each kind
    width: int


def _batches(widths: np.ndarray, kinds: list[_Summands], scale: int) -> Iterator[_Batch]:
    """As many strips as a table has room for, or fewer if their terms would not fit."""
    room, ends = _BUNDLES * _BUNDLE * scale, np.append(0, widths.cumsum())
    firsts = [terms.strip.searchsorted(np.arange(ends.size)) for terms in kinds]
    limits = (ends, _COLUMNS * scale), *((first, room) for first in firsts)
    stops = np.min([each.searchsorted(each + most, "right") - 1 for each, most in limits], axis=0)
    start = 0
    while start < widths.size:
        width = _COLUMNS * scale * (1 if widths[start] <= _COLUMNS * scale else 4)
        stop = min(max(int(stops[start]), start + 1), start + _STRIPS * scale)
        for done in range(0, max(first[stop] - first[start] for first in firsts), room):
            spans = ((first[start] + done, first[stop]) for first in firsts)
            terms = [slice(min(a, b), min(a + room, b)) for a, b in spans]
            yield _Batch(slice(start, stop), terms, width)
        start = stop


def _sums(lines: Lines, sizes: int, run: ArrayRunner, strips: Strips) -> np.ndarray:
    """For each size and strip, the Poisson mass in the test's favour, against it, and visited."""
    tiles, low, high = tiles_of(strips, sizes)
    edge = lines.edge[strips.kind][tiles.strip]
    in_favour, parts, words = rejections(lines, strips, tiles, sizes, run)
    if parts.is_against.any():
        parts = parts.at((2 * tiles.strip[parts.tile] + parts.is_against).argsort(kind="stable"))
    own = tiles.at(parts.tile)
    least_x = np.where(parts.is_single, own.low, np.maximum(own.low, edge[parts.tile]))
    kinds = [
        _ranges(strips, tiles, edge, in_favour),
        _terms(strips, own, parts.is_against, least_x, parts.slope, parts.offset, parts.is_single),
    ]
    columns, widths, bundle = _columns(strips, low), high - low + 2, _BUNDLE * run.scale
    masses = [np.empty((sizes, terms.strip.size)) for terms in kinds]
    given = [argument(len(Term._fields), _BUNDLES * bundle) for _ in kinds]
    given_words = argument(PAIRS, _BUNDLES * bundle)
    given_strips = argument(len(Column._fields), _STRIPS * run.scale)
    for some, spans, width in _batches(widths, kinds, run.scale):
        first_columns = widths[some].cumsum() - widths[some]
        columns[-1, some] = first_columns
        zero_columns = first_columns + 1 - low[some]
        counts = np.array([span.stop - span.start for span in spans])
        for terms, span, count, into in zip(kinds, spans, counts, given, strict=True):
            into[:, :count] = terms.columns[:, span]
            corner = terms.table_row[span] * width + zero_columns[terms.strip[span] - some.start]
            into[_CORNER, :count] = corner
        given_words[:, : counts[1]] = words.take(parts.word[spans[1]], 1)
        given_strips[:, : first_columns.size] = columns[:, some]
        used = np.arange(first_columns.size).repeat(widths[some])
        owners = np.full(width, float(used[-1]))
        owners[: used.size] = used
        found = run(Masses(sizes, bundle), given_strips, owners, *given, given_words, counts + 0.0)
        for into, span, count, each in zip(masses, spans, counts, found, strict=True):
            into[:, span] = each[:, :count]
    totals = np.zeros((4, sizes, strips.n.size))
    for terms, mass in zip(kinds, masses, strict=True):
        if (starts := np.flatnonzero(np.diff(4 * terms.strip + terms.total, prepend=-1))).size:
            sums = np.add.reduceat(mass, starts, axis=1)
            totals[terms.total[starts], :, terms.strip[starts]] += sums.T
    totals[[_FAVOUR, _VISITED]] += totals[_FAVOUR_AND_VISITED]
    return totals[:3]


def power_curves(
    lines: Lines, first_n: np.ndarray, sizes: int = 1, left_out: ArrayLike = LEFT_OUT
) -> Powers:
    """Each design's power at so many sizes from its entry of `first_n` on, a column for each.

    About `left_out` of the mass is missed, and the result says just how much.
    """
    strips = Strips.of(
        lines, first_n.astype(np.intp), sizes, np.broadcast_to(left_out, first_n.size)
    )
    run = ArrayRunner(is_long=strips.n.size > _WORTH_COMPILING)
    groups = list(strips.in_groups(lines.edge, _GROUP * run.scale, cores()))
    masses = np.concatenate(in_threads(functools.partial(_sums, lines, sizes, run), groups), axis=2)
    # The Poisson mass of the total at each size, from that at the first.
    steps = first_n / np.maximum(first_n + np.arange(sizes)[:, None], first_n)
    whole = poisson_mass(first_n, first_n) * steps.cumprod(axis=0)
    favour, against, visited = (
        np.transpose([np.bincount(strips.design, row) for row in mass] / whole).clip(0, 1)
        for mass in masses
    )
    return Powers(favour, np.minimum(favour + against, 1), 1 - visited)
