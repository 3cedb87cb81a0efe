"""The maximum of a function that is itself a search, by ever finer scans.

Climbing such a function needs the derivative of the inner search, and dozens of calls in turn.
A few wide scans trace it once, and vectorise.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .climb import Score, as_floats, once, score_of
from .optimum import Function, Optimum, best_index, peaks_of

_PEAKS, _NODES = 3, 11


def zoom(fn: Function, low: Any, high: Any, args: Any, rounds: int = 6) -> tuple[Optimum, Any]:
    """As `maximize`, for an `fn` that returns `((value, slack), more)`; also gives `more` there.

    The second round looks closer at the first's three best peaks, and each later one 16 times
    closer at the best so far. Six rounds resolve 1e-7 of the range. There is no derivative.
    """
    low, high = as_floats(low, high)
    wide, narrow = jnp.linspace(-1, 1, _PEAKS * _NODES), jnp.linspace(-1, 1, _NODES)
    scan = jax.jit(jax.vmap(lambda x: fn(x, args)))

    def look(number: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        centres, reach = state[:2]
        around_peaks = (centres[:, None] + reach * narrow).ravel()
        nodes = jnp.where(number == 1, around_peaks, centres[0] + reach * wide)
        nodes = jnp.where(
            number == 0, jnp.linspace(low, high, wide.size), jnp.clip(nodes, low, high)
        )
        found, more = once(scan(nodes))
        scores = score_of(found)
        peaks, order = peaks_of(scores), []
        for _ in range(_PEAKS):
            order.append(best_index(scores, peaks))
            peaks &= jnp.arange(wide.size) != order[-1]
        best = jax.tree.map(lambda each: each[order[0]], (scores, more))
        reach *= jnp.where(number == 1, 2 / (_NODES - 1), 2 / (wide.size - 1))
        return nodes[jnp.stack(order)], reach, scores.feasible.all(), best

    found, more = jax.tree.map(
        lambda like: jnp.zeros(like.shape[1:], like.dtype), jax.eval_shape(scan, wide)
    )
    start = jnp.full(_PEAKS, low), (high - low) / 2, jnp.asarray(True), (Score(*found), more)
    centres, reach, inside, (score, more) = lax.fori_loop(0, rounds, look, start)
    x, slack = centres[0], jnp.where(low <= high, score.slack, high - low)
    feasible = slack >= 0
    return Optimum(
        x=jnp.where(feasible, x, jnp.nan),
        value=jnp.where(feasible, score.value, jnp.nan),
        slack=slack,
        at_bound=feasible & ((x == low) | (x == high) | ~inside),
        converged=feasible,
        residual=jnp.where(reach == 0, 0, reach / (high - low)),
    ), more
