"""Finds the patches that hold each design's likely pairs, in strips that can be summed apart.

A count is *likely* unless it lies in a tail whose chance is below exp(-depth).
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.counts import count_reach
from .lines import Lines
from .patch import COLUMNS, COUNT_BITS, ROWS, STRIP_ROWS

# Both are judgements. A sum reports the mass that it missed, so neither can hide an error.
_FEWEST_PATCHES = 1000  # that are worth a thread
_LEAST_DEPTH = 1.5  # that is left for a and x, however unlikely a + b is


def spread(low: Any, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the whole numbers from each `low` to its `high`, and the range that each is from."""
    lengths = np.maximum(high - low + 1, 0).astype(np.intp)
    owner = np.repeat(np.arange(lengths.size), lengths)
    return np.arange(owner.size) + np.repeat(low + lengths - lengths.cumsum(), lengths), owner


def _lower_limit(trials: Any, chance: Any, depth: Any) -> np.ndarray:
    """Return the least of the likely counts of a binomial with these trials and this chance."""
    trials = np.maximum(trials, 0.0)
    least = trials * chance - count_reach(trials, 1 - chance, depth)
    return np.ceil(np.maximum(least, 0)).astype(np.intp)


def _likely_range(fewest: Any, most: Any, chance: Any, depth: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and greatest likely count, among `fewest` to `most` binomial trials."""
    most = np.maximum(most, 0.0)
    greatest = np.minimum(most * chance + count_reach(most, chance, depth), most)
    return _lower_limit(fewest, chance, depth), greatest.astype(np.intp)


def _remaining_depth(
    depth: Any, low: Any, high: Any, fewest: Any, most: Any, chance: Any
) -> np.ndarray:
    """Return the depth that is left for the other counts, given one from `low` to `high`.

    That count is binomial, with `fewest` to `most` trials. The further it is from its mean, the
    less of the others' tails matters. So the likely region is an ellipsoid, and not a box.
    """
    gap = np.maximum(np.maximum(low - most * chance, fewest * chance - high), 0)
    spent = gap**2 / (2 * most * chance * (1 - chance) + gap * (2 / 3) + 1e-300)
    return np.maximum(depth - spent, _LEAST_DEPTH)


class Strips(NamedTuple):
    """A list of strips. Each is one design's curve, with up to `STRIP_ROWS` values of a + b."""

    design: np.ndarray
    kind: np.ndarray
    n: np.ndarray  # the first of the sizes
    first_row: np.ndarray
    last_row: np.ndarray
    depth: np.ndarray  # each range of likely counts leaves out about exp(-depth)
    a: np.ndarray  # the four chances
    b: np.ndarray
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, lines: Lines, n: np.ndarray, sizes: int, left_out: np.ndarray) -> Self:
        """Cut each design's likely rows into strips, for `sizes` sizes from its entry of `n`.

        Strips that have patches in common come next to each other.
        """
        depth = np.log(1 / left_out)
        low, high = _likely_range(n, n + sizes - 1, lines.chances[0] + lines.chances[1], depth)
        low, high = low // ROWS * ROWS, (high // ROWS + 1) * ROWS - 1
        number, design = spread(0, (high - low) // STRIP_ROWS)
        first = low[design] + number * STRIP_ROWS
        # By kind, then size, then first // ROWS, which takes three bits fewer than a count.
        curve = lines.kind[design] << COUNT_BITS | n[design]
        order = np.argsort(curve << (COUNT_BITS - 3) | first // ROWS)
        design, first = design[order], first[order]
        last = np.minimum(first + STRIP_ROWS - 1, high[design])
        own = lines.kind[design], n[design], first, last, depth[design]
        return cls(design, *own, *lines.chances[:, design])

    def at(self, index: Any) -> Self:
        return type(self)(*(column[index] for column in self))

    def in_groups(self, edge: np.ndarray, most_patches: int, threads: int) -> Iterator[Self]:
        """Split the strips into runs of about equal work, in a number that suits the threads.

        A run has up to about `most_patches` patches. `edge` has an entry for each kind.
        """
        pair, line = self.a + self.b, self.x + self.y
        reach = 2 * np.sqrt(2 * self.depth)
        across = reach * np.sqrt(self.last_row * self.a * self.b) / pair / COLUMNS + 2
        along = reach * np.sqrt(self.n * self.x * self.y / line) + self.depth
        parts = np.where(edge[self.kind] > self.n, along, 1)
        terms = ((self.last_row - self.first_row + 1) / ROWS * across * parts).cumsum()
        threads = min(threads, math.ceil(terms[-1] / _FEWEST_PATCHES))
        each = terms[-1] / (threads * math.ceil(terms[-1] / most_patches / threads))
        starts = [0, *(np.flatnonzero(np.diff((terms - 1) // each)) + 1).tolist()]
        return map(self.at, map(slice, starts, [*starts[1:], None]))


class Patches(NamedTuple):
    """A list of the patches that strips need, in the order of their strips."""

    strip: np.ndarray
    first_row: np.ndarray
    first_a: np.ndarray
    low: np.ndarray  # the least and the greatest likely x
    high: np.ndarray
    least_y: np.ndarray

    def at(self, index: Any) -> Self:
        return type(self)(*(column[index] for column in self))


def patches_of(strips: Strips, sizes: int) -> tuple[Patches, np.ndarray, np.ndarray]:
    """Return the strips' likely patches over `sizes` sizes, and each strip's range of x."""
    pair, line = strips.a + strips.b, strips.x + strips.y
    first_k = np.maximum(strips.n - strips.last_row, 0.0)
    least_x = _lower_limit(first_k, strips.x / line, strips.depth)

    # Each strip has bands of ROWS rows.
    number, strip = spread(strips.first_row // ROWS, strips.last_row // ROWS)
    first = number * ROWS
    last = first + ROWS - 1
    n = strips.n[strip]
    last_n = n + sizes - 1
    pair = pair[strip]
    depth = _remaining_depth(strips.depth[strip], first, last, n, last_n, pair)
    chance_a = strips.a[strip] / pair
    low_a, high_a = _likely_range(first, last, chance_a, depth)

    # Each band has a patch for every COLUMNS likely values of a.
    column, band = spread(low_a // COLUMNS, high_a // COLUMNS)
    first_a = column * COLUMNS
    first, last, strip = first[band], last[band], strip[band]
    depth = _remaining_depth(
        depth[band], first_a, first_a + COLUMNS - 1, first, last, chance_a[band]
    )

    # Each patch has its own likely x and y.
    least_k = strips.n[strip] - last
    chance_x = (strips.x / (strips.x + strips.y))[strip]
    low, high = _likely_range(least_k, least_k + ROWS + sizes - 2, chance_x, depth)
    least_y = _lower_limit(least_k, 1 - chance_x, depth)
    low = np.maximum(low, least_x[strip])
    high = np.maximum(high, low)
    most_x = np.maximum.reduceat(high, np.flatnonzero(np.diff(strip, prepend=-1)))
    return Patches(strip, first, first_a, low, high, least_y), least_x, most_x
