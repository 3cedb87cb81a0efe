"""The true power of a nested or case-control study, by visiting each of its likely 2x2 tables."""

import numpy as np

from ...core import Estimand
from ...core.counts import MAX_N, Binomial
from ...core.sampled import cases_among, controls_for
from ..columns import Columns, cells_of
from ..sums import SumByDesign
from .judge import TEST, Judge

# Expected cases. A nested study has a table of tables for each number of them, and past this many
# it is quicker to simulate.
_MOST_NESTED_CASES = 200
_LARGEST_DIP = 0.03  # in power, after a whole run on target; a judgement


def _likely(count: Binomial, trials: np.ndarray, left_out: np.ndarray) -> list[np.ndarray]:
    """Return the likely counts and their chances, with a row for each number of trials."""
    low, high = count.window(trials, left_out)
    counts = low[:, None] + np.arange((high - low).max() + 1)
    return [counts, count.mass(trials[:, None], counts)]


class SampleTableSum(SumByDesign):
    """The power of one `analysis` in sampled studies. `applies` says for which of the designs."""

    def __init__(
        self,
        designs: Columns,
        applies: np.ndarray,
        estimand: Estimand,
        analysis: str,
        sampling: str,
    ) -> None:
        self._cells = cells_of(designs)
        self._is_nested = sampling == "nested"
        reach = np.where(applies & (self._cells > 0).all(axis=0), MAX_N, 0)
        if self._is_nested:
            reach = np.minimum(reach, _MOST_NESTED_CASES / designs["prevalence"])
        super().__init__(designs, reach)
        self._test = analysis, estimand, sampling
        self._judges: dict[tuple[float, ...], Judge] = {}

    def largest_dip(self, rows: np.ndarray, n: np.ndarray, target: np.ndarray) -> float:
        return _LARGEST_DIP

    def _judge(self, row: int) -> Judge:
        """Return this design's test. Designs with the same level and null share one."""
        numbers = {name: self.design(row).get(name, 0.0) for name in TEST}
        key = tuple(numbers.values())
        if key not in self._judges:
            self._judges[key] = Judge(*self._test, numbers)
        return self._judges[key]

    def _class_sizes(self, row: int, n: int, left_out: np.ndarray) -> list[np.ndarray]:
        """Return the likely numbers of cases, the controls that go with each, and their chances."""
        ratio = self.designs["controls_per_case"][row]
        if not self._is_nested:
            cases = np.array([cases_among(n, ratio)])
            return [cases, n - cases, np.ones(1)]
        tp, fp, fn, tn = self._cells[:, row]
        events, size = Binomial.of(tp + fn, fp + tn), np.array(float(n))
        least, most = events.window(size, left_out)
        cases = np.arange(float(least), float(most) + 1)
        return [cases, controls_for(cases, n, ratio), events.mass(size, cases)]

    def sum_at(self, row: int, n: int, left_out: float) -> tuple[float, float, float]:
        tail = np.array(left_out)
        cases, controls, chances = self._class_sizes(row, n, tail)
        tp, tp_chances = _likely(Binomial.of(*self._cells[0::2, row]), cases, tail)
        fp, fp_chances = _likely(Binomial.of(*self._cells[1::2, row]), controls, tail)
        mass = (chances[:, None] * tp_chances)[:, :, None] * fp_chances[:, None, :]
        split, which_tp, which_fp = np.nonzero(mass > left_out / mass.size)
        mass = mass[split, which_tp, which_fp]
        tp, fp = tp[split, which_tp], fp[split, which_fp]
        # Besides its table, a nested study knows its cohort's size, and the other the prevalence.
        known = np.array(n if self._is_nested else self.design(row)["prevalence"], float)
        side = self._judge(row).verdicts(tp, cases[split] - tp, controls[split], fp, known)
        sums = [mass @ (side > 0), mass @ (side != 0), 1 - mass.sum()]
        favour, either, missed = np.clip(sums, 0, 1)
        return favour, either, missed
