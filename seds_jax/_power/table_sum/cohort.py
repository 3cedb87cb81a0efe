"""The true power of a cohort study, as a sum over its likely 2x2 tables."""

import numpy as np
from numpy.typing import ArrayLike

from ..._vocabulary.flags import MAX_VERIFIED, VerifiedBy
from ...core import Estimand
from ...core.counts import LEFT_OUT, MAX_N
from ...core.estimands import BUILT_IN
from ..columns import SAME_AS, Columns, cells_of
from ..enumeration import LONGEST_CURVE, Lines, power_curves
from ..method import Powers
from ..search.run_on_target import RUN_LENGTH
from ..sums import Sum
from .refined import least_cell_for_refined, refined_powers, refined_sizes
from .shared_verdicts import shared_powers

# How far the power can fall back after a whole run on target. These bounds were observed, and
# are not proved; scripts/check_sizes.py checks that the sizes that they give are the least.
#   Once every cell expects _STEADY_CELL patients, power up to MAX_N does not fall back.
#   Until then the dip is _THIN_DIP / (the third fullest cell), within _THIN_DIP_RANGE: that cell
#   blurs the jumps of the two thinner ones.
#   Past MAX_N a run is too short to outlast even a small dip, of _LARGE_DIP / (the thinnest cell).
_STEADY_CELL = 5
_THIN_DIP, _THIN_DIP_RANGE = 2.0, (0.005, 0.05)
_LARGE_DIP = 0.005
# Curves of sizes start at multiples of a step, so that designs share their cuts. Few designs of a
# grid need over _CROWDED patients, so there is less to share there, and a finer step aims better.
_COARSE_STEP, _FINE_STEP, _CROWDED = 8, 4, 600
_RUNS_IN_A_CURVE = LONGEST_CURVE - RUN_LENGTH


def visits_every_table(estimand: Estimand, analysis: str) -> bool:
    """Say whether a test's verdicts are in no known order, as with Wald's of a user's contrast."""
    return analysis == "wald" and estimand not in BUILT_IN


def most_patients(estimand: Estimand, analysis: str) -> int:
    """Return the largest cohort whose tables are summed for this test."""
    return MAX_N if visits_every_table(estimand, analysis) else MAX_VERIFIED


def _step_between_curves(n: np.ndarray) -> np.ndarray:
    return np.where(n < _CROWDED, _COARSE_STEP, _FINE_STEP)


class CohortTableSum(Sum):
    """The power of one `analysis` in cohorts. `applies` says for which of the designs.

    Past `MAX_N` patients, the refined power stands in once every cell is full enough.
    """

    shares_sizes = True

    def __init__(
        self, designs: Columns, applies: np.ndarray, estimand: Estimand, analysis: str
    ) -> None:
        self._cells = cells_of(designs)
        is_usable = applies & (self._cells > 0).all(axis=0)
        super().__init__(designs, np.where(is_usable, most_patients(estimand, analysis), 0))
        self._estimand, self._analysis = estimand, analysis
        self._least_cell = np.where(is_usable, self._cells.min(axis=0), 1)
        null = designs.get("null", np.zeros(self.count))
        self._test = np.array([self.critical, designs["sides"], null])
        full_from = np.ceil(least_cell_for_refined(self.critical) / self._least_cell)
        self._refined_from = np.where(self.reach > MAX_N, np.maximum(full_from, MAX_N + 1), np.inf)

    def power(self, rows: np.ndarray, n: np.ndarray, left_out: ArrayLike = LEFT_OUT) -> Powers:
        if not visits_every_table(self._estimand, self._analysis):
            return super().power(rows, n, left_out)
        found = np.full((3, rows.size), np.nan)
        for members, powers in shared_powers(*self._tests(rows)[1:], n):
            found[:, members] = *powers, np.full(members.size, LEFT_OUT)
        rest = np.flatnonzero(np.isnan(found[0]))
        if rest.size:
            own_left_out = np.broadcast_to(left_out, rows.size)[rest]
            found[:, rest] = super().power(rows[rest], n[rest], own_left_out)[:3]
        return Powers(*found)

    def search_offset(self, n: np.ndarray) -> np.ndarray:
        """Put `n` in the middle of the starts that a curve shows, once its start is rounded."""
        return (_RUNS_IN_A_CURVE - _step_between_curves(n)) / 2 - 0.5

    def curve_start(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Round down to a shared start, whose runs all begin before the refined power's turn."""
        shared = n - (n - 1) % _step_between_curves(n)
        border = self._refined_from[rows]
        return np.where(n < border, np.minimum(shared, border - _RUNS_IN_A_CURVE), n)

    def _tests(self, rows: np.ndarray) -> tuple[str, Estimand, np.ndarray, np.ndarray]:
        """Return these rows as the leading arguments of `Lines.of` and of `refined_powers`."""
        return self._analysis, self._estimand, self._cells[:, rows], self._test[:, rows]

    def likely_size(self, rows: np.ndarray, target: np.ndarray, start: np.ndarray) -> np.ndarray:
        return refined_sizes(*self._tests(rows), target, start)

    def _is_large_but_summed(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        return (n > MAX_N) & (n < self._refined_from[rows])

    def steady_from(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        may_dip = self._is_large_but_summed(rows, n)
        return np.where(may_dip, np.inf, _STEADY_CELL / self._least_cell[rows])

    def largest_dip(self, rows: np.ndarray, n: np.ndarray, target: np.ndarray) -> np.ndarray:
        least_cell, _, third_cell, _ = np.sort(self._cells[:, rows], axis=0) * n
        thin = np.clip(_THIN_DIP / third_cell, *_THIN_DIP_RANGE)
        large = np.where(self._is_large_but_summed(rows, n), _LARGE_DIP / least_cell, 0)
        return np.where(least_cell < _STEADY_CELL, thin, large)

    def verified_by(self, rows: np.ndarray, n: np.ndarray) -> ArrayLike:
        is_summed = n < self._refined_from[rows]
        return np.where(is_summed, VerifiedBy.enumeration, VerifiedBy.expansion)

    def _summed(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: np.ndarray
    ) -> np.ndarray:
        """Sum the curves. Rows that are one design share one, as fine as any of them asks for."""
        design = self.designs[SAME_AS][rows] if SAME_AS in self.designs else rows
        design_and_size = design * (MAX_VERIFIED + 1) + first_n
        _, first, which = np.unique(design_and_size, return_index=True, return_inverse=True)
        finest = left_out[first]
        np.minimum.at(finest, which, left_out)
        lines = Lines.of(*self._tests(rows[first]), first_n[first])
        return np.array(power_curves(lines, first_n[first], length, finest)[:3])[:, which]

    def curves(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: ArrayLike
    ) -> Powers:
        found = np.empty((3, rows.size, length))
        left_out = np.broadcast_to(left_out, rows.size)
        is_summed = first_n < self._refined_from[rows]
        summed, refined = np.flatnonzero(is_summed), np.flatnonzero(~is_summed)
        if summed.size:
            found[:, summed] = self._summed(rows[summed], first_n[summed], length, left_out[summed])
        if refined.size:
            sizes = first_n[refined, None] + np.arange(length)
            found[:, refined] = refined_powers(*self._tests(rows[refined]), sizes)[:3]
        return Powers(*found)
