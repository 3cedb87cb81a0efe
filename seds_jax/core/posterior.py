"""Evenly weighted points of independent Beta posteriors, for averaging with no random numbers."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import log_sigmoid

from .numerics import traced_once

POINTS = 1 << 15
_GRID = 4096
# The first three components of Cools, Kuo and Nuyens's rank-1 lattice for powers of two.
_GENERATOR = (1, 182667, 469891)


def posteriors(pilot: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Both parameters of the Beta posterior of each of Se, Sp and the prevalence."""
    tp, fn, fp, tn, prior = (pilot[name] for name in ("tp", "fn", "fp", "tn", "prior"))
    counts = {"se": (tp, fn), "sp": (tn, fp), "prevalence": (tp + fn, fp + tn)}
    return {name: (a + prior, b + prior) for name, (a, b) in counts.items()}


@traced_once
def _quantiles(successes: Array, failures: Array) -> Array:
    reach, mode = 7 * jnp.sqrt(1 / successes + 1 / failures), jnp.log(successes / failures)
    grid = jnp.linspace(mode - reach - 14 / successes, mode + reach + 14 / failures, _GRID)
    log_density = successes * log_sigmoid(grid) + failures * log_sigmoid(-grid)
    density = jnp.exp(log_density - log_density.max())
    below = (jnp.cumsum(density) - density / 2) / density.sum()
    # `interp` at the levels (i + 1/2) / POINTS. Being even, they need a count and not a search.
    ranks, levels = below * POINTS - 0.5, jnp.arange(POINTS)
    passed = jnp.zeros(POINTS, int).at[jnp.ceil(ranks[1:-1]).astype(int)].add(1, mode="drop")
    node = jnp.cumsum(passed)
    share = (levels - ranks[node]) / jnp.diff(ranks)[node]
    return grid[0] + (grid[-1] - grid[0]) / (_GRID - 1) * (node + jnp.clip(share, 0, 1))


def beta_log_odds(successes: Array, failures: Array, component: int) -> Array:
    """The log odds of Beta(successes, failures) along one of the lattice's three components."""
    order = np.arange(POINTS, dtype=np.int64) * _GENERATOR[component] % POINTS
    return _quantiles(successes, failures)[order]
