"""Applies the planned test along the lines of patches, in pure JAX on arrays of fixed shape.

A verdict is 1 if a table rejects in the test's favour, -1 if it rejects against it, and else 0.
"""

import abc
import functools
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core import Estimand, plan
from ...core.analysis import observed_strata, pseudo_count, verdict, wald_verdict
from ...core.conditional import LogFactorial, any_log_factorial
from ...core.counts import log_factorial
from ...core.numerics import traced_once
from .bundles import by_bundles
from .conditional_cuts import ConditionalLines
from .patch import COLUMN_OF, COLUMNS, COUNT_BITS, PAIRS, ROW_OF, ROWS, TRACK_UNIT


class PatchLines(NamedTuple):
    """Describes the lines of some patches and their test. Each field has an entry a patch."""

    tp_role: Any  # which of a, b, x and y it is
    fp_role: Any
    fn_role: Any
    tn_role: Any
    edge: Any
    critical: Any
    sides: Any
    null: Any
    n: Any
    first_row: Any  # the least a + b
    first_a: Any
    low: Any  # the least and greatest x that matter
    high: Any
    least_y: Any

    @property
    def a_helps(self) -> Array:
        """Whether a is tp or tn, which count for the test. Then b counts against it."""
        return (self.tp_role == 0) | (self.tn_role == 0)

    def pairs(self) -> tuple[Array, Array, Array]:
        """Return a, b and the k of the first size, with a row for each pair of a patch."""
        a, total = self.first_a + COLUMN_OF, self.first_row + ROW_OF
        return a, total - a, self.n - total


class Part(NamedTuple):
    """Says which part of each patch's lines is wanted, by the same fields as `cuts.Parts`."""

    is_single: Any
    is_against: Any
    slope: Any
    offset: Any


@dataclass(frozen=True)
class PatchFunction(abc.ABC):
    """A function of patches over a curve's sizes. Each patch is a column of its argument."""

    rows: ClassVar[tuple[int, ...]]  # of each result

    analysis: str
    estimand: Estimand
    has_large_counts: bool  # beyond the stored log factorials, which the conditional tests read
    bundle: int

    @property
    def log_factorial(self) -> LogFactorial:
        return any_log_factorial if self.has_large_counts else log_factorial

    def verdicts(self, patch: PatchLines, x: Array, y: Array) -> Array:
        """Return the verdict on each pair's table with these counts of x and y."""
        a, b, _ = patch.pairs()
        return _verdicts(self.analysis, self.estimand, self.has_large_counts, patch, a, b, x, y)

    @abc.abstractmethod
    def of_bundle(self, columns: Array, sizes: Array) -> list[Array]:
        """Return the results for one bundle of columns, at so many sizes."""

    def __call__(self, columns: Array, numbers: Array) -> list[Array]:
        """Return the results. `numbers` holds the count of columns in use, and of sizes."""
        count, sizes = numbers
        of_bundle = functools.partial(self.of_bundle, sizes=sizes)
        return by_bundles(of_bundle, self.rows, self.bundle, count, columns)


@traced_once
def _verdicts(
    analysis: str, estimand: Estimand, has_large_counts: bool, patch: PatchLines, *counts: Array
) -> Array:
    """Put the counts a, b, x and y in their places in a 2x2 table, and return its verdict."""
    a, b, x, y = counts
    tp, fp, fn, tn = (jnp.where(role == 0, a, jnp.where(b > 0, b, 0)) for role in patch[:4])
    tp, tn = jnp.where(patch.tp_role == 3, y, tp), jnp.where(patch.tn_role == 3, y, tn)
    fp, fn = jnp.where(patch.fp_role == 2, x, fp), jnp.where(patch.fn_role == 2, x, fn)
    test = plan(sides=patch.sides, null=patch.null)._replace(critical=patch.critical)
    if analysis == "wald":
        table = observed_strata(tp, fp, fn, tn, pseudo_count(a, b, x, y))
        return wald_verdict(estimand, table, test)
    factorial = any_log_factorial if has_large_counts else log_factorial
    return verdict(analysis, estimand, (tp, fp, fn, tn), test, factorial)


def _greatest(by_pair: Array) -> Array:
    """Return each patch's greatest value over its pairs, where XLA's `max` would not vectorise."""
    while len(by_pair) > 1:
        first, second = by_pair[: len(by_pair) // 2], by_pair[len(by_pair) // 2 :]
        by_pair = jnp.where(first > second, first, second)
    return by_pair[0]


class Extremes(PatchFunction):
    """Finds the best and the worst verdict on each patch's likely ordered tables, at any size."""

    rows = (2,)

    def of_bundle(self, columns: Array, sizes: Array) -> list[Array]:
        patch = PatchLines(*columns)
        _, b, first_k = patch.pairs()
        last_k = first_k + sizes - 1
        low = jnp.maximum(patch.low, patch.edge)
        least_y = jnp.maximum(patch.least_y, patch.edge)
        high = jnp.minimum(patch.high, last_k - least_y)
        least_y = jnp.maximum(first_k - patch.high, least_y)
        tables = lax.optimization_barrier(((low + 0 * high, last_k - low), (high, least_y)))
        best, worst = lax.optimization_barrier([self.verdicts(patch, *each) for each in tables])
        exists = (b >= 0) & (high >= low)
        best, worst = jnp.where(exists, best, -1), jnp.where(exists, worst, 1)
        return [jnp.stack([_greatest(best), -_greatest(-worst)])]


class Corners(PatchFunction):
    """Bounds each patch's best and worst verdict, for a test that keeps its order in all cells.

    Two tables then stand for all of a patch's: one with the best count of each cell, and one with
    the worst.
    """

    rows = (2,)

    def of_bundle(self, columns: Array, sizes: Array) -> list[Array]:
        patch = PatchLines(*columns)
        last_a, last_row = patch.first_a + COLUMNS - 1, patch.first_row + ROWS - 1
        least_b, most_b = patch.first_row - last_a, last_row - patch.first_a
        least_k, most_k = patch.n - last_row, patch.n - patch.first_row + sizes - 1
        high = jnp.minimum(patch.high, most_k - patch.least_y)

        def best_and_worst(if_a_helps: Array, if_a_harms: Array) -> Array:
            both = jnp.stack([if_a_helps, if_a_harms])
            return jnp.where(patch.a_helps, both, both[::-1])

        a, b = best_and_worst(last_a, patch.first_a), best_and_worst(least_b, most_b)
        x = jnp.stack([patch.low, high])
        y = jnp.stack([most_k - patch.low, jnp.maximum(least_k - patch.high, patch.least_y)])
        table = lax.optimization_barrier([jnp.maximum(count, 0) for count in (a, b, x, y)])
        found = _verdicts(self.analysis, self.estimand, self.has_large_counts, patch, *table)
        exists = (most_b >= 0) & (high >= patch.low)
        return [jnp.where(exists, found, np.array([[-1.0], [1.0]]))]


class Cuts(PatchFunction):
    """Finds each pair's track for a part of its line, and each patch's least and greatest cut.

    The ordered tables' cut is the greatest x that rejects in the test's favour; or, for the other
    side, the greatest that does not reject against it. A single table has a second track for the
    side against the test, and each side's "greatest cut" is above 0 if it rejects anywhere.
    """

    rows = PAIRS, PAIRS, 3

    def of_bundle(self, columns: Array, sizes: Array) -> list[Array]:
        patch, part = PatchLines(*columns[:-4]), Part(*columns[-4:])
        _, b, first_k = patch.pairs()
        is_single = part.is_single > 0
        least_x = is_single * part.slope * patch.edge
        least_y = ~is_single * jnp.maximum(patch.least_y, patch.edge)
        most_x = jnp.where(b >= 0, patch.high, -1)

        def side(x: Array, k: Array) -> Array:
            """Judge a table: above 0 at or below the cut, and below 0 if single and against."""
            found = self.verdicts(patch, x, k - x) + part.is_against
            counts = (x >= least_x) & (x <= most_x) & (k - x >= least_y)
            return lax.optimization_barrier(jnp.where(counts, found, 0))

        def halve(state: tuple[Array, Array]) -> tuple[Array, Array]:
            """Take one step of the bisection for the cut at the first size."""
            cut, step = state
            moves = (side(cut + step, first_k) > 0) & ~is_single
            return jnp.where(moves, cut + step, cut), step / 2

        def add_patient(state: tuple[Array, ...]) -> tuple[Array, ...]:
            """Judge the table just past the cut at the next size, and set that size's digit."""
            added, digit, x, near, against = state
            found = side(x, first_k + added)
            x += jnp.where(is_single, part.slope, jnp.where(found > 0, 1.0, 0))
            near += jnp.where(found > 0, digit, 0)
            against += jnp.where(found < 0, digit, 0)
            return added + 1, 2 * digit, x, near, against

        floor = jnp.maximum(patch.low, patch.edge) - 1
        steps = 2.0 ** np.arange(COUNT_BITS)
        widest = jnp.where(is_single, 0, patch.high - floor).max()
        start = floor + 0 * b, jnp.where(steps <= widest, steps, 0).max()
        cut = lax.while_loop(lambda state: state[1] >= 1, halve, start)[0]
        # The ordered tables' first size is settled already.
        first = jnp.where(is_single.any(), 0.0, 1.0)
        x = jnp.where(is_single, part.slope * first_k + part.offset, cut) + 1
        walk: tuple[Array, ...] = (first, 1 + first, x, 0 * cut, 0 * cut)
        *_, x, near, against = lax.while_loop(lambda state: state[0] < sizes, add_patient, walk)
        # A cut that keeps up with the end of its line is above every x.
        least = jnp.where((b >= 0) & (x < first_k + sizes - least_y), cut, np.inf)
        most = jnp.where(is_single, near, x - 1)
        ends = -_greatest(-least), _greatest(most), _greatest(against)
        return [(cut + 1) * TRACK_UNIT + near, against, jnp.stack(ends)]


class ConditionalCuts(PatchFunction):
    """Finds the tracks and the range of cuts, as `Cuts` does, for Fisher's test and mid-p.

    All of their tables are ordered, so no part is single.
    """

    rows = PAIRS, PAIRS, 3

    def of_bundle(self, columns: Array, sizes: Array) -> list[Array]:
        patch, part = PatchLines(*columns[:-4]), Part(*columns[-4:])
        a, b, first_k = patch.pairs()
        exists = b >= 0
        a = a + 0 * b  # in the shape of b
        b = jnp.maximum(b, 0)
        pair = jnp.where(patch.a_helps, a, b), jnp.where(patch.a_helps, b, a)
        lines = ConditionalLines(
            self.analysis, pair, patch.critical, part.is_against > 0, self.log_factorial
        )
        most_x = lax.optimization_barrier(jnp.where(exists, patch.high, -1))
        high = jnp.minimum(most_x, first_k - patch.least_y)
        cut = lax.optimization_barrier(lines.cut(jnp.maximum(first_k, 0), patch.low, high))

        def add_patient(state: tuple[Any, ...]) -> tuple[Any, ...]:
            """Move on to the next size, and set its digit where the cut rises.

            `place` is the table just past the cut, unless the line is still too short for it.
            """
            added, digit, place, rises = state
            is_due = place.x + place.y == first_k + added
            is_likely = (place.x <= most_x) & (place.y >= patch.least_y)
            rose = lax.optimization_barrier(
                jnp.where(is_due & is_likely & lines.is_near(place), digit, 0)
            )
            place = lines.with_one_more(place, rose > 0, is_due & (rose == 0))
            return added + 1, 2 * digit, place, rises + rose

        place = lines.at(cut + 1, jnp.maximum(first_k - cut, 0))
        start = jnp.asarray(1.0), jnp.asarray(2.0), place, 0 * cut
        *_, place, rises = lax.while_loop(lambda state: state[0] < sizes, add_patient, start)
        last = place.x - 1
        # A cut that keeps up with the end of its line is above every x.
        least = jnp.where(exists & (last + 1 < first_k + sizes - patch.least_y), cut, np.inf)
        ends = -_greatest(-least), _greatest(last), 0 * patch.low
        return [(cut + 1) * TRACK_UNIT + rises, 0 * rises, jnp.stack(ends)]
