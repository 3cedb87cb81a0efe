"""A binomial count as a fixed number of weighted values, which move smoothly with the design.

A rare count gets every likely whole number, so its lumps are kept. A common one gets evenly spaced
values. Each of those stands for the counts around it, and so comes with a normal *blur*.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .numerics import log_ratio

_REACH = 3.4  # standard deviations on either side of the mean
_BLUR = 0.4  # of the spacing; with less, a sum over the nodes would ripple as they move
_FADE = 0.15  # the growth in the spacing over which whole numbers give way to the blur


class Nodes(NamedTuple):
    """The first three have an entry for each node."""

    counts: Array
    weight: Array  # they add up to 1
    score: Array  # the count's distance from the mean, over the nodes' own standard deviation
    blur: Array  # its variance, in squared steps from one node to the next
    kept: Array  # the nodes' standard deviation over the count's; the blur has the rest
    spacing: Array  # in patients


def _poisson_weight(count: Array, mean: Array) -> Array:
    """Up to a factor, for a count that need not be whole. It falls to 0 at -1."""
    count = jnp.maximum(count, -1)
    shifted, top = count + 3, mean + 3  # Stirling's series is good from here on
    exponent = count * log_ratio(mean, shifted, mean - shifted) + count - mean - 1 / (12 * shifted)
    return jnp.exp(exponent) * (count + 1) * (count + 2) / shifted**2 * jnp.sqrt(top / shifted)


def binomial_nodes(trials: Array, chance: Array, size: int) -> Nodes:
    """`size` nodes for one count, whose chance is at most a half. The trials need not be whole."""
    mean, others = trials * chance, trials * (1 - chance)
    deviation = jnp.sqrt(mean * (1 - chance))
    middle = mean + 1 - 2 * chance  # a skew moves both ends up
    first = jnp.where(mean > 1, jnp.maximum(middle - _REACH * deviation, 0), 0)
    spacing = jnp.maximum((middle + _REACH * deviation - first) / (size - 1), 1)
    # With a spacing of 1 the nodes must start at 0, to be whole. The others leave 0 by degrees.
    fade = jnp.minimum((spacing - 1) / _FADE, 1)
    fade = fade * fade * (3 - 2 * fade)
    count = lax.optimization_barrier(first * fade + spacing * np.arange(size, dtype=mean.dtype))
    weight = _poisson_weight(count, mean) * _poisson_weight(trials - count, others)
    weight = lax.optimization_barrier(weight)
    weight /= weight.sum()
    centred = count - weight @ count
    score = centred / jnp.sqrt(weight @ centred**2 + 1e-12)
    # The nodes are drawn in, so that with their blur they have the count's mean and variance.
    kept = jnp.sqrt(1 - fade * (_BLUR * spacing / jnp.maximum(deviation, 1)) ** 2)
    count += fade * (jnp.maximum(mean + score * kept * deviation, 0) - count)
    blur = fade * (_BLUR / kept) ** 2
    return lax.optimization_barrier(Nodes(count, weight, score, blur, kept, spacing))
