"""The distribution of a study's 2x2 table, with its rates known or with Beta posteriors."""

from typing import NamedTuple

import numpy as np

from ...core.counts import MAX_COUNT, Binomial, count_mass, count_window, look_up


class BetaBinomial:
    """A count like `Binomial`, and with its methods, whose chance is itself Beta(a, b)."""

    def __init__(self, a: float, b: float) -> None:
        self.p, self._weight = a / (a + b), a + b
        # Rows for a, b and a + b: log(x (x + 1) ... (x + k - 1)) along k.
        factors = np.array([[a], [b], [a + b]]) + np.arange(MAX_COUNT)
        self._log_rising = np.pad(np.log(factors).cumsum(axis=1), ((0, 0), (1, 0)))

    def window(self, trials: np.ndarray, left_out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest count, outside which lies under `left_out`."""
        # Beta's tail beyond x is under exp(-(a + b) KL(mean, x)), and `reach` bounds that x.
        level = np.log(12 / left_out)
        divergence = level / self._weight

        def reach(p: float) -> np.ndarray:
            return np.sqrt(2 * divergence * p * (1 - p)) + max(1 - 2 * p, 0) * divergence

        low, high = np.maximum(self.p - reach(1 - self.p), 0), np.minimum(self.p + reach(self.p), 1)
        return count_window(trials, low, high, level)

    def mass(self, trials: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return the chance of each count in so many trials."""
        a, b, both = self._log_rising
        sequence = look_up(a, counts) + look_up(b, trials - counts) - look_up(both, trials)
        return count_mass(trials, counts, sequence)


class TableDistribution(NamedTuple):
    """The counts that make a table: the events, and the test-positives with and without one."""

    events: Binomial | BetaBinomial
    tp: Binomial | BetaBinomial
    fp: Binomial | BetaBinomial
