"""The Wald test's power to second order, which allows for its statistic's spread and skew."""

import jax
import jax.numpy as jnp
from jax import Array

from .estimands import Estimand
from .normal import normal_tails
from .numerics import Real, traced_once
from .table import Strata, from_cells
from .wald import Plan, signal

# With fewer patients expected in a cell, the expansion may be 0.1 or more off.
LEAST_CELL = 3


@traced_once
def refined_power(estimand: Estimand, s: Strata, n: Real, test: Plan) -> Array:
    """An Edgeworth expansion for one fully followed design, on the side where its effect lies.

    The statistic is sqrt(n) h at the observed cell shares, and the paper takes its variance to be
    1. At the true cells c let S = diag(c) - c c', g be h's gradient, H its Hessian, and u = S g:

        s^2 = g'Sg      b = tr(HS) / 2      k = sum(c (g - c'g)^3) + 3 u'Hu
        x = (sqrt(n) h + b / sqrt(n) - critical) / s
        power = Phi(x + k (x^2 - 1) / (6 s^3 sqrt(n)))
    """
    cells = jnp.stack(s[:4])

    def h(shares: Array) -> Array:
        tp, fp, fn, tn = shares
        # The determinant is carried, since recomputing it would cancel for a weak test.
        change = tp * tn - fp * fn
        change -= jax.lax.stop_gradient(change)
        table = from_cells(tp, fp, fn, tn, s.determinant + change)
        return signal(estimand, table, test._replace(censoring=None))

    @traced_once
    def along(direction: Array) -> tuple[Array, Array, Array]:
        """h, with its first and second derivatives in this direction."""

        def sloped(shares: Array) -> tuple[Array, Array]:
            return jax.jvp(h, (shares,), (direction,))

        (value, slope), (_, bend) = jax.jvp(sloped, (cells,), (direction,))
        return value, slope, bend

    # S is the sum over cells of c d d', where d moves all the shares towards that cell.
    values, slopes, bends = jax.vmap(along)(jnp.eye(4, dtype=cells.dtype) - cells)
    spread, bias = jnp.sqrt((cells * slopes**2).sum()), (cells * bends).sum() / 2
    skew = (cells * slopes**3).sum() + 3 * along(cells * slopes)[2]
    side, root = jnp.sign(values[0]), n**0.5
    x = (side * (root * values[0] + bias / root) - test.critical) / spread
    return normal_tails(x + side * skew * (x**2 - 1) / (6 * spread**3 * root))[0]
