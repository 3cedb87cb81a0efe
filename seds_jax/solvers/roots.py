"""Finds roots, and the intervals on which a margin is not negative."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .climb import Climb, as_floats, choose, climb, once, score_of

Function = Callable[[Array, Any], Array]

# These are judgements.
_REFINING_STEPS = 26  # to follow a turning point; 2^-26 is as closely as float64 places a peak
_SPARE_STEPS = 4  # that ITP may take beyond those of bisection: its n0
_OVERSHOOT = 0.05  # how far ITP aims past the chord's root: its kappa1, for a bracket of width 1
_CAUTION = 8  # a margin is taken to move at most so many times as far as its slope suggests


def _edge(fn: Function, steps: int, inside: Array, outside: Array, args: Any) -> Array:
    """Return the x at which `fn(x, args)` turns negative, on the way from `inside` to `outside`.

    The bracket ends as narrow as `steps` halvings would leave it, by Oliveira and Takahashi's
    ITP method: at most `_SPARE_STEPS` later, and for a smooth fn in under ten. A chord across
    the last bracket then doubles the digits.
    """
    whole = jnp.abs(outside - inside)
    eps = jnp.finfo(inside.dtype).eps

    def chord(ends: tuple[Any, Any], otherwise: float) -> Array:
        """Return the share of the way across the bracket at which its chord is zero."""
        (_, at_a), (_, at_b) = ends
        share = at_a / (at_a - at_b)
        return jnp.where(jnp.isfinite(share), share, otherwise)

    def excess(ends: tuple[Any, Any]) -> Array:
        """Return the bracket's width over the width that is wanted."""
        (a, _), (b, _) = ends
        return jnp.abs(b - a) / jnp.maximum(whole * 0.5**steps, eps * jnp.abs(a + b))

    def narrow(state: tuple[Array, Array, Any]) -> tuple[Array, Array, Any]:
        """Evaluate `fn` at one more point, which replaces one end of the bracket."""
        count, widest, ends = state
        (a, _), (b, _) = ends
        left = jnp.abs(b - a) / whole
        lean = chord(ends, 0.5) - 0.5
        # Aiming a little past the chord's root brings in the far end too.
        past = jnp.maximum(_OVERSHOOT * left, 0.5 / excess(ends))
        reach = jnp.fmax(jnp.minimum(jnp.abs(lean) - past, widest / left - 0.5), 0)
        x = a + (b - a) * (0.5 + jnp.sign(lean) * reach)
        # The first two turns only find the values at the ends.
        x = once(jnp.where(count < 0, jnp.where(count == -2, a, b), x))
        value = once(fn(x, args))
        is_inside = jnp.where(count < 0, count == -2, value >= 0)
        ends = choose(is_inside, ((x, value), ends[1]), (ends[0], (x, value)))
        return count + 1, widest / 2, ends

    unknown = jnp.full_like(inside, jnp.nan)
    # The widest bracket that a turn may leave, as a multiple of the first.
    widest = jnp.full_like(inside, 2.0 ** (_SPARE_STEPS + 1))
    ends = lax.while_loop(
        lambda state: (state[0] < steps + _SPARE_STEPS) & (excess(state[2]) > 1).any(),
        narrow,
        (jnp.asarray(-2), widest, ((inside, unknown), (outside, unknown))),
    )[2]
    (a, _), (b, _) = ends
    return a + (b - a) * jnp.clip(chord(ends, 0), 0, 1)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_root(fn: Function, x: Array, width: Array, args: Any) -> Array:
    """Return `x`, and give it the derivative of a root of `fn` unless its bracket had no width."""
    return x


@_as_root.defjvp
def _as_root_jvp(
    fn: Function, primals: tuple[Any, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    """Differentiate a root by the implicit function theorem: dx = -(df/dargs) / (df/dx)."""
    _, width, args = primals
    x = _as_root(fn, *primals)
    by_x = jax.jvp(lambda x: fn(x, args), (x,), (jnp.ones_like(x),))[1]
    by_args = jax.jvp(lambda args: fn(x, args), (args,), (tangents[2],))[1]
    return x, -by_args * jnp.where(width == 0, 0, 1 / by_x)


def find_root(fn: Function, low: Any, high: Any, args: Any = None, *, steps: int = 64) -> Array:
    """Return a root of `fn(x, args)` from low to high, or NaN if it has one sign at both ends.

    It is bracketed as closely as by `steps` bisections, though in fewer where `fn` is smooth.

    >>> root = lambda a: find_root(lambda x, a: x**2 - a, 0.0, 9.0, a)
    >>> round(float(root(4.0)), 3), round(float(jax.grad(root)(4.0)), 3)
    (2.0, 0.25)
    """
    low, high = as_floats(low, high)
    at_low, at_high = fn(low, args), fn(high, args)
    inside, outside = choose(at_low > at_high, (low, high), (high, low))
    bracketed = jnp.sign(at_low) * jnp.sign(at_high) <= 0
    x = _edge(fn, steps, *lax.stop_gradient((inside, outside, args)))
    return jnp.where(bracketed, _as_root(fn, x, outside - inside, args), jnp.nan)


class Interval(NamedTuple):
    """The first stretch, from `low` to `high`, on which a margin is not negative.

    `intervals` counts all such stretches, and both ends are NaN if there is none. An end is
    `at_bound` if it is that of the range searched.
    """

    low: Array
    high: Array
    intervals: Array
    low_at_bound: Array
    high_at_bound: Array


def _ends(
    fn: Function, nodes: Array, inside: Array, outside: Array, args: Any, steps: int
) -> list[Array]:
    """Find both ends of a stretch on which `fn` is not negative.

    For each end, `inside` has a point within the stretch and `outside` the index of the node beyond
    it. Where there is no such node, the end is the point inside.
    """
    at_bound = (outside < 0) | (outside >= nodes.size)
    beyond = jnp.where(at_bound, inside, nodes[jnp.clip(outside, 0, nodes.size - 1)])
    brackets, frozen = lax.stop_gradient(((inside, beyond), args))
    ends = lax.map(lambda pair: _edge(fn, steps, pair[0], pair[1], frozen), brackets)
    # Outside the loop, so that the derivative of an end that is not used costs nothing.
    return [_as_root(fn, ends[k], beyond[k] - inside[k], args) for k in range(2)]


def _with_extremes(fn: Function, nodes: Array, args: Any, refine: int) -> tuple[Array, Array]:
    """Scan the margin `fn`, and return the nodes with a mask of where it is not negative.

    An interval or a gap that is narrower than the scan shows only as a turning point near zero. So
    up to `refine` of those are followed, and a node moves to any that crosses zero.
    """
    margins = once(jax.vmap(fn, (0, None))(nodes, args))
    if not refine:
        return nodes, margins >= 0
    holds = margins >= 0
    distance = jnp.where(jnp.isnan(margins), jnp.inf, jnp.abs(margins))
    padded = jnp.concatenate([margins[:1], margins, margins[-1:]])
    rises = margins - padded[:-2], margins - padded[2:]
    turning = jnp.where(holds, jnp.maximum(*rises) <= 0, jnp.minimum(*rises) >= 0)

    # One that is far from zero, for the steepness around it, hides nothing.
    steepness = jnp.maximum(*map(jnp.abs, rises))
    turning &= ~(distance > _CAUTION * steepness)

    def move(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        """Follow the turning point that is nearest to zero, of those not yet followed."""
        count, moved, holds, distances = carry
        index = jnp.argmin(distances)
        sign = jnp.where(margins[index] >= 0, -1, 1)

        def settled(best: Climb) -> Array:
            reach = _CAUTION * jnp.abs(best.slope * (best.far - best.x))
            return (jnp.abs(best.score.value) > reach) | (distances[index] == jnp.inf)

        top = climb(lambda x: score_of(sign * fn(x, args)), nodes, index, _REFINING_STEPS, settled)
        here = (jnp.arange(nodes.size) == index) & (distances < jnp.inf)
        crossed = here & ((sign * top.score.value >= 0) != holds)
        return (
            count + 1,
            jnp.where(crossed, top.x, moved),
            holds ^ crossed,
            jnp.where(here, jnp.inf, distances),
        )

    start: tuple[Array, ...] = (jnp.asarray(0), nodes, holds, jnp.where(turning, distance, jnp.inf))
    _, nodes, holds, _ = lax.while_loop(
        lambda carry: (carry[0] < refine) & (carry[3].min() < jnp.inf), move, start
    )
    return nodes, holds


def feasible_interval(
    margin: Function,
    low: Any,
    high: Any,
    args: Any = None,
    *,
    scan: int = 128,
    refine: int = 3,
    steps: int = 30,
) -> Interval:
    """Find the first interval of low <= x <= high where `margin(x, args) >= 0`, and count them.

    The margin need not be monotone. It is scanned at `scan` nodes, up to `refine` turning points
    nearest to zero are followed to their extremes, and each end is found as by `find_root`.

    >>> found = feasible_interval(lambda x, _: jnp.sin(x), -1.0, 8.0)
    >>> round(float(found.high), 3), int(found.intervals)
    (3.142, 2)
    """
    low, high = as_floats(low, high)
    frozen = lax.stop_gradient((jnp.linspace(low, high, scan), args))
    nodes, holds = _with_extremes(margin, *frozen, refine)
    holds &= low <= high
    position = jnp.arange(scan, dtype=jnp.int32)
    first = jnp.where(holds, position, scan).min()
    stop = jnp.where(~holds & (position > first), position, scan).min()
    inside = nodes[jnp.minimum(jnp.stack([first, stop - 1]), scan - 1)]
    ends = _ends(margin, nodes, inside, jnp.stack([first - 1, stop]), args, steps)
    count = holds[0] + (holds[1:] & ~holds[:-1]).sum(dtype=position.dtype).astype(int)
    at_low = holds[0]
    at_high = (count > 0) & (stop == scan)
    return Interval(
        low=jnp.where(at_low, low, jnp.where(count > 0, ends[0], jnp.nan)),
        high=jnp.where(at_high, high, jnp.where(count > 0, ends[1], jnp.nan)),
        intervals=count,
        low_at_bound=at_low,
        high_at_bound=at_high,
    )


def stretch_around(
    margin: Function, x: Array, low: Array, high: Array, args: Any, scan: int = 64
) -> list[Array]:
    """Return the two ends of the interval around `x` on which the margin is not negative."""
    nodes = jnp.linspace(low, high, scan)
    position = jnp.arange(scan)
    fails = ~(once(jax.vmap(margin, (0, None))(nodes, args)) >= 0)
    below = jnp.where(fails & (nodes < x), position, -1).max()
    above = jnp.where(fails & (nodes > x), position, scan).min()
    inside = jnp.stack([jnp.minimum(nodes[below + 1], x), jnp.maximum(nodes[above - 1], x)])
    return _ends(margin, nodes, inside, jnp.stack([below, above]), args, steps=20)
