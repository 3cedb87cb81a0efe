"""Which tiles each design needs: its likely pairs, in strips that can be summed apart."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.counts import count_reach
from .lines import Lines
from .tile import COLUMNS, ROWS, STRIP_ROWS

_FEWEST_TILES = 1000  # that are worth a thread
_LEAST_LEVEL = 1.5  # that is left for a and x, however unlikely a + b is


def spread(low: Any, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every whole number from each `low` to its `high`, and the position that it comes from."""
    lengths = np.maximum(high - low + 1, 0).astype(np.intp)
    owner = np.repeat(np.arange(lengths.size), lengths)
    return np.arange(owner.size) + np.repeat(low + lengths - lengths.cumsum(), lengths), owner


def _least(trials: Any, chance: Any, level: Any) -> np.ndarray:
    trials = np.maximum(trials, 0.0)
    least = trials * chance - count_reach(trials, 1 - chance, level)
    return np.ceil(np.maximum(least, 0)).astype(np.intp)


def _window(fewest: Any, most: Any, chance: Any, level: Any) -> tuple[np.ndarray, np.ndarray]:
    """The likely counts among any number of trials from `fewest` to `most`."""
    most = np.maximum(most, 0.0)
    greatest = np.minimum(most * chance + count_reach(most, chance, level), most)
    return _least(fewest, chance, level), greatest.astype(np.intp)


def _left_of(level: Any, low: Any, high: Any, fewest: Any, most: Any, chance: Any) -> np.ndarray:
    """Where a count from `low` to `high` is itself unlikely, the others need a lower level.

    That makes the likely region an ellipsoid, and not a box.
    """
    gap = np.maximum(np.maximum(low - most * chance, fewest * chance - high), 0)
    spent = gap**2 / (2 * most * chance * (1 - chance) + gap * (2 / 3) + 1e-300)
    return np.maximum(level - spent, _LEAST_LEVEL)


class Strips(NamedTuple):
    """Each is one design at some consecutive sizes, with up to `STRIP_ROWS` values of a + b."""

    design: np.ndarray
    kind: np.ndarray
    n: np.ndarray  # the first of the sizes
    first_row: np.ndarray
    last_row: np.ndarray
    level: np.ndarray  # a window leaves out about exp(-level)
    a: np.ndarray  # the four chances
    b: np.ndarray
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, lines: Lines, n: np.ndarray, sizes: int, left_out: np.ndarray) -> Self:
        """Those that have tiles in common are next to each other."""
        level = np.log(1 / left_out)
        low, high = _window(n, n + sizes - 1, lines.chances[0] + lines.chances[1], level)
        low, high = low // ROWS * ROWS, (high // ROWS + 1) * ROWS - 1
        number, design = spread(0, (high - low) // STRIP_ROWS)
        first = low[design] + number * STRIP_ROWS
        order = np.argsort((lines.kind[design] << 21 | n[design]) << 18 | first // ROWS)
        design, first = design[order], first[order]
        last = np.minimum(first + STRIP_ROWS - 1, high[design])
        own = lines.kind[design], n[design], first, last, level[design]
        return cls(design, *own, *lines.chances[:, design])

    def at(self, index: Any) -> Self:
        return type(self)(*(column[index] for column in self))

    def in_groups(self, edge: np.ndarray, most_tiles: int, threads: int) -> Iterator[Self]:
        """Consecutive ones, with up to about so many tiles, in a number to suit the threads."""
        pair, line = self.a + self.b, self.x + self.y
        reach = 2 * np.sqrt(2 * self.level)
        across = reach * np.sqrt(self.last_row * self.a * self.b) / pair / COLUMNS + 2
        along = reach * np.sqrt(self.n * self.x * self.y / line) + self.level
        parts = np.where(edge[self.kind] > self.n, along, 1)
        terms = ((self.last_row - self.first_row + 1) / ROWS * across * parts).cumsum()
        threads = min(threads, math.ceil(terms[-1] / _FEWEST_TILES))
        each = terms[-1] / (threads * math.ceil(terms[-1] / most_tiles / threads))
        starts = [0, *(np.flatnonzero(np.diff((terms - 1) // each)) + 1).tolist()]
        return map(self.at, map(slice, starts, [*starts[1:], None]))


class Tiles(NamedTuple):
    """In the order of their strips."""

    strip: np.ndarray
    first_row: np.ndarray
    first_a: np.ndarray
    low: np.ndarray  # the likely x
    high: np.ndarray
    least_y: np.ndarray

    def at(self, index: Any) -> Self:
        return type(self)(*(column[index] for column in self))


def tiles_of(strips: Strips, sizes: int) -> tuple[Tiles, np.ndarray, np.ndarray]:
    """The likely tiles, and each strip's least and greatest x."""
    pair, line = strips.a + strips.b, strips.x + strips.y
    first_k = np.maximum(strips.n - strips.last_row, 0.0)
    least_x = _least(first_k, strips.x / line, strips.level)
    number, strip = spread(strips.first_row // ROWS, strips.last_row // ROWS)
    first, n, pair, line = number * ROWS, strips.n[strip], pair[strip], line[strip]
    last, last_n = first + ROWS - 1, n + sizes - 1
    level = _left_of(strips.level[strip], first, last, n, last_n, pair)
    chance_a = strips.a[strip] / pair
    low_a, high_a = _window(first, last, chance_a, level)
    column, row = spread(low_a // COLUMNS, high_a // COLUMNS)
    first_a, first, last, strip = column * COLUMNS, first[row], last[row], strip[row]
    level = _left_of(level[row], first_a, first_a + COLUMNS - 1, first, last, chance_a[row])
    least_k, chance_x = strips.n[strip] - last, (strips.x / (strips.x + strips.y))[strip]
    low, high = _window(least_k, least_k + ROWS + sizes - 2, chance_x, level)
    least_y = _least(least_k, 1 - chance_x, level)
    low = np.maximum(low, least_x[strip])
    high = np.maximum(high, low)
    most_x = np.maximum.reduceat(high, np.flatnonzero(np.diff(strip, prepend=-1)))
    return Tiles(strip, first, first_a, low, high, least_y), least_x, most_x
