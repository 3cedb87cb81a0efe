"""Cuts a grid into equal boxes."""

import itertools
import math
from collections.abc import Iterator

Shape = tuple[int, ...]
Region = tuple[slice, ...]

_LANES = 8


def counts(shape: Shape, box: Shape) -> Shape:
    return tuple(-(-size // step) for size, step in zip(shape, box, strict=True))


def tile_shape(shape: Shape, points: int) -> Shape:
    """At most `points` cells, filled from the last axis so that copies out are contiguous.

    An axis is cut into equal parts, so that padding the last one wastes little.
    """
    extents = []
    for size in reversed(shape):
        parts = -(-size // max(points, 1))
        extents.append(-(-size // parts))
        points //= extents[-1]
    return tuple(reversed(extents))


def chunk_shape(shape: Shape, points: int) -> Shape:
    """About `points` cells, cutting every axis into about as many parts.

    The chunks that a 2-D slice touches are then as few for one pair of axes as for another.
    """
    parts = [1] * len(shape)
    while math.prod(extents := counts(shape, tuple(parts))) > points:
        axis = min((a for a in range(len(shape)) if extents[a] > 1), key=lambda a: parts[a])
        parts[axis] += 1 + parts[axis] // 64
    if shape and 4 * _LANES < extents[-1] < shape[-1]:
        extents = (*extents[:-1], -(-extents[-1] // _LANES) * _LANES)
    return extents


def region_at(index: Shape, box: Shape, shape: Shape) -> Region:
    """The box at this position, cut off at the grid's edge."""
    return tuple(
        slice(i * step, min((i + 1) * step, size))
        for i, step, size in zip(index, box, shape, strict=True)
    )


def whole(shape: Shape) -> Region:
    return tuple(slice(0, size) for size in shape)


def extent_of(region: Region) -> Shape:
    return tuple(span.stop - span.start for span in region)


def regions(shape: Shape, box: Shape) -> Iterator[Region]:
    spans = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, box, strict=True)
    )
    return itertools.product(*spans)


def runs(shape: Shape, box: Shape, longest: int, threads: int) -> Iterator[list[Region]]:
    """`regions`, several at a time. The last runs are shorter, so that threads end together."""
    pending, left = regions(shape, box), math.prod(counts(shape, box))
    while run := list(itertools.islice(pending, max(min(longest, left // threads), 1))):
        left -= len(run)
        yield run


def shifted(inner: Region, outer: Region) -> Region:
    """`inner`, which is counted from the corner of `outer`, in the grid's own positions."""
    return tuple(
        slice(o.start + i.start, o.start + i.stop) for i, o in zip(inner, outer, strict=True)
    )
