"""Binomial counts: the likely ones, and their probabilities.

The same lines serve JAX arrays and NumPy's, since a search for a size keeps its books in NumPy.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._vocabulary.flags import MAX_ENUMERATED

MAX_N = MAX_ENUMERATED
LEFT_OUT = 1e-10
# Room for the sizes that follow MAX_N in a run.
MAX_COUNT = MAX_N + 128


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


def count_window(trials: Any, low: Any, high: Any, level: Any) -> tuple[Any, Any]:
    """The least and greatest likely count of any binomial with a chance from `low` to `high`.

    By Bernstein's inequality each tail beyond them holds under exp(-level).
    """
    xp = trials.__array_namespace__()

    def reach(p: Any, q: Any) -> Any:
        return level * q / 3 + xp.sqrt((level * q / 3) ** 2 + 2 * level * trials * p * q)

    least, most = trials * low - reach(1 - low, low), trials * high + reach(high, 1 - high)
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

    def at(self, index: Any) -> "Binomial":
        return Binomial(self.p[index], self.log_p[index], self.log_q[index])

    def window(self, trials: Any, left_out: Any) -> tuple[Any, Any]:
        """The least and greatest count, beyond each of which lies under left_out / 6."""
        return count_window(trials, self.p, self.p, np.log(6 / left_out))

    def mass(self, trials: Any, counts: Any) -> Any:
        return count_mass(trials, counts, counts * (self.log_p - self.log_q) + trials * self.log_q)
