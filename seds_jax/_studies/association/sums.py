"""The true power of a study of association, as a sum over its likely 2x2 tables."""

import abc

import numpy as np
from numpy.typing import ArrayLike

from ..._power.curve import power_curves
from ..._power.distribution import TableDistribution, cells_of
from ..._power.judge import TEST, Judge
from ..._power.method import Columns, Powers
from ..._power.sums import SeparateSums, Sums
from ...core import Estimand
from ...core.counts import MAX_N, Binomial
from ...core.sampled import cases_among, controls_for
from ..sampling import CASE_CONTROL, COHORT, NESTED, SamplingScheme

# Once every cell expects this many, power does not fall back after a whole run on target.
_STEADY_CELL = 5
_MOST_NESTED_CASES = 200  # expected; a nested study has a table of tables for each number of them
_SAMPLE_JAG = 0.03


class TableSums(Sums):
    """`applies` says for each design whether its analysis is that of one table."""

    sampling: SamplingScheme

    def __init__(
        self, designs: Columns, applies: np.ndarray, estimand: Estimand, analysis: str
    ) -> None:
        self.cells = cells_of(designs)
        usable = applies & (self.cells > 0).all(axis=0)
        super().__init__(designs, np.where(usable, self.most_patients(designs), 0))
        self._estimand, self._analysis = estimand, analysis
        self._tests = np.stack([designs.get(name, np.zeros(self.count)) for name in TEST], axis=1)
        self._judges: dict[tuple[float, ...], Judge] = {}

    def most_patients(self, designs: Columns) -> ArrayLike:
        return MAX_N

    def judge(self, row: int) -> Judge:
        if (test := tuple(self._tests[row].tolist())) not in self._judges:
            numbers = dict(zip(TEST, test, strict=True))
            self._judges[test] = Judge(self._analysis, self._estimand, self.sampling.name, numbers)
        return self._judges[test]


class CohortSums(TableSums):
    sampling, shares_sizes = COHORT, True

    def __init__(
        self, designs: Columns, applies: np.ndarray, estimand: Estimand, analysis: str
    ) -> None:
        super().__init__(designs, applies, estimand, analysis)
        self.steady_from = _STEADY_CELL / np.where(self.reach > 0, self.cells.min(axis=0), 1)

    def curves(
        self, rows: np.ndarray, first_n: np.ndarray, length: int, left_out: ArrayLike
    ) -> Powers:
        found, left_out = np.empty((3, rows.size, length)), np.broadcast_to(left_out, rows.size)
        left = np.ones(rows.size, bool)
        while left.any():
            row = rows[left.argmax()]
            same = (self._tests[rows] == self._tests[row]).all(axis=1)
            tables = TableDistribution.of(self.cells[:, rows[same]])
            judge, sizes = self.judge(row), first_n[same]
            found[:, same] = power_curves(judge, tables, sizes, length, left_out[same])[:3]
            left &= ~same
        return Powers(*found)


class _SampleSums(TableSums, SeparateSums):
    """Visits every likely table."""

    @abc.abstractmethod
    def splits(self, row: int, n: int, left_out: np.ndarray) -> tuple[np.ndarray, ...]:
        """The likely numbers of cases, the controls that go with each, and their chances."""

    def jag(self, target: np.ndarray) -> float:
        return _SAMPLE_JAG

    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        tail = np.array(left_out)
        cases, controls, chances = self.splits(row, n, tail)

        def likely(count: Binomial, trials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            low, high = count.window(trials, tail)
            counts = low[:, None] + np.arange((high - low).max() + 1)
            return counts, count.mass(trials[:, None], counts)

        tp, by_tp = likely(Binomial.of(*self.cells[0::2, row]), cases)
        fp, by_fp = likely(Binomial.of(*self.cells[1::2, row]), controls)
        mass = (chances[:, None] * by_tp)[:, :, None] * by_fp[:, None, :]
        split, across, down = kept = np.nonzero(mass > left_out / mass.size)
        tp, fp, mass = tp[split, across], fp[split, down], mass[kept]
        known = np.full(split.size, float(self.sampling.known({**self.design(row), "n": n})))
        side = self.judge(row).verdicts(tp, cases[split] - tp, controls[split], fp, known)
        favour, either, missed = np.clip(
            [mass @ (side > 0), mass @ (side != 0), 1 - mass.sum()], 0, 1
        )
        return favour, either, missed


class NestedSums(_SampleSums):
    sampling = NESTED

    def most_patients(self, designs: Columns) -> ArrayLike:
        return np.minimum(MAX_N, _MOST_NESTED_CASES / designs["prevalence"])

    def splits(self, row: int, n: int, left_out: np.ndarray) -> tuple[np.ndarray, ...]:
        events, size = TableDistribution.of(self.cells[:, row]).events, np.array(float(n))
        least, most = events.window(size, left_out)
        cases = np.arange(float(least), float(most) + 1)
        controls = controls_for(cases, n, self.designs["controls_per_case"][row])
        return cases, controls, events.mass(size, cases)


class CaseControlSums(_SampleSums):
    sampling = CASE_CONTROL

    def splits(self, row: int, n: int, left_out: np.ndarray) -> tuple[np.ndarray, ...]:
        cases = np.array([cases_among(n, self.designs["controls_per_case"][row])])
        return cases, n - cases, np.ones(1)


SUMS: dict[SamplingScheme, type[TableSums]] = {
    COHORT: CohortSums,
    NESTED: NestedSums,
    CASE_CONTROL: CaseControlSums,
}
