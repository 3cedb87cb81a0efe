"""The binormal ROC fitted to ordered categories of a score, by maximum likelihood.

Only the order of the scores matters, so a skewed score needs no transformation.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from .normal import normal_quantile, normal_tails

_STEPS = 60
# Keeps the categories' boundaries apart when a resample leaves one empty.
_PSEUDO_COUNT = 0.01
# Weak normal priors keep the fit finite for separated classes and for a two-valued score.
_PRIOR_SD = (10.0, 1.0)


def fit_binormal(counts: Array, tolerance: Array) -> tuple[Array, Array]:
    """The `separation` and `sd_ratio` from counts of events (row 0) and non-events (row 1).

    It stops when a step promises to add under `tolerance` to the log likelihood.
    """
    counts = counts + _PSEUDO_COUNT
    totals = counts.sum(axis=1, keepdims=True)
    precision = jnp.zeros(counts.shape[1] + 1).at[:2].set(jnp.array(_PRIOR_SD) ** -2)

    def cuts_in_sds(theta: Array) -> Array:
        cuts = jnp.cumsum(jnp.concatenate([theta[2:3], jnp.exp(theta[3:])]))
        return jnp.stack([(cuts - theta[0]) / jnp.exp(theta[1]), cuts])

    def shares(theta: Array) -> Array:
        return jnp.maximum(
            jnp.diff(normal_tails(cuts_in_sds(theta))[0], prepend=0.0, append=1.0), 1e-15
        )

    def loss(theta: Array) -> Array:
        fitted = shares(theta)
        return (precision * theta**2).sum() / 2 - (counts * jnp.log(fitted)).sum()

    def score_step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Fisher scoring, with Levenberg and Marquardt's damping."""
        count, theta, damping, _ = state
        fitted, density = (
            shares(theta),
            jnp.exp(-(cuts_in_sds(theta) ** 2) / 2) / math.sqrt(math.tau),
        )
        # A category's share is the difference of the normal distribution at its two cuts.
        at_cuts = density[..., None] * jax.jacfwd(cuts_in_sds)(theta)
        moves = jnp.diff(jnp.pad(at_cuts, ((0, 0), (1, 1), (0, 0))), axis=1).reshape(-1, theta.size)
        slope = (counts / fitted).ravel() @ moves - precision * theta
        information = moves.T @ ((totals / fitted).reshape(-1, 1) * moves)
        damped = information + jnp.diag(precision + damping * (1 + jnp.diag(information)))
        move = jnp.linalg.solve(damped, slope)
        better = loss(theta + move) < loss(theta)
        theta, damping = jnp.where(better, theta + move, theta), damping * jnp.where(better, 0.3, 5)
        return count + 1, theta, damping, slope @ move

    cuts = jnp.asarray(normal_quantile(jnp.cumsum((counts / totals).mean(axis=0))[:-1]))
    start = jnp.concatenate([jnp.zeros(2), cuts[:1], jnp.log(jnp.diff(cuts))])
    state: tuple[Array, ...] = (jnp.asarray(0), start, jnp.asarray(0.1), jnp.asarray(jnp.inf))
    theta = lax.while_loop(lambda s: (s[0] < _STEPS) & (s[3] > tolerance), score_step, state)[1]
    return theta[0], jnp.exp(theta[1])


def fitted_threshold(mean: Array, sd_ratio: Array, events: Array, positives: Array) -> Array:
    """The thresholds that call these fractions positive, in a sample with this share of events."""
    both = jnp.linspace(-7, 7, 1024)
    # The nodes are even in each class in turn, whose own share below them is the same in any fit.
    grids = both, mean + sd_ratio * both
    own, of_events, of_others = (
        normal_tails(z)[0] for z in (both, (both - mean) / sd_ratio, grids[1])
    )
    negatives = events * of_events + (1 - events) * own, events * own + (1 - events) * of_others
    # The share rises with the threshold, so each sorts into the same order.
    return jnp.interp(1 - positives, *(jnp.sort(jnp.concatenate(x)) for x in (negatives, grids)))
