"""Random numbers that every design shares, and the counts and rates that they stand for.

A variate here is a quantile of its distribution, at a level that is drawn once. So a small change
in a design or its size changes few of the simulated studies, and a simulated power is smooth.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .numerics import Real, traced_once

keep = lax.optimization_barrier  # without it XLA computes an array again for each of its uses

# A binomial quantile is exact while the rarer result expects under _SMALL_MEAN, for counts below
# _TERMS. Elsewhere Cornish and Fisher's expansion is within 0.0015 of its level.
_SMALL_MEAN, _TERMS = 6.0, 14
_ROTATIONS, _PARITY = ((13, 15, 26, 6), (17, 29, 16, 24)), np.uint32(0x1BD11BDA)  # Threefry's
_GOLDEN_STEP = np.uint32(0x9E3779B9)  # 2^32 over the golden ratio, whose multiples spread evenly

Words = tuple[Array, Array]  # of 32 bits each


class Level(NamedTuple):
    """A uniform number for each study, and its normal quantile, in float32."""

    uniform: Array
    normal: Array

    def row(self, index: int | slice) -> "Level":
        return Level(self.uniform[index], self.normal[index])


def _level_of(bits: Array) -> Level:
    """The middle of one of 65,536 equal steps from 0 to 1, which 16 random bits choose."""
    uniform = (bits.astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-16
    return Level(uniform, math.sqrt(2) * lax.erf_inv(2 * uniform - 1))


def threefry(key: Words, counter: Words) -> Words:
    """The generator of Salmon and others (2011), which is JAX's too: 64 bits for each counter.

    JAX's own takes five times as long on a CPU, and the way that it counts has changed before.
    """
    keys = *key, key[0] ^ key[1] ^ _PARITY
    first, second = counter[0] + keys[0], counter[1] + keys[1]
    for step in range(1, 6):
        for bits in _ROTATIONS[(step - 1) % 2]:
            first += second
            second = first ^ (second << bits | second >> 32 - bits)
        first, second = first + keys[step % 3], second + keys[(step + 1) % 3] + step
    return first, second


class Draws(NamedTuple):
    """The random numbers of some simulated studies. They depend on no design."""

    key: Words
    studies: Array  # their places among all the replicates

    @classmethod
    def of(cls, seed: Array, first: Array, count: int) -> "Draws":
        """For `count` studies from the `first` on; both are multiples of 4.

        A study's numbers are the same whichever other studies go with it.
        """
        studies = (first + jnp.arange(count)).astype(jnp.uint32)
        return cls((seed.astype(jnp.uint32), jnp.uint32(0)), studies)

    def part(self, number: int | Array) -> "Draws":
        """Draws for the same studies that are independent of those of every other number."""
        counter = jnp.asarray(number, jnp.uint32), jnp.uint32(0xFFFFFFFF)
        return self._replace(key=keep(threefry(self.key, counter)))

    def levels(self, *rows: int) -> Level:
        """Independent levels, with these leading dimensions and a last one for the studies."""
        places = jnp.arange(math.prod(rows), dtype=jnp.uint32).reshape(*rows, 1)
        fours = self.studies[0] // 4 + jnp.arange(self.studies.size // 4, dtype=jnp.uint32)
        low, high = (word.astype(jnp.uint64) for word in threefry(self.key, (places, fours)))
        bits = lax.bitcast_convert_type(keep(high << 32 | low), jnp.uint16)
        return _level_of(keep(bits.reshape(*rows, -1)))

    def even_levels(self) -> Level:
        """Evenly spread levels, for a study's first count. They lower the Monte Carlo error."""
        return _level_of((self.studies + 1) * _GOLDEN_STEP >> 16)


@traced_once
def _rare_count(level: Level, trials: Array, odds: Real, log_miss: Real) -> Array:
    """The binomial quantile at this level, for a chance p of at most a half.

    `odds` is p / (1 - p) and `log_miss` is log(1 - p), which callers often know for many studies.
    """
    uniform, z = level
    miss = 1 / (1 + odds)
    chance = odds * miss
    mean, skew = trials * chance, miss - chance
    variance = jnp.maximum(mean * miss, 1)
    third_order = (z * z - 3) * (1 - 6 * chance * miss) / 24 - (2 * z * z - 5) * skew**2 / 36
    expansion = mean + skew * (z * z - 1) / 6
    expansion += z * (variance + third_order - 1 / 24) * lax.rsqrt(variance)
    expansion = jnp.floor(expansion + 0.5)

    term = jnp.exp(jnp.maximum(trials * log_miss, -80))  # the chance of a count of 0
    left, count, rate = uniform, jnp.zeros_like(term), trials * odds
    for k in range(_TERMS):
        left -= term
        count += jnp.where(left > 0, 1.0, 0.0).astype(count.dtype)
        term *= (rate - k * odds) * (1 / (k + 1))
    exact = jnp.where(count < _TERMS, count, jnp.maximum(expansion, _TERMS))
    return keep(jnp.clip(jnp.where(mean < _SMALL_MEAN, exact, expansion), 0, trials))


@traced_once
def split(level: Level, trials: Array, first: Real, second: Real) -> tuple[Array, Array]:
    """Binomial counts of two results, whose chances are in the ratio `first` to `second`.

    The first count rises with the level. The counts have the dtype of `trials`.
    """
    is_rarer = first <= second
    odds = jnp.minimum(first, second) / jnp.maximum(jnp.maximum(first, second), 1e-30)
    odds = keep(odds.astype(jnp.float32))
    facing = Level(
        jnp.where(is_rarer, level.uniform, 1 - level.uniform),
        jnp.where(is_rarer, level.normal, -level.normal),
    )
    rare = _rare_count(facing, trials.astype(jnp.float32), odds, keep(-jnp.log1p(odds)))
    rare = rare.astype(trials.dtype)
    return jnp.where(is_rarer, rare, trials - rare), jnp.where(is_rarer, trials - rare, rare)


@traced_once
def dirichlet_weights(levels: Level, shapes: Array) -> Array:
    """Weights whose shares along the first axis are Dirichlet, from two rows of levels.

    Each is a gamma variate: Wilson and Hilferty's cube for a shape that is greater by 1, times
    U^(1 / shape). That needs no rejection, and is within 0.005 of the true distribution function.
    """
    shapes = shapes.astype(jnp.float32)
    spread = 1 / (9 * (shapes + 1))
    root = keep(jnp.maximum(1 - spread + levels.normal[0] * jnp.sqrt(spread), 0.05))
    logs = keep(jnp.log(levels.uniform[1]) / shapes)
    greatest = functools.reduce(jnp.maximum, logs)  # so that they do not all underflow
    return keep((shapes + 1) * root**3 * jnp.exp(jnp.maximum(logs - greatest, -60)))
