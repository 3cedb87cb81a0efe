"""Finds where the test rejects in each patch, once for all the designs that need the patch."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..._engine.arrays import ArrayRunner
from ..._vocabulary.inputs import CONDITIONAL_ANALYSES
from ...core.counts import MAX_COUNT
from .bundles import argument
from .cuts_in_jax import ConditionalCuts, Corners, Cuts, Extremes, PatchFunction
from .lines import Lines
from .patch import COUNT_BITS, PAIRS
from .strips import Patches, Strips, spread

# Both are judgements.
_BUNDLE = 64  # patches in a bundle on a CPU, whose arrays then stay in cache
_BUNDLES = 16  # in one call


class Parts(NamedTuple):
    """A list of parts, each for all the lines of one patch.

    `slope` and `offset` give a part's base, and `track` its column in an array of tracks.
    """

    patch: np.ndarray
    is_single: np.ndarray
    is_against: np.ndarray
    slope: np.ndarray
    offset: np.ndarray
    track: np.ndarray

    @classmethod
    def of(
        cls, patch: np.ndarray, *, is_single: int, is_against: int, slope: int, offset: Any
    ) -> Self:
        """Make a part for each of these patches, which has no track yet."""
        return cls(*np.broadcast_arrays(patch, is_single, is_against, slope, offset, 0))

    def at(self, index: Any) -> Self:
        return type(self)(*(column[index] for column in self))


def _joined(*parts: Parts) -> Parts:
    return Parts(*map(np.concatenate, zip(*parts, strict=True)))


class Rejections(NamedTuple):
    """Says which tables of some patches reject."""

    in_favour: np.ndarray  # for each patch, whether all its likely ordered tables reject in favour
    parts: Parts  # the others that may reject, in the order of their patches
    tracks: np.ndarray


def _distinct(strips: Strips, patches: Patches) -> tuple[Patches, np.ndarray]:
    """Merge the patches that designs share, and give each patch's position among the merged.

    A merged patch has all the x and y that are likely for any of its designs.
    """
    is_new = np.diff(strips.kind << COUNT_BITS | strips.n, prepend=-1) != 0
    curve = is_new.cumsum()[patches.strip]
    keys = (curve << COUNT_BITS | patches.first_row) << COUNT_BITS | patches.first_a
    order = keys.argsort()
    is_first = np.diff(keys[order], prepend=-1) != 0
    which = np.empty_like(order)
    which[order] = is_first.cumsum() - 1
    distinct = patches.at(order[np.flatnonzero(is_first)])
    np.minimum.at(distinct.low, which, patches.low)
    np.maximum.at(distinct.high, which, patches.high)
    np.minimum.at(distinct.least_y, which, patches.least_y)
    return distinct, which


def _in_calls(
    run: ArrayRunner, function: PatchFunction, columns: np.ndarray, sizes: int
) -> list[np.ndarray]:
    """Apply a function of patches to any number of columns, in calls of one fixed shape."""
    room = _BUNDLES * function.bundle
    given = argument(len(columns), room)
    results = []
    for start in range(0, columns.shape[1], room):
        count = min(room, columns.shape[1] - start)
        # Copies of the last one cost its bundle no more steps than it does.
        given[:, :count] = columns[:, start : start + room]
        given[:, count : count + function.bundle] = columns[:, -1:]
        found = run(function, given, np.array([count, sizes], float))
        results.append([each[:, :count] for each in found])
    return [np.concatenate(each, axis=1) for each in zip(*results, strict=True)]


def rejections(
    lines: Lines, strips: Strips, patches: Patches, sizes: int, run: ArrayRunner
) -> Rejections:
    """Find the tables of each patch that reject, at `sizes` sizes from its strip's first."""
    shared, which = _distinct(strips, patches)
    kind = strips.kind[shared.strip]
    n = strips.n[shared.strip]
    is_conditional = lines.analysis in CONDITIONAL_ANALYSES
    has_large_counts = is_conditional and int(n.max()) + sizes > MAX_COUNT
    test = lines.analysis, lines.estimand, has_large_counts
    bundle = _BUNDLE * run.scale
    columns = np.vstack([lines.kinds[:, kind], n, *shared[1:]])  # the fields of `PatchLines`
    edge = lines.edge[kind]

    # The best and the worst table settle many patches, which then need no cuts.
    bounds = Extremes(*test, bundle) if lines.analysis == "wald" else Corners(*test, 4 * bundle)
    ((best, worst),) = _in_calls(run, bounds, columns, sizes)
    in_favour = ((best > 0) & (worst > 0))[which]

    # The others have a part for each side that may reject, and one for each x or y below the edge.
    mixed = np.flatnonzero((best > 0) & (worst <= 0))
    against = np.flatnonzero(worst < 0)
    least_ordered_y = np.maximum(edge, shared.least_y)
    x, by_x = spread(shared.low, np.minimum(shared.high, edge - 1))
    y, by_y = spread(shared.least_y, np.where(shared.high >= edge, edge - 1, -1))
    parts = _joined(
        Parts.of(mixed, is_single=0, is_against=0, slope=0, offset=-1),
        Parts.of(against, is_single=0, is_against=1, slope=1, offset=-least_ordered_y[against]),
        Parts.of(by_x, is_single=1, is_against=0, slope=0, offset=x - 1),
        Parts.of(by_y, is_single=1, is_against=0, slope=1, offset=-y - 1),
    )
    count = parts.patch.size
    if not count:
        return Rejections(in_favour, parts, np.zeros((PAIRS, 1)))
    columns = np.vstack([columns[:, parts.patch], *parts[1:5]])
    function = ConditionalCuts(*test, bundle) if is_conditional else Cuts(*test, bundle)
    tracks, tracks_against, (least, most, most_against) = _in_calls(run, function, columns, sizes)
    parts = parts._replace(track=np.arange(count))
    # A single table that rejects against the test becomes a second part, with its own track.
    second = parts.at((most_against > 0) & (parts.is_single > 0))
    if second.track.size:
        tracks = np.hstack([tracks, tracks_against[:, second.track]])
    second = second._replace(
        is_against=second.is_single, track=count + np.arange(second.track.size)
    )
    parts = _joined(parts.at((parts.is_single == 0) | (most > 0)), second)
    parts = parts.at(parts.patch.argsort(kind="stable"))

    # Each design takes those that are likely for it. Its x may lie on one side of every cut.
    counts = np.bincount(parts.patch, minlength=n.size)
    stops = counts.cumsum()[which]
    part, patch = spread(stops - counts[which], stops - 1)
    parts = parts.at(part)._replace(patch=patch)
    low, high = patches.low[patch], patches.high[patch]
    is_ordered = parts.is_single == 0
    track = np.minimum(parts.track, count - 1)
    all_near = is_ordered & (least[track] >= high)
    none_near = most[track] < low
    in_favour[patch[all_near & (parts.is_against == 0)]] = True
    likely_x = (parts.offset + 1 >= low) & (parts.offset < high)
    likely_single = np.where(parts.slope, -parts.offset - 1 >= patches.least_y[patch], likely_x)
    likely_ordered = ~all_near & ~(none_near & (parts.is_against == 0))
    kept = np.flatnonzero(np.where(is_ordered, likely_ordered, likely_single))
    return Rejections(in_favour, parts.at(kept), tracks)
