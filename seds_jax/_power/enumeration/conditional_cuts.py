"""Moves along the lines of Fisher's test and of the mid-p test, with few hypergeometric sums.

These tests treat tp and tn alike, and so fp and fn. So any table can be written with the pair as
`helps` and `harms`, and the line as x and y; `helps` and y lie on the diagonal that favours the
test. One more patient changes the hypergeometric tail by a simple multiple of the table's own
chance. So a tail is summed only to find a line's first cut, and is then carried from size to size.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...core.analysis import TIE
from ...core.conditional import OWN_SHARE, LogFactorial, Tail, tail_of
from ...core.normal import normal_tails
from ...core.numerics import log_ratio
from ...core.variates import keep

_TINY = 1e-290  # near the least float64; it keeps the logarithm of a p-value finite


class Place(NamedTuple):
    """A table on a line, with its hypergeometric tail."""

    x: Array
    y: Array
    tail: Tail


class ConditionalLines:
    """An array of lines, each with its test. A table is *near* if it is at or below the cut.

    Where `is_against`, the cut is the last table that does not reject against the test. Elsewhere
    it is the last that rejects in the test's favour.
    """

    def __init__(
        self,
        analysis: str,
        pair: tuple[Array, Array],
        critical: Array,
        is_against: Array,
        log_factorial: LogFactorial,
    ) -> None:
        self._log_factorial = log_factorial
        self._critical = critical
        self._is_against = is_against
        level = TIE * normal_tails(critical)[1]
        share = OWN_SHARE[analysis]
        # Either way a table is near if the chance of a greater tp, with a share of its own, is low.
        self._helps, self._harms, self._level, self._own_share, self._limit = keep(
            (
                *pair,
                level,
                jnp.where(is_against, 1 - share, share),
                jnp.where(is_against, 1 - level, level),
            )
        )

    def _upper(self, tail: Tail) -> Array:
        """Return the chance of a greater tp, plus the test's share of the table's own chance."""
        return tail.greater + self._own_share * tail.own

    def is_near(self, place: Place) -> Array:
        """Say whether each line's table is at or below its cut."""
        return self._upper(place.tail) <= self._limit

    def at(self, x: Array, y: Array) -> Place:
        """Return each line's table with these counts, and sum its tail afresh."""
        cells = self._helps + 0 * x, self._harms + 0 * x, x, y
        return keep(Place(x, y, tail_of(keep(cells), self._log_factorial)))

    def with_one_more(self, place: Place, to_x: Array, to_y: Array) -> Place:
        """Add a patient to x where `to_x` holds, or to y where `to_y` does, and update the tail."""
        helps, harms = self._helps, self._harms
        x, y, (own, greater) = place
        count = jnp.where(to_x, x, y) + 1
        beside = jnp.where(to_x, helps, harms)
        unit = keep(own / ((helps + harms + x + y + 1) * count))
        new = unit * (x + y + 1) * (count + beside)
        change = jnp.where(to_x, unit * count * harms, own - unit * count * helps - new)
        moves = to_x | to_y
        tail = Tail(jnp.where(moves, new, own), jnp.where(moves, greater + change, greater))
        return Place(jnp.where(to_x, x + 1, x), jnp.where(to_y, y + 1, y), tail)

    def _next_on_line(self, place: Place) -> Tail:
        """Return the tail of the table in which one patient has moved from y to x."""
        helps, harms = self._helps, self._harms
        x, y, (own, greater) = place
        unit = own / (jnp.maximum(y + harms, 1) * (x + 1))
        return keep(Tail(unit * (x + helps + 1) * y, greater + unit * harms * (x + 1)))

    def _first_guess(self, k: Array) -> Array:
        """Guess the cut as the x where Pearson's statistic, allowing for skew, is critical."""
        critical = self._critical
        side = jnp.where(self._is_against, -1.0, 1.0)
        pair = jnp.maximum(self._helps + self._harms, 1)
        n = pair + k
        share = (self._helps + 0.5) / (pair + 1)
        skew = (1 - 2 * share) * (k - pair) / n * (critical**2 - 1) / 6
        count = jnp.clip(self._helps - skew, 0, pair)
        # With the column total m = x + helps, that is (count - m rate)^2 = v m (n - m).
        v = critical**2 * pair * k / n**3
        rate = pair / n
        middle = count * rate + v * n / 2
        square = rate**2 + v
        reach = jnp.sqrt(jnp.maximum(middle**2 - square * count**2, 0))
        return (middle - side * reach) / square - self._helps

    def _next_guess(self, place: Place, beyond: Tail) -> Array:
        """Guess the cut by Newton's step from `place`, given the tail `beyond` it at x + 1.

        The step is for the log of the p-value against the log odds of x on the line.
        """
        here, there = (
            jnp.maximum(jnp.where(self._is_against, 1 - upper, upper), _TINY)
            for upper in (self._upper(place.tail), self._upper(beyond))
        )
        miss = log_ratio(self._level + 0 * here, here, self._level - here)
        slope = jnp.maximum(2 * jnp.abs(there - here) / (there + here), _TINY)
        patients = jnp.where(self._is_against, -miss, miss) / slope
        x, y = place.x + 0.5, place.y + 0.5
        odds = x * jnp.exp(jnp.clip(patients * (1 / x + 1 / y), -3, 3))
        return (x + y) * odds / (odds + y) - 0.5

    def cut(self, k: Array, low: Array, high: Array) -> Array:
        """Return the greatest near x from `low` to `high` on lines of `k`, or else `low` - 1."""

        def narrow(state: tuple[Array, ...]) -> tuple[Array, ...]:
            near, far, guess = state
            x = keep(jnp.clip(jnp.clip(jnp.floor(guess), near + 1, far - 1), 0, k))
            place = self.at(x, k - x)
            is_open = far - near > 1
            beyond = self._next_on_line(place)
            is_near = keep(self.is_near(place))
            is_cut = is_near & (self._upper(beyond) > self._limit)
            near = jnp.where(is_open & is_near, jnp.where(is_cut, x, x + 1), near)
            far = jnp.where(is_open & is_cut, x + 1, jnp.where(is_open & ~is_near, x, far))
            return keep((jnp.minimum(near, far - 1), far, self._next_guess(place, beyond)))

        guess = self._first_guess(k)
        start: tuple[Array, ...] = keep((low - 1 + 0 * k, jnp.maximum(high + 1, low), guess))
        return lax.while_loop(lambda state: (state[1] - state[0] > 1).any(), narrow, start)[0]
