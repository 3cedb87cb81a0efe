"""A study with staggered entry, of whether the test predicts the time to an event."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._engine.problem import Answers, Inputs
from ..._errors import unknown
from ..._power.columns import Columns
from ..._power.method import PowerMethod
from ..._power.true_power import SizeSought
from ..._vocabulary.inputs import TIMED_ANALYSES
from ..._vocabulary.variables import LEADING, SIMULATED_ONLY
from ...core import LOG_HR, Estimand, OperatingPoint, Plan, round_up
from ..effects import POINT_RATES, EffectDesign, with_effect
from ..patients import PatientExperiment
from ..study import Rounding, Slack, Study, Traits, Variables
from .formula import VARIABLES, logrank_power, survival_formula, unrounded_size
from .terms import SURVIVAL_TERMS
from .verdict import HazardRatioAim


@dataclass(frozen=True)
class Survival(Study[EffectDesign]):
    """Tests the hazard ratio over all the follow-up. Its true power is always simulated.

    Its formula and its smooth power are the log-rank test's, whatever the analysis.
    """

    terms = SURVIVAL_TERMS
    power_needs = (*POINT_RATES, "n_epv")
    must_be_verified = False
    formulas_at_once = 1024  # each has integrals over time, and so a hundred times the arithmetic
    simulated_unasked = 256  # which take about ten seconds

    estimand: Estimand = LOG_HR
    analysis: str = "cox_lr"

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Self:
        for name in np.ravel(given.get("analysis", [])).tolist():
            if name not in TIMED_ANALYSES:
                raise unknown("analysis", name, TIMED_ANALYSES)
        return super().chosen(given)

    def traits(self, inputs: Collection[str]) -> Traits:
        # Beyond the horizon a better test sees fewer events, and so may fall under the floor.
        return Traits(checks_level=self.analysis == "cox_lr", is_capped=True)

    def why_not(self, question: str) -> str | None:
        if question == "boundary" and self.analysis == "cox":
            return (
                "Cox's Wald test loses its power where a good test leaves one group few events, "
                'and no formula says where. Use "cox_lr", or give survival several values of se'
            )
        return None

    def variables(self, inputs: Collection[str]) -> Variables:
        verified = [*LEADING, "n_verified_events", *SIMULATED_ONLY]
        verified += ["n_verified_type1_error", "n_verified_type1_upper"]
        if "n" in inputs:
            verified += ["type1_error", "type1_upper"]
        verified.append("type1_inflated")
        formula = (*VARIABLES, "threshold") if "auc" in inputs else VARIABLES
        return Variables(formula, tuple(verified))

    def formula(
        self,
        inputs: Inputs,
        variables: Sequence[str],
        dtype: str = "float64",
        whole: Rounding = round_up,
    ) -> Answers:
        return survival_formula(inputs, self.sampling.plan(inputs), variables, whole)

    def design(self, inputs: Inputs, point: OperatingPoint, test: Plan) -> EffectDesign:
        return EffectDesign.of(inputs, point, test)

    def smooth_size(self, design: EffectDesign, rule: str = "refined") -> Array:
        return jnp.maximum(unrounded_size("n_logrank", design), unrounded_size("n_epv", design))

    def smooth_power(self, design: EffectDesign, n: Array, rule: str = "refined") -> Array:
        assert design.calendar is not None
        schedule = design.calendar.for_enrolled(n / (1 - design.calendar.dropout))
        return logrank_power(design, schedule, n)[0]

    def slack(self, design: EffectDesign) -> Slack:
        return design.slack(LOG_HR)

    def experiment(self) -> PatientExperiment:
        return PatientExperiment(self.sampling, (HazardRatioAim(self.analysis),))

    def power_methods(self, designs: Columns) -> list[PowerMethod]:
        """Give every design a null, so that one program serves those with one and without."""
        return super().power_methods({"null": np.zeros_like(designs["alpha"]), **designs})

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        guess = designs["n_logrank"]
        return {"n_verified": SizeSought(np.where(guess > 0, designs["n_epv"], np.nan), guess)}

    def under_the_null(self, designs: Columns) -> list[Columns]:
        """Keep the risk by the horizon and the test-positive fraction, and make the ratio null."""
        return [with_effect(designs, LOG_HR, designs.get("null", 0))]
