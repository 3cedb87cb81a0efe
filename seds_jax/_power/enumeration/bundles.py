"""Maps a function over columns, a bundle at a time.

A bundle's arrays stay in a CPU's cache. Only those in use are computed, so a program can have room
for many of them, and be called seldom, and still cost a small job little.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ALIGNMENT = 64  # bytes; XLA copies an argument that starts anywhere else


def by_bundles(
    function: Callable[..., Sequence[Array]],
    rows: Sequence[int],
    bundle: int,
    count: Array,
    *arrays: Array,
) -> list[Array]:
    """Apply `function` to the first `count` columns of the arrays, `bundle` columns at a time.

    `rows` gives the number of rows in each result. Columns past the last bundle are left at 0.
    """

    def add_bundle(state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        start, results = state
        own = [lax.dynamic_slice_in_dim(each, start, bundle, 1) for each in arrays]
        found = lax.optimization_barrier(list(function(*lax.optimization_barrier(own))))
        return start + bundle, jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, start, 1),
            results,
            found,
        )

    start = jnp.int32(0), [jnp.zeros((each, arrays[0].shape[1])) for each in rows]
    return lax.while_loop(lambda state: state[0] < count, add_bundle, start)[1]


def argument(rows: int, columns: int) -> np.ndarray:
    """Return an array of ones that XLA can read in place, for a caller to fill for each call."""
    room = np.ones(rows * columns + _ALIGNMENT // 8)
    start = -room.ctypes.data % _ALIGNMENT // 8
    return room[start : start + rows * columns].reshape(rows, columns)
