"""Climbs from one node of a scan to the local maximum beside it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

# Both are judgements. The bracket guards every step, so they change only the speed.
_ADAM_RATE = 0.3  # in units of the scan's spacing
_ADAM_STEPS = 4  # before bisection takes over


class Score(NamedTuple):
    """A value, and the slack of the constraints: the point is feasible where slack >= 0."""

    value: Array
    slack: Array

    @property
    def feasible(self) -> Array:
        return self.slack >= 0

    @property
    def goal(self) -> Array:
        """The quantity to increase: the slack until the point is feasible, and then the value."""
        return jnp.where(self.feasible, self.value, self.slack)

    def at_least(self, other: "Score", tolerance: Any = 0.0) -> Array:
        """Say whether this score is as good as `other`. Feasible always beats infeasible."""
        same_side = self.feasible == other.feasible
        return jnp.where(same_side, self.goal >= other.goal - tolerance, self.feasible)


Scorer = Callable[[Array], Score]


def score_of(result: Any) -> Score:
    """Turn a function's `value` or `(value, slack)` into a Score. NaN counts as infeasible."""
    value, slack = result if isinstance(result, tuple) else (result, jnp.ones_like(result))
    undefined = jnp.isnan(slack) | ((slack >= 0) & jnp.isnan(value))
    return Score(value, jnp.where(undefined, -jnp.inf, slack))


def once(values: Any) -> Any:
    """Return the values behind a barrier, so that XLA does not compute them again for each use."""
    return lax.optimization_barrier(values)


def choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    """Apply `jnp.where` to each pair of arrays in two trees of the same structure."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


class Climb(NamedTuple):
    """The state of a climb: the best point `x` so far, with its `score` and `slope`.

    A maximum that is at least as good lies between `x` and `far`.
    """

    x: Array
    score: Score
    slope: Array
    far: Array
    far_feasible: Array


def climb(
    scorer: Scorer,
    nodes: Array,
    index: Array,
    steps: int,
    until: Callable[[Climb], Array] | None = None,
) -> Climb:
    """Find the maximum of `scorer` next to `nodes[index]`, in at most `steps` evaluations.

    Adam proposes the first points, and bisection on the gradient's sign polishes. Every point
    narrows a bracket that keeps the best one seen, so a kink, a pole or the edge of a constraint is
    as safe as a smooth peak. It stops early once `until` holds.
    """
    import optax  # slow to import, and not needed to run a program that was traced before

    optimiser = optax.adam(_ADAM_RATE)
    start = nodes[index]
    spacing = nodes[1] - nodes[0]
    left, right = nodes[jnp.maximum(index - 1, 0)], nodes[jnp.minimum(index + 1, nodes.size - 1)]
    eps = jnp.finfo(start.dtype).eps

    def step(count: Array, carry: tuple[Climb, Array, Any]) -> tuple[Climb, Array, Any]:
        """Score the trial point, narrow the bracket with it, and choose the next trial."""
        best, trial, adam = carry
        score, change = once(jax.jvp(scorer, (trial,), (jnp.ones_like(trial),)))
        slope = jnp.where(score.feasible, change.value, change.slack)
        # Near a smooth peak values tie within rounding, and only the slope can tell the way.
        better = score.at_least(best.score, 64 * eps * (1 + jnp.abs(score.goal)))
        overshot = slope * (best.far - best.x) < 0
        behind = choose(overshot, (best.x, best.score.feasible), (best.far, best.far_feasible))
        first = Climb(trial, score, slope, jnp.where(slope > 0, right, left), jnp.asarray(True))
        worse = best._replace(far=trial, far_feasible=score.feasible)
        best = choose(count == 0, first, choose(better, Climb(trial, score, slope, *behind), worse))
        update, adam = optimiser.update(-slope, adam)
        proposal = trial + spacing * jnp.asarray(update)
        usable = (count < _ADAM_STEPS) & ((proposal - best.x) * (best.far - proposal) > 0)
        return best, jnp.where(usable, proposal, (best.x + best.far) / 2), adam

    blank = Climb(start, Score(start, start), start, start, jnp.asarray(True))
    carry = blank, start, optimiser.init(start)
    if until is None:
        return lax.fori_loop(0, steps, step, carry)[0]
    return lax.while_loop(
        lambda state: (state[0] == 0) | ((state[0] < steps) & ~until(state[1][0])),
        lambda state: (state[0] + 1, step(*state)),
        (jnp.asarray(0), carry),
    )[1][0]


def as_floats(low: Any, high: Any) -> tuple[Array, Array]:
    """Return the two ends of a range as arrays of one floating type."""
    dtype = jnp.result_type(low, high, float)
    return jnp.asarray(low, dtype), jnp.asarray(high, dtype)
