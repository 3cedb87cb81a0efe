"""The true power of a study of association, as a sum over its likely 2x2 tables."""

import abc

import numpy as np
from numpy.typing import ArrayLike

from ..._power.enumeration import LONGEST_CURVE, Lines, power_curves
from ..._power.method import Columns, Powers
from ..._power.search.run_on_target import RUN_LENGTH
from ..._power.sums import SeparateSums, Sums
from ..._power.table_sum.distribution import cells_of
from ..._power.table_sum.judge import TEST, Judge
from ..._power.table_sum.refined import least_cell_for_refined, refined_powers, refined_sizes
from ..._power.true_power import SAME_AS
from ..._vocabulary.flags import MAX_VERIFIED, VerifiedBy
from ...core import Estimand
from ...core.counts import MAX_N, Binomial
from ...core.estimands import BUILT_IN
from ...core.sampled import cases_among, controls_for
from ..sampling import CASE_CONTROL, COHORT, NESTED, SamplingScheme

# Once every cell expects this many, power up to MAX_N does not fall back after a run on target.
_STEADY_CELL = 5
# Until then it may, and by less the fuller the third cell is, which blurs the jumps of the other
# two: by the first of these over that cell. Past MAX_N a run is too short to outlast even a small
# dip, which may be the second over the least cell.
_THIN_FALL, _LARGE_FALL = 2.0, 0.005
_LEAST_THIN_FALL, _MOST_THIN_FALL = 0.005, 0.05
_MOST_NESTED_CASES = 200  # expected; a nested study has a table of tables for each number of them
_SAMPLE_JAG = 0.03
# Curves start at steps of a lattice, so that designs share their cuts. Few designs of a grid need
# over _CROWDED patients, so there is less to share there, and a finer lattice aims better.
_COARSE_STEP, _FINE_STEP, _CROWDED = 8, 4, 600
_STARTS = LONGEST_CURVE - RUN_LENGTH  # the runs that one curve shows

Counts = tuple[np.ndarray, np.ndarray]  # the likely ones, and their chances
Splits = tuple[np.ndarray, np.ndarray, np.ndarray]  # the likely cases, their controls, the chances


def _lattice_step(n: np.ndarray) -> np.ndarray:
    return np.where(n < _CROWDED, _COARSE_STEP, _FINE_STEP)


class TableSums(Sums):
    """`applies` says for each design whether its analysis is that of one table."""

    sampling: SamplingScheme

    def __init__(
        self, designs: Columns, applies: np.ndarray, estimand: Estimand, analysis: str
    ) -> None:
        self.cells = cells_of(designs)
        usable = applies & (self.cells > 0).all(axis=0)
        reach = np.minimum(self.limit(estimand, analysis), self.most_patients(designs))
        super().__init__(designs, np.where(usable, reach, 0))
        self._estimand, self._analysis = estimand, analysis
        self._judges: dict[tuple[float, ...], Judge] = {}

    @classmethod
    def shares_work(cls, estimand: Estimand, analysis: str) -> bool:
        """Whether designs do, which makes each take microseconds."""
        return False

    @classmethod
    def limit(cls, estimand: Estimand, analysis: str) -> int:
        return MAX_VERIFIED if cls.shares_work(estimand, analysis) else MAX_N

    def most_patients(self, designs: Columns) -> ArrayLike:
        """Any lower limit of each design's own."""
        return np.inf

    def _verdicts(self, row: int, n: float, *tables: np.ndarray) -> np.ndarray:
        """`Judge.verdicts` for tables of a study of this size."""
        design, known = self.design(row), []
        if (test := tuple(design.get(name, 0.0) for name in TEST)) not in self._judges:
            numbers = dict(zip(TEST, test, strict=True))
            self._judges[test] = Judge(self._analysis, self._estimand, self.sampling.name, numbers)
        if self.sampling.is_sample:
            known.append(np.array(self.sampling.known({**design, "n": n}), float))
        return self._judges[test].verdicts(*tables, *known)

    def _sum_over(
        self, row: int, n: float, splits: Splits, tp: Counts, fp: Counts, left_out: float
    ) -> tuple[float, float, float]:
        """The first three fields of `Powers`. The counts have a row for each split."""
        cases, controls, chances = splits
        mass = (chances[:, None] * tp[1])[:, :, None] * fp[1][:, None, :]
        split, across, down = kept = np.nonzero(mass > left_out / mass.size)
        found, mass = tp[0][split, across], mass[kept]
        tables = found, cases[split] - found, controls[split], fp[0][split, down]
        side = self._verdicts(row, n, *tables)
        favour, either, missed = np.clip(
            [mass @ (side > 0), mass @ (side != 0), 1 - mass.sum()], 0, 1
        )
        return favour, either, missed


class CohortSums(TableSums):
    """Past `MAX_N`, the refined power stands in once every cell is full enough."""

    sampling, shares_sizes = COHORT, True

    def __init__(
        self, designs: Columns, applies: np.ndarray, estimand: Estimand, analysis: str
    ) -> None:
        super().__init__(designs, applies, estimand, analysis)
        self._least_cell = least_cell = np.where(self.reach > 0, self.cells.min(axis=0), 1)
        null = designs.get("null", np.zeros(self.count))
        self._test = np.array([self.critical, designs["sides"], null])
        full = np.maximum(np.ceil(least_cell_for_refined(self.critical) / least_cell), MAX_N + 1)
        self._refined_from = np.where(self.reach > MAX_N, full, np.inf)

    @classmethod
    def shares_work(cls, estimand: Estimand, analysis: str) -> bool:
        """For Wald's test of a user's contrast, every table must be visited."""
        return analysis != "wald" or estimand in BUILT_IN

    def lead(self, n: np.ndarray) -> np.ndarray:
        """With the lattice, this puts `n` in the middle of the starts that a curve shows."""
        return (_STARTS - _lattice_step(n)) / 2 - 0.5

    def curve_start(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        """On a lattice, so that designs share their cuts. No sum finds a size past the border."""
        first = n - (n - 1) % _lattice_step(n)
        border = self._refined_from[rows]
        return np.where(n < border, np.minimum(first, border - _STARTS), n)

    def _designs(self, rows: np.ndarray) -> tuple[str, Estimand, np.ndarray, np.ndarray]:
        return self._analysis, self._estimand, self.cells[:, rows], self._test[:, rows]

    def likely_size(self, rows: np.ndarray, target: np.ndarray, start: np.ndarray) -> np.ndarray:
        return refined_sizes(*self._designs(rows), target, start)

    def steady_from(self, rows: np.ndarray, n: np.ndarray) -> np.ndarray:
        may_dip = (n > MAX_N) & (n < self._refined_from[rows])
        return np.where(may_dip, np.inf, _STEADY_CELL / self._least_cell[rows])

    def jag(self, rows: np.ndarray, n: np.ndarray, target: np.ndarray) -> np.ndarray:
        least_cell, _, third_cell, _ = np.sort(self.cells[:, rows], axis=0) * n
        thin = np.clip(_THIN_FALL / third_cell, _LEAST_THIN_FALL, _MOST_THIN_FALL)
        large = (n > MAX_N) * (n < self._refined_from[rows]) * _LARGE_FALL / least_cell
        return np.where(least_cell < _STEADY_CELL, thin, large)

    def verified_by(self, rows: np.ndarray, n: np.ndarray) -> ArrayLike:
        is_summed = n < self._refined_from[rows]
        return np.where(is_summed, VerifiedBy.enumeration, VerifiedBy.expansion)

    def _summed(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: np.ndarray
    ) -> np.ndarray:
        """Rows that are one design share a curve, which is as fine as any of them asks for."""
        design = self.designs[SAME_AS][rows] if SAME_AS in self.designs else rows
        _, first, which = np.unique(
            design * (MAX_VERIFIED + 1) + first_n, return_index=True, return_inverse=True
        )
        finest = left_out[first]
        np.minimum.at(finest, which, left_out)
        lines = Lines.of(*self._designs(rows[first]), first_n[first])
        return np.array(power_curves(lines, first_n[first], length, finest)[:3])[:, which]

    def curves(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: ArrayLike
    ) -> Powers:
        found, left_out = np.empty((3, rows.size, length)), np.broadcast_to(left_out, rows.size)
        is_summed = first_n < self._refined_from[rows]
        if (some := np.flatnonzero(is_summed)).size:
            found[:, some] = self._summed(rows[some], first_n[some], length, left_out[some])
        if (some := np.flatnonzero(~is_summed)).size:
            sizes = first_n[some, None] + np.arange(length)
            found[:, some] = refined_powers(*self._designs(rows[some]), sizes)[:3]
        return Powers(*found)


class _SampleSums(TableSums, SeparateSums):
    """Visits every likely table."""

    @abc.abstractmethod
    def splits(self, row: int, n: int, left_out: np.ndarray) -> Splits:
        """The likely ones."""

    def jag(self, rows: np.ndarray, n: np.ndarray, target: np.ndarray) -> float:
        return _SAMPLE_JAG

    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        tail = np.array(left_out)
        splits = self.splits(row, n, tail)

        def likely(count: Binomial, trials: np.ndarray) -> Counts:
            low, high = count.window(trials, tail)
            counts = low[:, None] + np.arange((high - low).max() + 1)
            return counts, count.mass(trials[:, None], counts)

        tp = likely(Binomial.of(*self.cells[0::2, row]), splits[0])
        fp = likely(Binomial.of(*self.cells[1::2, row]), splits[1])
        return self._sum_over(row, n, splits, tp, fp, left_out)


class NestedSums(_SampleSums):
    sampling = NESTED

    def most_patients(self, designs: Columns) -> ArrayLike:
        return _MOST_NESTED_CASES / designs["prevalence"]

    def splits(self, row: int, n: int, left_out: np.ndarray) -> Splits:
        tp, fp, fn, tn = self.cells[:, row]
        events, size = Binomial.of(tp + fn, fp + tn), np.array(float(n))
        least, most = events.window(size, left_out)
        cases = np.arange(float(least), float(most) + 1)
        controls = controls_for(cases, n, self.designs["controls_per_case"][row])
        return cases, controls, events.mass(size, cases)


class CaseControlSums(_SampleSums):
    sampling = CASE_CONTROL

    def splits(self, row: int, n: int, left_out: np.ndarray) -> Splits:
        cases = np.array([cases_among(n, self.designs["controls_per_case"][row])])
        return cases, n - cases, np.ones(1)


SUMS: dict[SamplingScheme, type[TableSums]] = {
    COHORT: CohortSums,
    NESTED: NestedSums,
    CASE_CONTROL: CaseControlSums,
}
