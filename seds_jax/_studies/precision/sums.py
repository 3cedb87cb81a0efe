"""The chance that a rate's interval is narrow enough, over a cohort's random counts."""

import functools
import math

import numpy as np
from scipy.special import bdtr, betaincinv, ndtri

from ..._power.class_sum import BLOCK, SHARE_OF_MISSES, BinomialSuccess, TwoClasses, divergence
from ..._power.columns import cells_of
from ...core.precision import proportion
from ...core.table import counted


def _exact_half_width(k: np.ndarray, trials: np.ndarray, alpha: float) -> np.ndarray:
    """Return the half-width of Clopper and Pearson's interval, for `k` up to half the trials."""
    low = np.where(k > 0, betaincinv(np.maximum(k, 1e-9), trials - k + 1, alpha / 2), 0)
    return (1 - betaincinv(np.maximum(trials - k, 1e-9), k + 1, alpha / 2) - low) / 2


def _most_that_are_narrow(
    interval: str, half_width: float, alpha: float, m: np.ndarray
) -> np.ndarray:
    """Return, for `m` trials, the greatest count of the rarer result that is narrow enough, or -1.

    An interval widens as that count nears half of the trials.
    """
    z = -ndtri(alpha / 2)
    # With k of m trials Wilson's half-width is z sqrt(k (m - k) / m + z^2 / 4) / (m + z^2).
    most = m * ((half_width * (m + z**2) / z) ** 2 - z**2 / 4)
    k = np.floor(m / 2 - np.sqrt(np.maximum(m**2 / 4 - most, 0))).clip(-1).astype(int)
    if interval == "exact":
        # Halving, which first tries the counts around Wilson's. 24 more steps span 16 million.
        low, high = np.full(m.size, -1), np.floor(m / 2).astype(int) + 1
        for aim in (k + 1, k - 4, *[None] * 24):
            rows = np.flatnonzero(high - low > 1)
            if not rows.size:
                break
            tried = (low + high) // 2 if aim is None else aim.clip(low + 1, high - 1)
            fits = _exact_half_width(tried[rows], m[rows], alpha) <= half_width
            low[rows[fits]] = tried[rows[fits]]
            high[rows[~fits]] = tried[rows[~fits]]
        k = low
    return np.where(m > 0, k, -1)


@functools.lru_cache(maxsize=4096)
def _most_in_block(interval: str, half_width: float, alpha: float, block: int) -> np.ndarray:
    return _most_that_are_narrow(interval, half_width, alpha, block * BLOCK + np.arange(BLOCK))


class _NarrowInterval(BinomialSuccess):
    """The chance that a rate's interval is narrow enough, by the patients it is taken among."""

    def __init__(self, rate: float, interval: str, design: dict[str, float]) -> None:
        super().__init__()
        self._rate = min(rate, 1 - rate)
        self._target = design["target"]
        self._most = functools.partial(
            _most_in_block, interval, design["half_width"], design["alpha"]
        )

    def chernoff(self) -> tuple[int, float]:
        """Use that a share of the trials whose interval is narrow enough stays so with more."""
        miss = -math.log(SHARE_OF_MISSES * (1 - self._target))
        m = BLOCK - 1
        while True:
            most = self._most(m // BLOCK)[-1]
            if most >= m // 2:  # every count is narrow enough
                return m, math.inf
            if most > m * self._rate:
                decay = divergence(most / m, self._rate)
                if decay * m > miss:
                    return m, decay
            m += BLOCK * math.ceil(m / BLOCK / 16)

    def block(self, number: int) -> np.ndarray:
        trials = number * BLOCK + np.arange(BLOCK)
        most = self._most(number)
        tails = sum(bdtr(np.maximum(most, 0), trials, p) for p in (self._rate, 1 - self._rate))
        return np.where(most < 0, 0, np.where(most == trials // 2, 1, tails))


def narrow_interval(measure: str, interval: str, design: dict[str, float]) -> TwoClasses:
    """Model one design for the sum over classes. The first class is the rate's denominator."""
    right, wrong = map(float, proportion(measure, counted(*cells_of(design))))
    success = _NarrowInterval(right / (right + wrong), interval, design)
    return TwoClasses(success, None, right + wrong)
