"""A study that is to estimate one measure of the test to a given precision."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._engine.problem import Answers, Inputs
from ..._errors import unknown
from ..._power.columns import Columns, without
from ..._power.method import PowerMethod, sizes_as_floor
from ..._power.simulator import MOST_PATIENTS, Experiment, Simulation
from ..._power.true_power import SizeSought
from ..._vocabulary.flags import MAX_VERIFIED
from ..._vocabulary.inputs import CLUSTERS, INTERVALS, MEASURES
from ..._vocabulary.variables import LEADING, SIMULATED_ONLY
from ...core import OperatingPoint, Plan, round_up
from ..patients import PatientExperiment, has_clusters
from ..study import Rounding, Study, Traits, Variables
from .areas import AreaWidthExperiment
from .formula import PROPORTIONS, VARIABLES, PrecisionDesign, precision_formula, sizes_of
from .terms import PRECISION_TERMS
from .verdict import WidthAim


@dataclass(frozen=True)
class Precision(Study[PrecisionDesign]):
    """Succeeds if its confidence interval is narrow enough. It tests no hypothesis.

    The interval is `interval` for a proportion, Wald's for a log likelihood ratio, and DeLong's for
    the AUC. The formula's sizes are for the expected width.
    """

    terms = PRECISION_TERMS
    power_needs = ("se", "sp", "n_wilson")
    must_be_verified = False

    measure: str = "se"
    interval: str = "wilson"

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Self:
        for name in np.ravel(given.get("measure", [])).tolist():
            if name not in MEASURES:
                raise unknown("measure", name, MEASURES)
        interval = given.get("interval", "wilson")
        if not isinstance(interval, str) or interval not in INTERVALS:
            raise unknown("interval", interval, INTERVALS)
        return replace(super().chosen(given), interval=interval)

    @property
    def coordinates(self) -> dict[str, str]:
        return {} if self.interval == "wilson" else {"interval": self.interval}

    def traits(self, inputs: Collection[str]) -> Traits:
        is_summed = self.measure in PROPORTIONS and set(CLUSTERS).isdisjoint(inputs)
        return Traits(may_simulate=not is_summed, only_rises=False)

    def why_not(self, question: str) -> str | None:
        if self.measure == "auc":
            return (
                "the interval of the AUC is that of the whole curve, so its size depends on no "
                "operating point. Give precision several values of auc"
            )
        if question == "boundary":
            return (
                "a better test need not have a narrower interval, so no least performance is "
                "enough. envelope gives the size over a range of rates"
            )
        return None

    def variables(self, inputs: Collection[str]) -> Variables:
        return Variables(VARIABLES, (*LEADING, "exact_power", *SIMULATED_ONLY))

    def formula(
        self,
        inputs: Inputs,
        variables: Sequence[str],
        dtype: str = "float64",
        whole: Rounding = round_up,
    ) -> Answers:
        return precision_formula(inputs, self.measure, whole)

    def design(self, inputs: Inputs, point: OperatingPoint, test: Plan) -> PrecisionDesign:
        return PrecisionDesign.of(inputs, point)

    def smooth_size(self, design: PrecisionDesign, rule: str = "refined") -> Array:
        """Return a proportion's size by Wilson's interval, since Wald's vanishes near 0 and 1."""
        sizes = sizes_of(design, self.measure)
        return jnp.maximum(sizes.wilson if self.measure in PROPORTIONS else sizes.wald, 1)

    def experiment(self) -> Experiment:
        if self.measure == "auc":
            return AreaWidthExperiment()
        return PatientExperiment(self.sampling, (WidthAim(self.measure, self.interval),))

    def power_methods(self, designs: Columns) -> list[PowerMethod]:
        from ..._power.class_sum import ClassSum  # SciPy is slow to import
        from .sums import narrow_interval

        experiment = self.experiment()
        is_plain = ~has_clusters(designs)
        in_clusters = np.where(is_plain, 0, MOST_PATIENTS)
        if self.measure not in PROPORTIONS:
            plain = without(designs, CLUSTERS)
            return [
                Simulation(experiment, plain, np.where(is_plain, MOST_PATIENTS, 0)),
                Simulation(experiment, designs, in_clusters),
            ]
        model = functools.partial(narrow_interval, self.measure, self.interval)
        summed = ClassSum(designs, np.where(is_plain, MAX_VERIFIED, 0), model)
        if is_plain.all():
            return [summed]
        # Clusters may not lower a size, as a tooth of the chance could.
        as_if_plain = ClassSum(designs, MAX_VERIFIED, model)
        floor = sizes_as_floor(as_if_plain, designs["target"], designs["n_wilson"])
        return [summed, Simulation(experiment, designs, in_clusters, floor)]

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        guess = np.fmax(designs["n_needed"], designs["n_wilson"])
        return {"n_verified": SizeSought(np.where(guess <= MAX_VERIFIED, 1, np.nan), guess)}
