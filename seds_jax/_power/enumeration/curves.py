"""Has each design's patches weighed, and adds their masses up into its curve of power."""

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
from .bundles import argument
from .cuts import rejections
from .lines import Lines
from .masses_in_jax import LookupColumn, Masses, Term
from .patch import PAIRS, ROWS
from .strips import Patches, Strips, patches_of

# The room in one call on a CPU. These are judgements, meant to keep its arrays in cache.
_STRIPS = 128
_LOOKUP_COLUMNS = 2056  # a power of two would make the lookup's rows collide in the cache
_BUNDLES = 12
_BUNDLE = 64  # terms
# These are judgements too.
_GROUP = 1 << 14  # patches that share their cuts, in one task of a thread
_WORTH_COMPILING = 2000  # strips; so long a job would soon outgrow NumPy
# What a term's mass adds to: the side in the test's favour, the other, and all that was visited.
_FAVOUR, _AGAINST, _VISITED, _FAVOUR_AND_VISITED = range(4)
_CORNER = Term._fields.index("corner")


class _Terms(NamedTuple):
    """A list of terms, in the order of their strips."""

    strip: np.ndarray
    total: np.ndarray  # which total each adds to, such as `_FAVOUR`
    columns: np.ndarray  # the fields of `Term`
    lookup_row: np.ndarray


def _terms(strips: Strips, patches: Patches, total: np.ndarray, low: Any, *base: Any) -> _Terms:
    """Make a term of each patch, from x = `low` on. `base` is its slope, offset and `is_single`."""
    strip = patches.strip
    last_row = patches.first_row + ROWS - 1
    means = ((strips.n * chance)[strip] for chance in (strips.a, strips.b))
    first = patches.first_a, last_row - patches.first_a, strips.n[strip] - last_row
    columns = np.empty((len(Term._fields), strip.size))
    for row, values in zip(columns, (*means, *first, 0, low, patches.high, *base), strict=True):
        row[:] = values
    return _Terms(strip, total, columns, strips.last_row[strip] - last_row)


def _ranges(strips: Strips, patches: Patches, edge: np.ndarray, in_favour: np.ndarray) -> _Terms:
    """Make the terms that need no cut.

    Each patch has one for all of its likely tables, which count as visited. Where its ordered
    tables are all `in_favour`, they count towards the power too.
    """
    has_edges = (patches.low < edge) | (patches.least_y < edge)
    patch = np.concatenate([np.arange(edge.size), np.flatnonzero(in_favour & has_edges)])
    total = np.full(patch.size, _FAVOUR)
    total[: edge.size] = np.where(in_favour & ~has_edges, _FAVOUR_AND_VISITED, _VISITED)
    order = (4 * patches.strip[patch] + total).argsort(kind="stable")
    patches, edge, total = patches.at(patch[order]), edge[patch[order]], total[order]
    low = np.where(total == _FAVOUR, np.maximum(patches.low, edge), patches.low)
    least_y = np.where(total == _FAVOUR, np.maximum(patches.least_y, edge), patches.least_y)
    return _terms(strips, patches, total, low, 1, -least_y, 0)


def _lookup_columns(strips: Strips, low: np.ndarray) -> np.ndarray:
    """Return the fields of `LookupColumn` for each strip, whose least likely x is `low`."""
    line = strips.x + strips.y
    first_k = strips.n - strips.last_row
    k = np.maximum(first_k, 0.0)
    trials = np.maximum(first_k, 1.0)
    means = trials * strips.x / line, trials * strips.y / line, strips.n * line
    masses = 1 / poisson_mass(k, trials), poisson_mass(k, means[2])
    return np.array([first_k, strips.x / line, *means, *masses, low, 0 * low])


class _Batch(NamedTuple):
    """The strips and the terms of one call, and the width of its lookup."""

    strips: slice
    terms: list[slice]  # of each sort
    width: int


def _batches(widths: np.ndarray, sorts: list[_Terms], scale: int) -> Iterator[_Batch]:
    """Divide strips, whose lookups have these widths, and their terms into calls.

    A call takes as many strips as its lookup has room for, or fewer if their terms would not fit.
    """
    room = _BUNDLES * _BUNDLE * scale
    ends = np.append(0, widths.cumsum())
    firsts = [terms.strip.searchsorted(np.arange(ends.size)) for terms in sorts]
    limits = (ends, _LOOKUP_COLUMNS * scale), *((first, room) for first in firsts)
    stops = np.min([each.searchsorted(each + most, "right") - 1 for each, most in limits], axis=0)
    start = 0
    while start < widths.size:
        width = _LOOKUP_COLUMNS * scale
        if widths[start] > width:  # a huge study's strip, which gets a call to itself
            width *= 4
        stop = min(max(int(stops[start]), start + 1), start + _STRIPS * scale)
        for done in range(0, max(first[stop] - first[start] for first in firsts), room):
            spans = ((first[start] + done, first[stop]) for first in firsts)
            terms = [slice(min(a, b), min(a + room, b)) for a, b in spans]
            yield _Batch(slice(start, stop), terms, width)
        start = stop


def _masses(
    run: ArrayRunner,
    sizes: int,
    strips: Strips,
    x_range: tuple[np.ndarray, np.ndarray],
    sorts: list[_Terms],
    tracks: np.ndarray,
    track_of_part: np.ndarray,
) -> list[np.ndarray]:
    """Return the Poisson mass of each term at each size, for the ranges and then for the parts."""
    low, high = x_range
    columns = _lookup_columns(strips, low)
    widths = high - low + 2
    bundle = _BUNDLE * run.scale
    masses = [np.empty((sizes, terms.strip.size)) for terms in sorts]
    given = [argument(len(Term._fields), _BUNDLES * bundle) for _ in sorts]
    given_tracks = argument(PAIRS, _BUNDLES * bundle)
    given_strips = argument(len(LookupColumn._fields), _STRIPS * run.scale)
    for some, spans, width in _batches(widths, sorts, run.scale):
        first_columns = widths[some].cumsum() - widths[some]
        columns[-1, some] = first_columns
        zero_columns = first_columns + 1 - low[some]
        counts = np.array([span.stop - span.start for span in spans])
        for terms, span, count, into in zip(sorts, spans, counts, given, strict=True):
            into[:, :count] = terms.columns[:, span]
            corner = terms.lookup_row[span] * width + zero_columns[terms.strip[span] - some.start]
            into[_CORNER, :count] = corner
        given_tracks[:, : counts[1]] = tracks.take(track_of_part[spans[1]], 1)
        given_strips[:, : first_columns.size] = columns[:, some]
        used = np.arange(first_columns.size).repeat(widths[some])
        owners = np.full(width, float(used[-1]))
        owners[: used.size] = used
        found = run(Masses(sizes, bundle), given_strips, owners, *given, given_tracks, counts + 0.0)
        for into, span, count, each in zip(masses, spans, counts, found, strict=True):
            into[:, span] = each[:, :count]
    return masses


def _sums(lines: Lines, sizes: int, run: ArrayRunner, strips: Strips) -> np.ndarray:
    """Return the Poisson mass in the test's favour, against it and visited, by size and strip."""
    patches, low, high = patches_of(strips, sizes)
    edge = lines.edge[strips.kind][patches.strip]
    in_favour, parts, tracks = rejections(lines, strips, patches, sizes, run)
    if parts.is_against.any():
        parts = parts.at((2 * patches.strip[parts.patch] + parts.is_against).argsort(kind="stable"))
    own = patches.at(parts.patch)
    least_x = np.where(parts.is_single, own.low, np.maximum(own.low, edge[parts.patch]))
    sorts = [
        _ranges(strips, patches, edge, in_favour),
        _terms(strips, own, parts.is_against, least_x, parts.slope, parts.offset, parts.is_single),
    ]
    masses = _masses(run, sizes, strips, (low, high), sorts, tracks, parts.track)
    totals = np.zeros((4, sizes, strips.n.size))
    for terms, mass in zip(sorts, masses, strict=True):
        starts = np.flatnonzero(np.diff(4 * terms.strip + terms.total, prepend=-1))
        if starts.size:
            sums = np.add.reduceat(mass, starts, axis=1)
            totals[terms.total[starts], :, terms.strip[starts]] += sums.T
    totals[[_FAVOUR, _VISITED]] += totals[_FAVOUR_AND_VISITED]
    return totals[:3]


def power_curves(
    lines: Lines, first_n: np.ndarray, sizes: int = 1, left_out: ArrayLike = LEFT_OUT
) -> Powers:
    """Return each design's power at `sizes` sizes from its entry of `first_n`, a column each.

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
