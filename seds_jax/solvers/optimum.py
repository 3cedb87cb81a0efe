"""Finds the global maximum of a function of one variable, under constraints."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..core.numerics import traced_once
from .climb import Climb, Score, as_floats, choose, climb, once, score_of

Function = Callable[[Array, Any], Any]


class Optimum(NamedTuple):
    """The best point `x` of a search, with its `value` and the `slack` of its constraints.

    `x` and `value` are NaN where `slack < 0`: no point is feasible. `at_bound` is true at an end of
    the range or the edge of a constraint. `residual` is the width of the final bracket as a
    fraction of the range.
    """

    x: Array
    value: Array
    slack: Array
    at_bound: Array
    converged: Array
    residual: Array


@traced_once
def peaks_of(scores: Score) -> Array:
    """Mark the nodes of a scan whose scores are at least as good as both their neighbours'."""
    before = Score(*(jnp.concatenate([a[:1], a[:-1]]) for a in scores))
    after = Score(*(jnp.concatenate([a[1:], a[-1:]]) for a in scores))
    return scores.at_least(before) & scores.at_least(after)


@traced_once
def best_index(scores: Score, among: Array) -> Array:
    """Return the position of the best score, of those that are marked in `among`."""
    preferred = among & (scores.feasible | ~(among & scores.feasible).any())
    return jnp.argmax(jnp.where(preferred, scores.goal, -jnp.inf))


def _search(fn: Function, low: Array, high: Array, args: Any, effort: tuple[int, ...]) -> Climb:
    """Scan `fn` from low to high, climb its best peaks, and return the best of those climbs.

    `effort` holds the `scan`, `starts` and `steps` of `maximize`.
    """
    scan, starts, steps = effort

    def scorer(x: Array) -> Score:
        return score_of(fn(x, args))

    nodes = jnp.linspace(low, high, scan)
    scores = once(jax.vmap(scorer)(nodes))

    def next_start(carry: tuple[Array, Climb, Array]) -> tuple[Array, Climb, Array]:
        count, best, peaks = carry
        index = best_index(scores, peaks)
        found = climb(scorer, nodes, index, steps)
        keep = (count > 0) & best.score.at_least(found.score)
        return count + 1, choose(keep, best, found), peaks & (jnp.arange(scan) != index)

    # A flat stretch is left to its two ends, or it would take up every start.
    is_level = (scores.goal[1:-1] == scores.goal[:-2]) & (scores.goal[1:-1] == scores.goal[2:])
    # The starts run in turn: as a short inner axis they would defeat vectorising over designs.
    blank = Climb(low, Score(low, low), low, low, jnp.asarray(True))
    return lax.while_loop(
        lambda carry: (carry[0] < starts) & carry[2].any(),
        next_start,
        (jnp.asarray(0), blank, peaks_of(scores) & ~jnp.pad(is_level, 1)),
    )[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve(
    fn: Function, effort: tuple[int, ...], low: Array, high: Array, args: Any
) -> tuple[Array, ...]:
    """Return the optimum's x, value and slack, 1 if a constraint binds, and its bracket's width."""
    best = _search(fn, low, high, args, effort)
    on_edge = (best.score.feasible & ~best.far_feasible).astype(low.dtype)
    width = jnp.where(jnp.isnan(best.slope), jnp.inf, jnp.abs(best.far - best.x))
    return best.x, *best.score, on_edge, width


@_solve.defjvp
def _solve_jvp(
    fn: Function, effort: tuple[int, ...], primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """Differentiate `_solve` by the implicit function theorem.

    The theorem is applied to whichever condition holds the optimum in place: a peak, the edge of a
    constraint, or an end of the range.
    """
    low, high, args = primals
    d_low, d_high, d_args = tangents
    solution = _solve(fn, effort, low, high, args)
    x, _, slack, on_edge, width = solution
    # A level chord across the optimum is the condition at a smooth peak and at a kink alike.
    step = jnp.finfo(x.dtype).eps ** 0.4 * (1 + jnp.abs(x))
    points = x + step * jnp.array([-1, 0, 1], x.dtype)
    scorer = jax.vmap(lambda at, args: score_of(fn(at, args)), (0, None))
    by_x = jax.jvp(lambda at: scorer(at, args), (points,), (jnp.ones_like(points),))[1]
    by_args = jax.jvp(lambda args: scorer(points, args), (args,), (d_args,))[1]

    def condition(change: Score) -> Array:
        goal = jnp.where(slack >= 0, change.value, change.slack)
        return jnp.where(on_edge > 0, change.slack[1], goal[2] - goal[0])

    firmness = condition(by_x)
    inside = -condition(by_args) * jnp.where(jnp.abs(firmness) > 0, 1 / firmness, 0)
    d_x = jnp.where(x == low, d_low, jnp.where(x == high, d_high, inside))
    d_value, d_slack = (a[1] + b[1] * d_x for a, b in zip(by_args, by_x, strict=True))
    return solution, (d_x, d_value, d_slack, jnp.zeros_like(on_edge), jnp.zeros_like(width))


def maximize(
    fn: Function,
    low: Any,
    high: Any,
    args: Any = None,
    *,
    scan: int = 64,
    starts: int = 3,
    steps: int = 46,
) -> Optimum:
    """Maximise `fn(x, args)` over low <= x <= high.

    `fn` returns a value, or `(value, slack)` to admit only points with slack >= 0. The `starts`
    best local peaks among `scan` even nodes are each climbed for `steps` gradient evaluations.
    A peak that leaves no trace at the scan's spacing can be missed.

    >>> peak = lambda a: maximize(lambda x, a: a * x - x**2, 0.0, 9.0, a).x
    >>> [round(float(each), 3) for each in jax.jit(jax.value_and_grad(peak))(3.0)]
    [1.5, 0.5]
    """
    low, high = as_floats(low, high)
    x, value, slack, on_edge, width = _solve(fn, (scan, starts, steps), low, high, args)
    slack = jnp.where(low <= high, slack, high - low)
    feasible = slack >= 0
    residual = jnp.where(width == 0, 0, width / (high - low))
    return Optimum(
        x=jnp.where(feasible, x, jnp.nan),
        value=jnp.where(feasible, value, jnp.nan),
        slack=slack,
        at_bound=feasible & ((x == low) | (x == high) | (on_edge > 0)),
        converged=feasible & (residual < jnp.finfo(x.dtype).eps ** 0.5),
        residual=residual,
    )
