"""A study that is to estimate one measure of the test to a given precision."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._power.clearly_on_target import LeastThatIsClear
from ..._power.lattice import Lattice
from ..._power.method import Columns, PowerMethod
from ..._power.simulation import Keys, Simulation
from ..._vocabulary.flags import MAX_VERIFIED
from ..._words.phrases import Row
from ...core.precision import log_lr_variance, proportion, wilson_bound
from ...core.table import Cells, counted
from ..common import point_of
from ..sampling import COHORT
from ..study import SizeSought, Study
from .formula import VARIABLES, precision_formula
from .paragraph import paragraph
from .terms import PRECISION_TERMS

_RATES = ("se", "sp", "ppv", "npv")


class _RatioSimulation(Simulation):
    rule = LeastThatIsClear

    def __init__(
        self, study: Study, designs: Columns, measure: str, first_size: np.ndarray
    ) -> None:
        super().__init__(study, designs, {"measure": measure})
        self.first_size, self._is_positive = first_size, measure == "lr_positive"

    def power_on(self, row: int, n: float, lattice: Lattice) -> float:
        design = self.design(row)
        cells, chances = COHORT.tables_on(lattice, design, n)
        with np.errstate(all="ignore"):  # an empty cell gives no interval
            variance = log_lr_variance(counted(*cells), positive=self._is_positive)
        return float(chances[variance <= (design["half_width"] / self.critical[row]) ** 2].sum())


class Precision(Study):
    """It succeeds if its interval is narrow enough: a rate's `interval`, Wald's for a log ratio,
    and DeLong's for the AUC. The formula's sizes are for the expected width.
    """

    terms, power_needs, must_be_verified = PRECISION_TERMS, ("se", "sp", "n_wilson"), False

    def may_simulate(self, inputs: Collection[str], labels: Mapping[str, Collection[Any]]) -> bool:
        return not set(labels["measure"]) <= set(_RATES)

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        return VARIABLES

    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        return precision_formula(inputs, labels["measure"])

    def draw(self, keys: Keys, inputs: Inputs, capacity: int, **labels: Any) -> Cells:
        s = core.strata(point_of(inputs), inputs["prevalence"])
        return self.sampling.draw(keys[0], s, inputs)

    def verdict(self, data: Cells, inputs: Inputs, **labels: Any) -> Array:
        """A rate's interval is Wilson's here. An empty denominator gives none, and fails."""
        measure, table, z = labels["measure"], counted(*data), self.plan(inputs).critical
        if measure.startswith("lr_"):
            reach = z * log_lr_variance(table, positive=measure == "lr_positive") ** 0.5
        else:
            counts = proportion(measure, table)
            reach = (wilson_bound(*counts, z) - wilson_bound(*counts, -z)) / 2
        return reach <= inputs["half_width"]

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        from .areas import AreaSimulation  # SciPy is slow to import
        from .sums import IntervalSums

        if (measure := labels["measure"]) in _RATES:
            return [IntervalSums(designs, measure, labels.get("interval", "wilson"))]
        rates = ("auc", "sd_ratio") if measure == "auc" else ("se", "sp")
        drawn = {name: designs[name] for name in (*rates, "prevalence", "half_width", "alpha")}
        size = self.formula_at({**drawn, "dropout": 0}, "n_needed", measure=measure)["n_needed"]
        if measure == "auc":
            return [AreaSimulation(drawn, size)]
        return [_RatioSimulation(self, drawn, measure, size)]

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        guess = np.fmax(designs["n_needed"], designs["n_wilson"])
        return {"n_verified": SizeSought(np.where(guess <= MAX_VERIFIED, 1, np.nan), guess)}

    def paragraph(self, row: Row, horizon: str | None = None) -> str:
        return paragraph(row)
