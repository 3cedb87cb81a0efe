"""Finds the maximum of a function that is itself a search, by ever finer scans.

Climbing such a function needs the derivative of the inner search, and dozens of calls in turn.
A few wide scans trace it once, and vectorise.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .climb import Score, as_floats, once, score_of
from .optimum import Function, Optimum, best_index, peaks_of

# The second round puts so many nodes around each of so many peaks. Both are judgements. Every
# round has their product of 33 nodes, and so 32 steps.
_PEAKS = 3
_NODES = 11


def zoom(fn: Function, low: Any, high: Any, args: Any, rounds: int = 6) -> tuple[Optimum, Any]:
    """Maximise `fn(x, args)` over low <= x <= high, and return the optimum and `more` there.

    `fn` returns `((value, slack), more)`, and a point is feasible where slack >= 0. The second
    round looks closer at the first's three best peaks, and each later one 16 times closer at the
    best so far. Six rounds resolve 1e-7 of the range. There is no derivative.
    """
    low, high = as_floats(low, high)
    wide = jnp.linspace(-1, 1, _PEAKS * _NODES)
    narrow = jnp.linspace(-1, 1, _NODES)
    scan = jax.jit(jax.vmap(lambda x: fn(x, args)))

    def look(number: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        """Scan within `reach` of the centres, and return the best peaks as the next centres."""
        centres, reach = state[:2]
        around_peaks = (centres[:, None] + reach * narrow).ravel()
        nodes = jnp.where(number == 1, around_peaks, centres[0] + reach * wide)
        nodes = jnp.where(
            number == 0, jnp.linspace(low, high, wide.size), jnp.clip(nodes, low, high)
        )
        found, more = once(scan(nodes))
        scores = score_of(found)
        peaks = peaks_of(scores)
        order = []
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
    x = centres[0]
    slack = jnp.where(low <= high, score.slack, high - low)
    feasible = slack >= 0
    return Optimum(
        x=jnp.where(feasible, x, jnp.nan),
        value=jnp.where(feasible, score.value, jnp.nan),
        slack=slack,
        at_bound=feasible & ((x == low) | (x == high) | ~inside),
        converged=feasible,
        residual=jnp.where(reach == 0, 0, reach / (high - low)),
    ), more
