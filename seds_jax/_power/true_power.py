"""Gives each design the first of a study's power methods that reaches it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._vocabulary.flags import VerifiedBy
from ..core.counts import LEFT_OUT
from .method import PowerMethod, Powers
from .search import SizeRule

NO_METHOD = -1  # in place of a method's position


class SizeSought(NamedTuple):
    """Where the search for a size starts, for each design."""

    start: Any  # the least size that may be returned; NaN if none is sought
    guess: Any = np.nan  # this only saves time
    rule: type[SizeRule] | None = None  # if it is not the power method's own


class Sized(NamedTuple):
    """Each design's size, and the position of the method that found it, or was the last to try."""

    n: np.ndarray
    method: np.ndarray


class TruePower:
    """The true power of some designs. A method is known by its position in `methods`.

    Rows that have one number in `same_as` are one design, and share their work.
    """

    def __init__(self, methods: Sequence[PowerMethod], same_as: np.ndarray | None = None) -> None:
        self._methods = methods
        self._count = methods[0].count
        self._same_as = np.arange(self._count) if same_as is None else same_as.astype(int)

    def method_at(self, n: ArrayLike, *, simulate: bool = True) -> np.ndarray:
        """Return the method that gives each design's power at this size, or NO_METHOD."""
        n = np.asarray(n)
        chosen = np.full(self._count, NO_METHOD)
        for position, method in enumerate(self._methods):
            chosen[(chosen == NO_METHOD) & (n >= 1) & (n <= method.reach)] = position
        return chosen if simulate else np.where(self.is_simulated(chosen), NO_METHOD, chosen)

    def search_method(self, start: ArrayLike) -> np.ndarray:
        """Return the method that a search from this size would try first."""
        chosen = np.full(self._count, NO_METHOD)
        for position, method in enumerate(self._methods):
            chosen[(chosen == NO_METHOD) & (start <= method.search_limit)] = position
        return chosen

    def is_simulated(self, chosen: np.ndarray) -> np.ndarray:
        """Return whether each of the chosen methods is a simulation."""
        return np.isin(chosen, [i for i, each in enumerate(self._methods) if each.is_simulated])

    def replicates(self, chosen: np.ndarray) -> np.ndarray:
        """Return how many studies each chosen method simulates; infinitely many for a sum."""
        counts = np.array([*(method.replicates for method in self._methods), np.inf])
        return counts[chosen.astype(int)]

    def verified_by(self, sized: Sized) -> np.ndarray:
        """Return the flag that says how each design's size was verified."""
        flags = np.full(self._count, VerifiedBy.nothing)
        for position, method in enumerate(self._methods):
            rows = np.flatnonzero((sized.method == position) & (sized.n >= 1))
            if rows.size:
                flags[rows] = method.verified_by(rows, sized.n[rows])
        return flags

    def by(self, chosen: np.ndarray, n: ArrayLike, left_out: ArrayLike = LEFT_OUT) -> Powers:
        """Return each design's power by its chosen method; NaN where it has none, or no size."""
        n = np.broadcast_to(n, self._count)
        left_out = np.broadcast_to(left_out, self._count)
        found = Powers(*np.full((len(Powers._fields), self._count), np.nan))
        for position, method in enumerate(self._methods):
            rows = np.flatnonzero((chosen == position) & (n >= 1))
            if not rows.size:
                continue
            design_and_size = n[rows] * (self._same_as.max() + 1) + self._same_as[rows]
            _, first, which = np.unique(design_and_size, return_index=True, return_inverse=True)
            distinct = rows[first]
            powers = method.power(distinct, n[distinct].astype(float), left_out[distinct])
            for column, values in zip(found, powers, strict=True):
                column[rows] = np.broadcast_to(values, distinct.size)[which]
        return found

    def at(self, n: ArrayLike, left_out: ArrayLike = LEFT_OUT, *, simulate: bool = True) -> Powers:
        """Return each design's power with `n` patients, by the first method that reaches it."""
        return self.by(self.method_at(n, simulate=simulate), n, left_out)

    def least_size(self, target: ArrayLike, sought: SizeSought, *, simulate: bool = True) -> Sized:
        """Return each design's least size that is enough, by the first method that finds one.

        Without `simulate`, a design whose turn comes to a simulation gets no size.
        """
        sizes = np.full(self._count, np.nan)
        chosen = np.full(self._count, NO_METHOD)
        start = sought.start
        for position, method in enumerate(self._methods):
            is_left = np.isnan(sizes) & (start <= method.search_limit)
            chosen[is_left] = position
            if method.is_simulated and not simulate:
                start = np.where(is_left, np.nan, start)
            elif is_left.any():
                own = sought._replace(start=np.where(is_left, start, np.nan))
                sizes[is_left] = self._search(method, target, own)[is_left]
        return Sized(sizes, chosen)

    def _search(self, method: PowerMethod, target: ArrayLike, sought: SizeSought) -> np.ndarray:
        """Search each design once, from its lowest start. That size serves every start up to it."""
        start, guess, rule = sought
        rows = np.flatnonzero(start >= 0)
        rows = rows[np.argsort(start[rows], kind="stable")]
        _, first, which = np.unique(self._same_as[rows], return_index=True, return_inverse=True)
        is_lowest = np.isin(np.arange(self._count), rows[first])
        from_lowest = method.least_size(target, np.where(is_lowest, start, np.nan), guess, rule)
        sizes = np.full(self._count, np.nan)
        sizes[rows] = from_lowest[rows[first]][which]
        starts_later = sizes < start
        if not starts_later.any():
            return sizes
        later = method.least_size(target, np.where(starts_later, start, np.nan), sizes, rule)
        return np.where(starts_later, later, sizes)
