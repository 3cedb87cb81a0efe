"""Cuts a grid into equal boxes."""

import itertools
import math
from collections.abc import Iterator

Shape = tuple[int, ...]
Region = tuple[slice, ...]

_LANES = 8  # float64 values in a 512-bit vector


def counts(shape: Shape, box: Shape) -> Shape:
    """Return the number of boxes along each axis that it takes to cover `shape`."""
    return tuple(-(-size // step) for size, step in zip(shape, box, strict=True))


def tile_shape(shape: Shape, points: int) -> Shape:
    """Return a box of at most `points` designs with which to cover `shape`.

    It is filled from the last axis, so that copies out of it are contiguous. An axis is cut into
    equal parts, so that padding the last part wastes little.
    """
    extents = []
    for size in reversed(shape):
        parts = -(-size // max(points, 1))
        extents.append(-(-size // parts))
        points //= extents[-1]
    return tuple(reversed(extents))


def chunk_shape(shape: Shape, points: int) -> Shape:
    """Return a box of about `points` designs that cuts each axis of `shape` about as often.

    The chunks that a 2-D slice touches are then as few for one pair of axes as for another.
    """
    parts = [1] * len(shape)
    extents = shape
    while math.prod(extents) > points:
        axis = min((a for a in range(len(shape)) if extents[a] > 1), key=lambda a: parts[a])
        parts[axis] += 1 + parts[axis] // 64  # longer steps on a huge grid
        extents = counts(shape, tuple(parts))
    # A long last axis that is cut anyway is rounded up to whole vectors.
    if shape and 4 * _LANES < extents[-1] < shape[-1]:
        extents = (*extents[:-1], -(-extents[-1] // _LANES) * _LANES)
    return extents


def region_at(index: Shape, box: Shape, shape: Shape) -> Region:
    """Return the region of the box at position `index`, cut off at the edge of `shape`."""
    return tuple(
        slice(i * step, min((i + 1) * step, size))
        for i, step, size in zip(index, box, shape, strict=True)
    )


def whole(shape: Shape) -> Region:
    """Return the region that covers all of `shape`."""
    return tuple(slice(0, size) for size in shape)


def extent_of(region: Region) -> Shape:
    """Return the shape of a region."""
    return tuple(span.stop - span.start for span in region)


def regions(shape: Shape, box: Shape) -> Iterator[Region]:
    """Iterate in C order over the boxes that cover `shape`, each cut off at its edge."""
    spans = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, box, strict=True)
    )
    return itertools.product(*spans)


def runs(shape: Shape, box: Shape, longest: int, threads: int) -> Iterator[list[Region]]:
    """Yield the `regions` in lists of up to `longest`, each a task for one of the threads.

    The last lists are shorter, so that the threads end together.
    """
    pending = regions(shape, box)
    left = math.prod(counts(shape, box))
    while left:
        length = max(min(longest, left // threads), 1)
        run = list(itertools.islice(pending, length))
        left -= len(run)
        yield run


def shifted(inner: Region, outer: Region) -> Region:
    """Return the grid's own positions for `inner`, which is counted from `outer`'s corner."""
    return tuple(
        slice(o.start + i.start, o.start + i.stop) for i, o in zip(inner, outer, strict=True)
    )
