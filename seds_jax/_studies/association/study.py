"""A study of whether the test predicts the outcome, by a contrast of the two risks."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._power.columns import Columns, cells_of
from ..._power.method import PowerMethod
from ..._power.table_sum.cohort import most_patients
from ..._power.table_sum.posterior import PosteriorTableSum
from ..._power.true_power import SizeSought
from ..._vocabulary.inputs import CLUSTERS, INFLATING, NOT_PLAIN, OF_NO_ASSOCIATION, TABLE_ANALYSES
from ..._vocabulary.variables import LEADING, SIMULATED_ONLY
from ...core import Estimand, OperatingPoint, Plan
from ...core.analysis import tested_estimand
from ...core.counts import MAX_N
from ...core.refined import one_sided_power
from ...core.safeguards import least_size
from ..effects import POINT_RATES, EffectDesign, is_zero_without_association, with_effect
from ..patients import PatientExperiment, needs_patients
from ..study import Rounding, Slack, Study, Traits, Variables
from ..survival.verdict import HazardRatioAim
from .formula import VALUES, ClosedForms, by_refined_test, elasticities_for, refined_size
from .power_methods import plain_methods, scaled_methods
from .terms import ASSOCIATION_TERMS
from .trial import EffectAim

_VERIFIED = (
    *LEADING,
    *SIMULATED_ONLY,
    *("n_verified_events", "n_verified_type1_error", "n_verified_type1_upper", "n_verified_fisher"),
    *("exact_power", "type1_error", "type1_upper", "type1_inflated"),
)
_LEAST_OF_ALL = ("n_exact", "n_exact_power", "n_exact_type1_error")
# Designs whose refined sizes take about 10 ms. r* is slower, since it fits its null to every table.
_REFINED_AT_ONCE, _R_STAR_AT_ONCE = 256, 16


@dataclass(frozen=True)
class Association(Study[EffectDesign]):
    """Tests that the estimand is above its null. Its smooth power is the refined one."""

    terms = ASSOCIATION_TERMS
    power_needs = (*POINT_RATES, "n_least", "n_wald")
    must_be_verified = False

    estimand: Estimand = core.RD
    analysis: str = "mid_p"

    def traits(self, inputs: Collection[str]) -> Traits:
        is_sample = self.sampling.is_sample
        is_plain = set(inputs).isdisjoint(NOT_PLAIN)
        may_simulate = is_sample or not set(inputs).isdisjoint(("censoring", *CLUSTERS))
        refines_r_star = self.analysis == "r_star" and ("null" in inputs or is_plain)
        return Traits(
            may_simulate=may_simulate,
            # In a cohort, mid-p holds its level at every size.
            checks_level=self.analysis == "r_star" or (self.analysis == "mid_p" and is_sample),
            only_rises=self.analysis != "wald",  # which loses power as a cell empties
            has_one_test=self.analysis in OF_NO_ASSOCIATION and is_plain,
            shares_sums=not may_simulate,
            most_summed=MAX_N if is_sample else most_patients(self.estimand, self.analysis),
            smooth_at_once=_R_STAR_AT_ONCE if refines_r_star else _REFINED_AT_ONCE,
        )

    def variables(self, inputs: Collection[str]) -> Variables:
        formula, verified = list(VALUES), list(_VERIFIED)
        if "auc" in inputs:
            formula.insert(0, "threshold")
        if self.sampling.is_sample:
            formula.append("n_assays")
            verified.append("n_verified_assays")
        formula += [f"elasticity_{name}" for name in elasticities_for(inputs)]
        on_request = _LEAST_OF_ALL if set(inputs).isdisjoint(NOT_PLAIN) else ()
        return Variables(tuple(formula), tuple(verified), on_request)

    def formula(
        self,
        inputs: Inputs,
        variables: Sequence[str],
        dtype: str = "float64",
        whole: Rounding = core.round_up,
    ) -> Answers:
        forms = ClosedForms(self.sampling, inputs, self.estimand, self.analysis, dtype, whole)
        return forms.answers(variables)

    def design(self, inputs: Inputs, point: OperatingPoint, test: Plan) -> EffectDesign:
        return EffectDesign.of(inputs, point, test)

    def smooth_size(self, design: EffectDesign, rule: str = "refined") -> Array:
        """Return the refined size; or the paper's "wald", "final" or "least" size."""
        if rule == "refined":
            return refined_size(self.analysis, self.estimand, design)
        if rule == "least":
            return least_size(self.estimand, design.strata, design.test)
        return getattr(core.sizes(self.estimand, design.strata, design.test), rule)

    def smooth_power(self, design: EffectDesign, n: Array, rule: str = "refined") -> Array:
        """Return the refined power in the test's favour; or under any other rule, Wald's."""
        if rule != "refined":
            return core.power(self.estimand, design.strata, n, design.test)

        def power(analysis: str) -> Array:
            return one_sided_power(analysis, self.estimand, design.strata, n, design.test)

        return by_refined_test(power, self.analysis, self.estimand, design)

    def slack(self, design: EffectDesign) -> Slack:
        return design.slack(self.estimand)

    def experiment(self) -> PatientExperiment:
        if self.analysis not in TABLE_ANALYSES:
            return PatientExperiment(self.sampling, (HazardRatioAim(self.analysis),))
        estimand = tested_estimand(self.analysis, self.estimand)
        aim = EffectAim(self.sampling, estimand, self.analysis)
        return PatientExperiment(self.sampling, (aim,))

    def power_methods(self, designs: Columns) -> list[PowerMethod]:
        if designs.keys().isdisjoint(INFLATING):
            return plain_methods(self, designs)
        return scaled_methods(self, designs)

    def averaged_power_method(self, design: Columns) -> PowerMethod:
        if needs_patients(design).any():
            return super().averaged_power_method(design)
        return PosteriorTableSum(design, self.estimand, self.analysis)

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        """Seek the least size of all, and the least from the paper's size on.

        A cohort's sum makes a guess of its own, from the refined size.
        """
        guess = designs["n_wald"] if self.sampling.is_sample else np.nan
        return {"n_exact": SizeSought(1, guess), "n_verified": SizeSought(designs["n_least"])}

    def under_the_null(self, designs: Columns) -> list[Columns]:
        """Keep the prevalence and the test-positive fraction, and make the effect the null."""
        null = designs.get("null", np.zeros_like(designs["alpha"]))
        if "adjusted_effect" in designs:
            designs = {**designs, "adjusted_effect": null}
        if is_zero_without_association(self.estimand) and not null.any():
            tp, fp, fn, tn = cells_of(designs)
            return [{**designs, "se": tp + fp, "fpr": tp + fp, "sp": fn + tn, "fnr": fn + tn}]
        return [with_effect(designs, self.estimand, null)]
