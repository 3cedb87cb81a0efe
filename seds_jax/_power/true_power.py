"""The one place that picks a power method for a design."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._vocabulary.flags import VerifiedBy
from ..core.counts import LEFT_OUT
from .method import PowerMethod, Powers, SizeRule, least_size

NO_METHOD = -1
SAME_AS = "same design"  # a column of numbers, which are equal where rows have the same true power


class Sized(NamedTuple):
    n: np.ndarray
    method: np.ndarray  # the position of the one that found it, or that was the last left to try


class TruePower:
    """Each of `count` designs gets the first of a study's `methods` that reaches it.

    Rows that have one number in `same_as` are one design, and share their work.
    """

    def __init__(
        self, methods: Sequence[PowerMethod], count: int, same_as: np.ndarray | None = None
    ) -> None:
        self._methods, self._count = methods, count
        self._same_as = np.arange(count) if same_as is None else same_as.astype(int)

    def method_at(self, n: ArrayLike, *, simulate: bool = True) -> np.ndarray:
        """For each design, the position of the method for this size, or NO_METHOD."""
        n, chosen = np.asarray(n), np.full(self._count, NO_METHOD)
        for position, method in enumerate(self._methods):
            chosen[(chosen == NO_METHOD) & (n >= 1) & (n <= method.reach)] = position
        return chosen if simulate else np.where(self.is_simulated(chosen), NO_METHOD, chosen)

    def search_method(self, start: ArrayLike) -> np.ndarray:
        """The position of the method that a search from this size would try first."""
        chosen = np.full(self._count, NO_METHOD)
        for position, method in enumerate(self._methods):
            chosen[(chosen == NO_METHOD) & (start <= method.search_limit)] = position
        return chosen

    def is_simulated(self, chosen: np.ndarray) -> np.ndarray:
        return np.isin(chosen, [i for i, each in enumerate(self._methods) if each.is_simulated])

    def replicates(self, chosen: np.ndarray) -> np.ndarray:
        """How many studies the method at each position simulates; infinitely many for a sum."""
        counts = np.array([*(method.replicates for method in self._methods), np.inf])
        return counts[chosen.astype(int)]

    def verified_by(self, sized: Sized) -> np.ndarray:
        """The flag of each design's size."""
        flags = np.full(self._count, VerifiedBy.nothing)
        for position, method in enumerate(self._methods):
            if (rows := np.flatnonzero((sized.method == position) & (sized.n >= 1))).size:
                flags[rows] = method.verified_by(rows, sized.n[rows])
        return flags

    def by(self, chosen: np.ndarray, n: ArrayLike, left_out: ArrayLike = LEFT_OUT) -> Powers:
        """By the method at each position; NaN where there is none, or no size."""
        n, left_out = (np.broadcast_to(each, self._count) for each in (n, left_out))
        found = Powers(*np.full((len(Powers._fields), self._count), np.nan))
        for position, method in enumerate(self._methods):
            if (rows := np.flatnonzero((chosen == position) & (n >= 1))).size:
                asked = n[rows] * (self._same_as.max() + 1) + self._same_as[rows]
                _, first, which = np.unique(asked, return_index=True, return_inverse=True)
                own = method.power(rows[first], n[rows[first]].astype(float), left_out[rows[first]])
                for column, values in zip(found, own, strict=True):
                    column[rows] = np.broadcast_to(values, first.size)[which]
        return found

    def at(self, n: ArrayLike, left_out: ArrayLike = LEFT_OUT, *, simulate: bool = True) -> Powers:
        return self.by(self.method_at(n, simulate=simulate), n, left_out)

    def least_size(
        self,
        target: ArrayLike,
        start: ArrayLike,
        guess: ArrayLike = np.nan,
        limit: float = np.inf,
        rule: type[SizeRule] | None = None,
        *,
        simulate: bool = True,
    ) -> Sized:
        """`least_size` by the first method that finds one. None stands in for a simulation."""
        sizes, chosen = np.full(self._count, np.nan), np.full(self._count, NO_METHOD)
        for position, method in enumerate(self._methods):
            left = np.isnan(sizes) & (start <= method.search_limit)
            chosen[left] = position
            if method.is_simulated and not simulate:
                start = np.where(left, np.nan, start)
            elif left.any():
                search = functools.partial(least_size, method, target, limit=limit, rule=rule)
                starts = np.where(left, start, np.nan)
                sizes[left] = self._from_each_start(search, starts, guess)[left]
        return Sized(sizes, chosen)

    def _from_each_start(
        self, search: Callable[[Any, Any], np.ndarray], start: np.ndarray, guess: ArrayLike
    ) -> np.ndarray:
        """A design is searched from its lowest start. That size serves every start up to it."""
        sizes, rows = np.full(self._count, np.nan), np.flatnonzero(start >= 0)
        rows = rows[np.argsort(start[rows], kind="stable")]
        _, first, which = np.unique(self._same_as[rows], return_index=True, return_inverse=True)
        is_lowest = np.isin(np.arange(self._count), rows[first])
        sizes[rows] = search(np.where(is_lowest, start, np.nan), guess)[rows[first]][which]
        if (is_later := sizes < start).any():
            sizes = np.where(is_later, search(np.where(is_later, start, np.nan), sizes), sizes)
        return sizes
