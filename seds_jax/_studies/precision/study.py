"""A study that is to estimate one measure of the test to a given precision."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..._engine.problem import Answers, Inputs
from ..._power.method import Columns, PowerMethod, least_sizes_by, without
from ..._power.simulator import MOST_PATIENTS, Experiment, Simulation
from ..._vocabulary.flags import MAX_VERIFIED
from ..._vocabulary.inputs import CLUSTERS
from ..._words.phrases import Row
from ..patients import PatientExperiment, has_clusters
from ..study import SizeSought, Study
from .areas import AreaWidthExperiment
from .formula import VARIABLES, precision_formula
from .terms import PRECISION_TERMS
from .verdict import WidthAim
from .words import paragraph

_RATES = ("se", "sp", "ppv", "npv")


class Precision(Study):
    """It succeeds if its interval is narrow enough: a rate's `interval`, Wald's for a log ratio,
    and DeLong's for the AUC. The formula's sizes are for the expected width.
    """

    terms, power_needs, must_be_verified = PRECISION_TERMS, ("se", "sp", "n_wilson"), False

    def may_simulate(self, inputs: Collection[str], labels: Mapping[str, Collection[Any]]) -> bool:
        return not set(labels["measure"]) <= set(_RATES) or not set(CLUSTERS).isdisjoint(inputs)

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        return VARIABLES

    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        return precision_formula(inputs, labels["measure"])

    def experiment(self, **labels: Any) -> Experiment:
        if labels["measure"] == "auc":
            return AreaWidthExperiment()
        aim = WidthAim(labels["measure"], labels.get("interval", "wilson"))
        return PatientExperiment(self.sampling, (aim,))

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        from .sums import IntervalSums  # SciPy is slow to import

        experiment, is_plain = self.experiment(**labels), ~has_clusters(designs)
        if labels["measure"] not in _RATES:
            return [
                Simulation(experiment, without(designs, CLUSTERS), is_plain * MOST_PATIENTS),
                Simulation(experiment, designs, ~is_plain * MOST_PATIENTS),
            ]
        rate = labels["measure"], labels.get("interval", "wilson")
        summed = IntervalSums(designs, is_plain * MAX_VERIFIED, *rate)
        if is_plain.all():
            return [summed]
        # Clusters may not lower a size, as a tooth of the chance could.
        plain = IntervalSums(designs, MAX_VERIFIED, *rate)
        floor = least_sizes_by(plain, designs["target"], designs["n_wilson"])
        return [summed, Simulation(experiment, designs, ~is_plain * MOST_PATIENTS, floor)]

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        guess = np.fmax(designs["n_needed"], designs["n_wilson"])
        return {"n_verified": SizeSought(np.where(guess <= MAX_VERIFIED, 1, np.nan), guess)}

    def paragraph(self, row: Row, horizon: str | None = None) -> str:
        return paragraph(row)
