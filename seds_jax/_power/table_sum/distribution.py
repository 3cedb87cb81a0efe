"""The distribution of a study's 2x2 table, with its rates known or with Beta posteriors."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.counts import LEFT_OUT, MAX_COUNT, Binomial, count_mass, count_window, look_up


class BetaBinomial:
    """A `Binomial` whose chance is Beta(a, b)."""

    def __init__(self, a: float, b: float) -> None:
        self.p, self._weight = a / (a + b), a + b
        # Rows for a, b and a + b: log(x (x + 1) ... (x + k - 1)) along k.
        factors = np.array([[a], [b], [a + b]]) + np.arange(MAX_COUNT)
        self._log_rising = np.pad(np.log(factors).cumsum(axis=1), ((0, 0), (1, 0)))

    def window(self, trials: np.ndarray, left_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Beta's tail beyond x is under exp(-(a + b) KL(mean, x)), and `reach` bounds that x.
        level = np.log(12 / left_out)
        divergence = level / self._weight

        def reach(p: float) -> np.ndarray:
            return np.sqrt(2 * divergence * p * (1 - p)) + max(1 - 2 * p, 0) * divergence

        low, high = np.maximum(self.p - reach(1 - self.p), 0), np.minimum(self.p + reach(self.p), 1)
        return count_window(trials, low, high, level)

    def mass(self, trials: np.ndarray, counts: np.ndarray) -> np.ndarray:
        a, b, both = self._log_rising
        sequence = look_up(a, counts) + look_up(b, trials - counts) - look_up(both, trials)
        return count_mass(trials, counts, sequence)


class TableDistribution(NamedTuple):
    """How many have the event, and how many test positive with and without it."""

    events: Binomial | BetaBinomial
    tp: Binomial | BetaBinomial
    fp: Binomial | BetaBinomial


def cells_of(designs: Mapping[str, Any]) -> np.ndarray:
    """The chances of tp, fp, fn and tn (rows). `fnr` and `fpr` keep their digits in the tails."""
    se, sp, prevalence = (designs[name] for name in ("se", "sp", "prevalence"))
    fnr, fpr, healthy = designs.get("fnr", 1 - se), designs.get("fpr", 1 - sp), 1 - prevalence
    return np.array([se * prevalence, fpr * healthy, fnr * prevalence, sp * healthy])


def likely_counts(trials: int, p: float) -> tuple[np.ndarray, np.ndarray]:
    """A binomial's likely counts and their chances, for any number of trials."""
    from scipy.special import gammaln  # which is slow to import

    low, high = count_window(np.array(float(trials)), p, p, math.log(6 / LEFT_OUT))
    k = np.arange(int(low), int(high) + 1)
    ways = gammaln(trials + 1) - gammaln(k + 1) - gammaln(trials - k + 1)
    return k, np.exp(ways + k * math.log(p) + (trials - k) * math.log1p(-p))
