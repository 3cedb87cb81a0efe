"""The chance that Wilson's interval for a rate is narrow enough, over a cohort's random counts."""

import numpy as np
from scipy.special import bdtr

from ..._power.distribution import cells_of, likely_counts
from ..._power.method import Columns
from ..._power.sums import SeparateSums
from ...core.precision import proportion
from ...core.table import counted

_MOST_PATIENTS = 200_000


class WilsonSums(SeparateSums):
    def __init__(self, designs: Columns, measure: str) -> None:
        super().__init__(designs, _MOST_PATIENTS)
        right, wrong = proportion(measure, counted(*cells_of(designs)))
        self._share, self._rate = right + wrong, right / (right + wrong)

    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        trials, chances = likely_counts(n, float(self._share[row]))
        z, rate = self.critical[row], float(self._rate[row])
        # With k of m trials the half-width is z sqrt(k (m - k) / m + z^2 / 4) / (m + z^2). So it is
        # narrow enough unless k lies within `gap` of m / 2.
        most = trials * ((self.designs["half_width"][row] * (trials + z**2) / z) ** 2 - z**2 / 4)
        gap = np.sqrt(np.maximum(trials**2 / 4 - most, 0))
        few = np.floor(trials / 2 - gap)
        tails = sum(bdtr(np.maximum(few, 0), trials, p) for p in (rate, 1 - rate))
        power = float(chances @ np.where((trials > 0) & (few >= 0), np.where(gap > 0, tails, 1), 0))
        return power, power, 0.0
