"""A study that is to estimate one measure of the test to a given precision."""

from collections.abc import Collection, Sequence
from typing import Any

from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._power.method import Columns, PowerMethod
from ..._power.simulation import Keys
from ..._words.phrases import Row
from ...core.analysis import Cells
from ...core.precision import log_lr_variance, proportion, wilson_bound
from ...core.table import counted
from ..common import point_of
from ..study import Study
from .formula import VARIABLES, precision_formula
from .paragraph import paragraph
from .terms import PRECISION_TERMS


class Precision(Study):
    """It succeeds if its interval is narrow enough: Wilson's for a rate, Wald's for a log ratio.

    The formula's sizes are for the expected width, and take no target for that chance.
    """

    terms, power_needs = PRECISION_TERMS, ("se", "sp")

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        return VARIABLES

    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        return precision_formula(inputs, labels["measure"])

    def draw(self, keys: Keys, inputs: Inputs, capacity: int, **labels: Any) -> Cells:
        s = core.strata(point_of(inputs), inputs["prevalence"])
        return self.sampling.draw(keys[0], s, inputs)

    def succeeds(self, data: Cells, inputs: Inputs, **labels: Any) -> Array:
        """An empty denominator gives no interval, and so does not succeed."""
        measure, table, z = labels["measure"], counted(*data), self.plan(inputs).critical
        if measure.startswith("lr_"):
            reach = z * log_lr_variance(table, positive=measure == "lr_positive") ** 0.5
        else:
            counts = proportion(measure, table)
            reach = (wilson_bound(*counts, z) - wilson_bound(*counts, -z)) / 2
        return reach <= inputs["half_width"]

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        """The AUC has none, since it needs each patient's score."""
        from .sums import WilsonSums  # SciPy is slow to import

        if labels["measure"] == "auc" or "design_effect" in designs:
            return []
        if labels["measure"].startswith("lr_"):
            return super().power_methods(designs, **labels)
        return [WilsonSums(designs, labels["measure"])]

    def paragraph(self, row: Row, horizon: str | None = None) -> str:
        return paragraph(row)
