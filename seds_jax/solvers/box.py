"""The maximum of a rough function over the unit cube, its inside included."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_SIDE = 17
_STARTS = 4
_ROUNDS = 120
_CLOUD = 128
_SETTLED = 1e-10  # the search ends early once every cloud is this small


def lattice() -> Array:
    """The scan's points, one in each column. They include every corner, edge and face."""
    return jnp.stack(jnp.meshgrid(*[jnp.linspace(0, 1, _SIDE)] * 3, indexing="ij")).reshape(3, -1)


def _offsets() -> np.ndarray:
    """Fixed scattered steps. Their lengths vary by axis, which lets the search follow a ridge."""
    random = np.random.default_rng(0)
    shape = (_ROUNDS, 3, _CLOUD)
    return random.uniform(-1, 1, shape) * random.choice([0, 0.1, 1, 1, 1], shape)


def maximize_in_cube(fn: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The best point and its value. `fn` maps points, as the columns of a 3-row array, to values.

    The function may have kinks and poles, so the best peaks of a lattice are each refined by a
    shrinking cloud of points, not by gradients.
    """
    points, offsets = lattice(), jnp.asarray(_offsets())
    values = fn(points)
    around = lax.reduce_window(
        values.reshape([_SIDE] * 3), -jnp.inf, lax.max, (3, 3, 3), (1, 1, 1), "SAME"
    )
    heights, starts = lax.top_k(jnp.where(values >= around.ravel(), values, -jnp.inf), _STARTS)
    starts = jnp.where(heights > -jnp.inf, starts, starts[0])

    def try_cloud(state: tuple[Array, ...], steps: Array) -> tuple[Array, ...]:
        best, value, radius, last_move = state
        # A quarter of the cloud lies along the last move, in case it runs down a ridge.
        along = last_move[:, None] * jnp.geomspace(0.25, 16, _CLOUD // 4)
        first, rest = jnp.split(radius * steps, [_CLOUD // 4], axis=1)
        cloud = jnp.clip(best[:, None] + jnp.hstack([0.05 * first + along, rest]), 0, 1)
        tried = fn(cloud)
        winner = jnp.argmax(tried)
        gained = tried[winner] > value
        moved = jnp.where(gained, cloud[:, winner], best)
        return (
            moved,
            jnp.maximum(tried[winner], value),
            radius * jnp.where(gained, 0.95, 0.6),
            0.5 * last_move + (moved - best),
        )

    def unsettled(carry: tuple[Array, Any]) -> Array:
        count, (*_, radius, last_move) = carry
        return (count < _ROUNDS) & (jnp.maximum(radius.max(), jnp.abs(last_move).max()) > _SETTLED)

    def refine(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        count, state = carry
        return count + 1, jax.vmap(try_cloud, (0, None))(state, offsets[count])

    state = points.T[starts], values[starts], jnp.full(_STARTS, 2 / _SIDE), jnp.zeros((_STARTS, 3))
    found, reached, *_ = lax.while_loop(unsettled, refine, (jnp.asarray(0), state))[1]
    return found[jnp.argmax(reached)], reached.max()
