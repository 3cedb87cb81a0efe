"""Finds the maximum of a function over the unit cube in three dimensions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# These set the effort of the searches, and are judgements.
_SIDE = 17  # points along each edge of the first scan, which are then 1/16 apart
_STARTS = 4  # peaks of that scan that are refined
_ROUNDS = 120  # of refining, at most
_CLOUD = 128  # points that are tried around each peak in a round
_SETTLED = 1e-10  # the search ends early once every cloud is this small
_ASCENTS = 6  # steps up a gradient, at most
_LENGTHS = np.array([0, 1 / 8, 1 / 3, 1, 2, 4])  # that each step tries, as multiples of the last


def lattice(side: int = _SIDE) -> Array:
    """Return `side` cubed evenly spaced points of the unit cube, as the columns of 3 rows.

    They include every corner, and points on every edge and face.
    """
    return jnp.stack(jnp.meshgrid(*[jnp.linspace(0, 1, side)] * 3, indexing="ij")).reshape(3, -1)


def _offsets() -> np.ndarray:
    """Return each round's scattered steps from a cloud's centre, the same in every call.

    Their lengths vary by axis, which lets the search follow a ridge.
    """
    random = np.random.default_rng(0)
    shape = (_ROUNDS, 3, _CLOUD)
    return random.uniform(-1, 1, shape) * random.choice([0, 0.1, 1, 1, 1], shape)


def maximize_in_cube(fn: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Return the point of the unit cube where `fn` is greatest, and its value there.

    `fn` maps points, as the columns of a 3-row array, to values. It may have kinks and poles, so
    the best peaks of a lattice are each refined by a shrinking cloud of points, not by gradients.
    """
    points = lattice()
    offsets = jnp.asarray(_offsets())
    values = fn(points)
    around = lax.reduce_window(
        values.reshape([_SIDE] * 3), -jnp.inf, lax.max, (3, 3, 3), (1, 1, 1), "SAME"
    )
    heights, starts = lax.top_k(jnp.where(values >= around.ravel(), values, -jnp.inf), _STARTS)
    starts = jnp.where(heights > -jnp.inf, starts, starts[0])

    def try_cloud(state: tuple[Array, ...], steps: Array) -> tuple[Array, ...]:
        """Move one start to the best point of its cloud, and shrink the cloud."""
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


def ascend_in_cube(fn: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """Follow the gradient of `fn` from `start`, and return the point reached and its value.

    `fn` is a smooth but costly function of one point. Each round tries a few lengths of step at
    once, and is cut off at the cube's faces. It ends early in a corner, or where `fn` is flat.
    """

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, point, _, reach = state
        slope = jnp.nan_to_num(jax.jacfwd(fn)(point), posinf=0, neginf=0)
        slope = jnp.where(jnp.where(slope > 0, point < 1, point > 0), slope, 0)
        lengths = reach * _LENGTHS
        steepest = jnp.abs(slope).max()
        tried = jnp.clip(point + lengths[:, None] * slope / (steepest + 1e-300), 0, 1)
        values = jax.vmap(fn)(tried)
        best = jnp.argmax(jnp.where(jnp.isnan(values), -jnp.inf, values))
        reach = jnp.maximum(lengths[best], reach * _LENGTHS[1] / 2)
        return jnp.where(steepest > 0, count + 1, _ASCENTS), tried[best], values[best], reach

    first: tuple[Array, ...] = (jnp.asarray(0), start, 0 * start[0], 0 * start[0] + 0.125)
    _, point, value, _ = lax.while_loop(lambda state: state[0] < _ASCENTS, improve, first)
    return point, value
