"""Binomial counts: the likely ones, and their probabilities.

The same lines serve JAX arrays and NumPy's, since a search for a size keeps its books in NumPy.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._vocabulary.flags import MAX_ENUMERATED
from .numerics import log_ratio, namespace_of, traced_once

MAX_N = MAX_ENUMERATED
LEFT_OUT = 1e-10
# Room for the sizes that follow MAX_N in a run.
MAX_COUNT = MAX_N + 128
# The remainder of Stirling's formula, highest power first. It is good to 1e-14 from 9 upwards.
_STIRLING, _SHIFT = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12), 8


@functools.cache
def _log_factorials() -> np.ndarray:
    return np.array([math.lgamma(k + 1) for k in range(MAX_COUNT + 1)])


def look_up(table: np.ndarray, counts: Any) -> Any:
    """The table's entries at these whole numbers, which may be held as floats."""
    if isinstance(counts, np.ndarray):
        return table.take(counts.astype(np.intp, copy=False), mode="clip")
    return jnp.take(jnp.asarray(table, counts.dtype), counts.astype(jnp.int32), mode="clip")


def log_factorial(counts: Any) -> Any:
    return look_up(_log_factorials(), counts)


def count_mass(trials: Any, counts: Any, log_sequence: Any) -> Any:
    """A count's probability, from that of any one sequence of trials that gives it."""
    xp, rest = counts.__array_namespace__(), trials - counts
    ways = log_factorial(trials) - log_factorial(counts) - log_factorial(rest)
    return xp.exp(xp.where(rest >= 0, ways + log_sequence, -xp.inf))


def _poisson_mass(counts: Any, mean: Any) -> Any:
    xp = namespace_of(counts)
    x = xp.where(counts > 0, counts, 0)
    y = x + (_SHIFT + 1)
    inverse, series = 1 / y, 0
    for coefficient in _STIRLING:
        series = series * inverse**2 + coefficient
    shift = math.prod((x + step) * inverse for step in range(1, _SHIFT + 1))
    growth = np.log1p((y - mean) / mean) if xp is np else log_ratio(y, mean, y - mean)
    mass = xp.exp(y - mean - x * growth - series * inverse)
    return xp.where(counts >= 0, mass * shift * xp.sqrt(inverse / (2 * math.pi)), 0)


_traced_poisson_mass = traced_once(_poisson_mass)


def poisson_mass(counts: Any, mean: Any) -> Any:
    """By Stirling's series for a greater count. No large terms cancel, whatever the mean."""
    return (_poisson_mass if namespace_of(counts) is np else _traced_poisson_mass)(counts, mean)


def count_reach(trials: Any, p: Any, level: Any) -> Any:
    """By Bernstein's inequality, a binomial is so far above its mean under exp(-level) of times."""
    return level * (1 - p) / 3 + namespace_of(trials).sqrt(2 * level * trials * p * (1 - p))


def count_window(trials: Any, low: Any, high: Any, level: Any) -> tuple[Any, Any]:
    """The least and greatest likely count of any binomial with a chance from `low` to `high`."""
    xp = trials.__array_namespace__()
    least = trials * low - count_reach(trials, 1 - low, level)
    most = trials * high + count_reach(trials, high, level)
    return xp.maximum(xp.ceil(least), 0), xp.minimum(xp.floor(most), trials)


class Binomial(NamedTuple):
    p: Any
    log_p: Any
    log_q: Any

    @classmethod
    def of(cls, successes: Any, failures: Any) -> "Binomial":
        """From any two weights in the ratio of success to failure."""
        total = successes + failures
        xp = total.__array_namespace__()
        return cls(successes / total, xp.log(successes / total), xp.log(failures / total))

    def window(self, trials: Any, left_out: Any) -> tuple[Any, Any]:
        """The least and greatest count, beyond each of which lies under left_out / 6."""
        return count_window(trials, self.p, self.p, np.log(6 / left_out))

    def mass(self, trials: Any, counts: Any) -> Any:
        return count_mass(trials, counts, counts * (self.log_p - self.log_q) + trials * self.log_q)
