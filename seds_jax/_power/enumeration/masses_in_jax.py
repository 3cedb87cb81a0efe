"""Weighs the tables of patches for each design, in pure JAX on arrays of fixed shape.

Four independent Poisson counts, given their total, are multinomial. So a table's chance is a
product of Poisson masses, one for the pair and one for the line, over that of the total.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.counts import poisson_mass
from .bundles import by_bundles
from .patch import COLUMNS, ROWS, STRIP_ROWS, TRACK_UNIT


class LookupColumn(NamedTuple):
    """Describes the strip that a column of the lookup belongs to.

    A strip has a column for each likely x, after a first one of zeros.
    """

    first_k: Any
    chance_x: Any  # on the line
    mean_x: Any  # with the first k, or with 1 if that is less
    mean_y: Any
    mean_k: Any
    binomial: Any  # what turns the first row's Poisson masses into binomial ones
    by_k: Any  # the Poisson mass of its k
    low: Any
    first_column: Any


class Term(NamedTuple):
    """Describes some tables of one patch, whose mass is wanted for one design."""

    mean_a: Any
    mean_b: Any
    first_a: Any
    first_b: Any  # at the first a, in the last row
    first_k: Any  # in the last row, at the first size
    corner: Any  # where in the lookup that k has x = 0
    low: Any
    high: Any
    slope: Any  # of a base
    offset: Any
    is_single: Any


def _distributions(column: LookupColumn, rows: int) -> Array:
    """Build the lookup, with `rows` values of k from each strip's first.

    An entry is the Poisson chance of that k and of an x up to its column's. The mass that starts
    below a strip's least x is left out.
    """
    place = np.arange(column.low.size) - column.first_column
    x = column.low + place - 1
    k = jnp.maximum(column.first_k, 0)
    mass = poisson_mass(x, column.mean_x) * poisson_mass(k - x, column.mean_y) * column.binomial
    running = jnp.cumsum(jnp.where(place > 0, mass, 0))
    first = (running - running[column.first_column.astype(np.int32)]) * column.by_k
    moving = jnp.where(place > 0, column.chance_x, 0)

    def add_patient(row: Array, added: Array) -> tuple[Array, Array]:
        next_k = column.first_k + added
        moved = row + moving * (jnp.pad(row[:-1], (1, 0)) - row)
        return jnp.where(next_k == 0, first, moved * column.mean_k / next_k), row

    start = jnp.where(column.first_k >= 0, first, 0)
    return lax.scan(add_patient, start, jnp.arange(1.0, rows + 1))[1]


class _Bundle:
    """Weighs a bundle of terms, by reading the lookup of their strips."""

    def __init__(self, lookup: Array, terms: Array, sizes: int) -> None:
        self._lookup = lookup.ravel()
        self._width = lookup.shape[1]
        self._sizes = sizes
        self._term = term = Term(*terms)
        by_a = poisson_mass(term.first_a + np.arange(COLUMNS)[:, None], term.mean_a)
        by_b = poisson_mass(term.first_b - np.arange(ROWS + COLUMNS - 1)[:, None], term.mean_b)
        by_a, by_b = lax.optimization_barrier((by_a, by_b))
        self._weights = [by_a[column] * by_b[column : column + ROWS] for column in range(COLUMNS)]
        self._rows = np.arange(ROWS + sizes - 1, dtype=np.int32)[:, None]
        self._base = term.slope * (term.first_k + self._rows) + term.offset
        self._corner, self._below, self._high = (
            each.astype(np.int32) for each in (term.corner, term.low - 1, term.high)
        )

    def _place(self, row: Any, x: Array) -> Array:
        """Return the position in the lookup of this row and x, with x kept to its likely range."""
        x = jnp.maximum(jnp.minimum(x.astype(np.int32), self._high), self._below)
        return lax.optimization_barrier(self._corner + row * self._width + x)

    def _entry(self, place: Array) -> Array:
        return self._lookup.at[place].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def _over_pairs(self, by_k: Array) -> Array:
        """Sum values that depend only on k over a patch's pairs, by their chances, at each size."""
        weights, by_k = lax.optimization_barrier((sum(self._weights), by_k))
        return jnp.asarray(sum(weights[row] * by_k[row : row + self._sizes] for row in range(ROWS)))

    def up_to_base(self) -> Array:
        """Return each term's mass from its least x up to its base, at each size."""
        top, bottom = (self._entry(self._place(self._rows, x)) for x in (self._base, self._below))
        return self._over_pairs(top - bottom)

    def up_to_cuts(self, tracks: Array) -> Array:
        """Return each term's mass between its base and the cuts in `tracks`, at each size."""
        tracks = tracks.reshape(ROWS, COLUMNS, -1)
        is_single = self._term.is_single > 0
        whole = jnp.floor(tracks / TRACK_UNIT)
        slope = (self._term.slope * is_single).astype(np.int32)
        first = jnp.where(is_single, self._base[:ROWS, None], whole - 1).astype(np.int32)
        digits = (tracks - whole * TRACK_UNIT).astype(np.uint32)
        weights = lax.optimization_barrier(self._weights)

        def at_size(size: Array) -> Array:
            digit = np.uint32(1) << size.astype(np.uint32)
            read = jnp.where(is_single, digit, 2 * digit - 1)
            x = first + lax.population_count(digits & read).astype(np.int32) + slope * size
            place = self._place(self._rows[:ROWS, None] + size, x)
            by_row = sum(weight * self._entry(place[:, c]) for c, weight in enumerate(weights))
            return jnp.asarray(sum(lax.optimization_barrier(by_row)))

        at_cuts = lax.map(at_size, jnp.arange(self._sizes, dtype=np.int32))
        return jnp.abs(at_cuts - self._over_pairs(self._entry(self._place(self._rows, self._base))))


@dataclass(frozen=True)
class Masses:
    """Gives the Poisson mass of each term at so many sizes, for two sorts of term.

    Those in `ranges` take every table up to their base. Those in `parts` take the tables between
    their base and the cuts in `tracks`. `owners` says which of the `strips` each column of the
    lookup is for, and `counts` how many terms of each sort there are.
    """

    sizes: int
    bundle: int

    def __call__(
        self,
        strips: Array,
        owners: Array,
        ranges: Array,
        parts: Array,
        tracks: Array,
        counts: Array,
    ) -> list[Array]:
        columns = lax.optimization_barrier([each[owners.astype(np.int32)] for each in strips])
        lookup = _distributions(LookupColumn(*columns), STRIP_ROWS + self.sizes - 1)

        def of_ranges(terms: Array) -> list[Array]:
            return [_Bundle(lookup, terms, self.sizes).up_to_base()]

        def of_parts(terms: Array, tracks: Array) -> list[Array]:
            return [_Bundle(lookup, terms, self.sizes).up_to_cuts(tracks)]

        return [
            *by_bundles(of_ranges, [self.sizes], self.bundle, counts[0], ranges),
            *by_bundles(of_parts, [self.sizes], self.bundle, counts[1], parts, tracks),
        ]
