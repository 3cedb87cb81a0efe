"""Fisher's test and its mid-p form, which take the margins of a 2x2 table as given.

With no association tp is then hypergeometric. The one-sided p-value is the chance of a greater tp,
plus a share of the observed table's own chance: all of it for Fisher's test, and half for mid-p.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from .table import Cells

OWN_SHARE = {"fisher": 1.0, "mid_p": 0.5}
_NEGLIGIBLE = 1e-13  # a term that is so small a share of its sum ends the sum
_TERMS_A_STEP = 4  # in one pass of a loop, whose overhead is that of several terms

LogFactorial = Callable[[Array], Array]


def any_log_factorial(count: Array) -> Array:
    return gammaln(count + 1)


def _own_chance(cells: Cells, log_factorial: LogFactorial) -> Array:
    """The hypergeometric chance of the table itself."""
    a, b, c, d = cells
    margins = sum(log_factorial(count) for count in (a + b, c + d, a + c, b + d))
    return jnp.exp(margins - sum(log_factorial(count) for count in (a, b, c, d, a + b + c + d)))


def _facing_outwards(cells: Cells) -> tuple[Array, Cells]:
    """Whether tp is above its mean; and the table with its columns swapped where it is not."""
    tp, fp, fn, tn = cells
    above = tp * tn > fp * fn
    pairs = (tp, fp), (fp, tp), (fn, tn), (tn, fn)
    a, b, c, d = (jnp.where(above, own, other) for own, other in pairs)
    return above, (a, b, c, d)


def _sum_outwards(
    cells: Cells, first: Array, share: float, goes_on: Callable[[Array, Array, Array], Array]
) -> Array:
    """A `share` of the `first` term, plus the chances of the tables with a greater first cell.

    `goes_on` is given the sum so far, the last term, and that term over the one before it.
    """
    a, b, c, d = cells

    def add_terms(state: tuple[Array, ...]) -> tuple[Array, ...]:
        moved, term, total, _ = state
        for _ in range(_TERMS_A_STEP):
            ratio = jnp.maximum(b - moved, 0) * (c - moved) / ((a + moved + 1) * (d + moved + 1))
            moved, term = moved + 1, term * ratio
            total += term
        return moved, term, total, goes_on(total, term, ratio).any()

    start: tuple[Array, ...] = (jnp.zeros((), first.dtype), first, share * first, jnp.asarray(True))
    return lax.while_loop(lambda state: state[3], add_terms, start)[2]


def is_significant(
    analysis: str, cells: Cells, level: Array, log_factorial: LogFactorial = any_log_factorial
) -> Array:
    """Whether the one-sided p-value on the table's own side is at most `level`.

    The terms fall ever faster, so a geometric series bounds what is left, and the sum stops as
    soon as the answer is certain.
    """
    a, b, c, d = outwards = _facing_outwards(cells)[1]
    exists = (a >= 0) & (b >= 0) & (c >= 0) & (d >= 0)

    def is_unsure(total: Array, term: Array, ratio: Array) -> Array:
        return exists & (total <= level) & (term * ratio > (level - total) * (1 - ratio))

    first = _own_chance(outwards, log_factorial)
    return _sum_outwards(outwards, first, OWN_SHARE[analysis], is_unsure) <= level


class Tail(NamedTuple):
    """The chances of a table's own tp, and of a greater one, given its margins."""

    own: Array
    greater: Array


def tail_of(cells: Cells, log_factorial: LogFactorial = any_log_factorial) -> Tail:
    above, outwards = _facing_outwards(cells)
    own = _own_chance(outwards, log_factorial)
    beyond = _sum_outwards(outwards, own, 0, lambda total, term, _: term > _NEGLIGIBLE * total)
    return Tail(own, jnp.where(above, beyond, 1 - beyond - own))
