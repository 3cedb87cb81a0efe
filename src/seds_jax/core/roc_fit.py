"""The binormal ROC fitted to ordered categories of a score, by maximum likelihood.

Only the order of the scores matters, so a skewed score needs no transformation.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

_STEPS = 60
# Keeps the categories' boundaries apart when a resample leaves one empty.
_PSEUDO_COUNT = 0.01
# Weak normal priors keep the fit finite for separated classes and for a two-valued score.
_PRIOR_SD = (10.0, 1.0)


def fit_binormal(counts: Array) -> tuple[Array, Array]:
    """The `separation` and `sd_ratio` from counts of events (row 0) and non-events (row 1)."""
    counts = counts + _PSEUDO_COUNT
    totals = counts.sum(axis=1, keepdims=True)
    precision = jnp.zeros(counts.shape[1] + 1).at[:2].set(jnp.array(_PRIOR_SD) ** -2)

    def shares(theta: Array) -> Array:
        cuts = jnp.cumsum(theta[2:].at[1:].set(jnp.exp(theta[3:])))
        below = ndtr(jnp.stack([(cuts - theta[0]) / jnp.exp(theta[1]), cuts]))
        return jnp.maximum(jnp.diff(below, prepend=0.0, append=1.0), 1e-15)

    def loss(theta: Array) -> Array:
        return (precision * theta**2).sum() / 2 - (counts * jnp.log(shares(theta))).sum()

    def score_step(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Fisher scoring, with Levenberg and Marquardt's damping."""
        theta, damping = state
        fitted, jacobian = shares(theta), jax.jacfwd(shares)(theta)
        slope = jnp.einsum("ck,ckp->p", counts / fitted, jacobian) - precision * theta
        information = jnp.einsum("ck,ckp,ckq->pq", totals / fitted, jacobian, jacobian)
        damped = information + jnp.diag(precision + damping * (1 + jnp.diag(information)))
        proposal = theta + jnp.linalg.solve(damped, slope)
        better = loss(proposal) < loss(theta)
        return jnp.where(better, proposal, theta), damping * jnp.where(better, 0.3, 5)

    cuts = ndtri(jnp.cumsum((counts / totals).mean(axis=0))[:-1])
    start = jnp.concatenate([jnp.zeros(2), cuts[:1], jnp.log(jnp.diff(cuts))])
    theta = lax.fori_loop(0, _STEPS, score_step, (start, jnp.asarray(0.1)))[0]
    return theta[0], jnp.exp(theta[1])


def fitted_threshold(mean: Array, sd_ratio: Array, events: Array, positives: Array) -> Array:
    """The thresholds that call these fractions positive, in a sample with this share of events."""
    both = jnp.linspace(-7, 7, 1024)
    grid = jnp.sort(jnp.concatenate([both, mean + sd_ratio * both]))
    negatives = events * ndtr((grid - mean) / sd_ratio) + (1 - events) * ndtr(grid)
    return jnp.interp(1 - positives, negatives, grid)
