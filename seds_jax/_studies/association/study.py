"""A study of whether the test predicts the outcome, by a contrast of the two risks."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from ..._engine.call import for_each_design
from ..._engine.problem import Answers, Inputs
from ..._errors import InputError
from ..._power.method import Columns, PowerMethod
from ..._power.table_sum.distribution import cells_of
from ..._vocabulary.inputs import (
    ANALYSES,
    CLUSTERS,
    INFLATING,
    NOT_PLAIN,
    OF_NO_ASSOCIATION,
    TABLE_ANALYSES,
)
from ..._vocabulary.variables import LEADING, SIMULATED_ONLY
from ..._words.layout import number
from ..._words.phrases import ESTIMAND_WORDS, Row, has, natural, the_null
from ...core import Estimand, OperatingPoint, Plan, strata
from ...core.analysis import tested_estimand
from ...core.refined import one_sided_power
from ..common import to_enrol
from ..patients import PatientExperiment
from ..sampling import NESTED
from ..study import FormulaKernel, SizeSought, Study
from ..survival.verdict import HazardRatioAim
from .formula import VALUES, Design, UnroundedDesign, by_its_test, elasticities_for, refined_size
from .power_methods import (
    RATES,
    events_seen,
    is_zero_without_association,
    plain_methods,
    scaled_methods,
    with_effect,
)
from .sums import SUMS
from .terminal_table import design_table
from .terms import ASSOCIATION_TERMS
from .trial import EffectAim
from .words import paragraph

_VERIFIED = (
    *LEADING,
    *SIMULATED_ONLY,
    *("n_verified_events", "n_verified_type1_error", "n_verified_type1_upper", "n_verified_fisher"),
    *("exact_power", "type1_error", "type1_upper", "type1_inflated"),
)
_QUESTIONS = ("design", "sweep", "exact", "simulate", "optimize", "boundary", "envelope")
_PLAN = ("alpha", "sides", "power")
# Designs whose refined sizes take about 10 ms. r* has to fit its null to every table.
_REFINED_POINTS, _R_STAR_POINTS = 256, 16
_SIMULATED_SIZES = 6  # along a report's power curve


class Association(Study):
    terms, power_needs, must_be_verified = ASSOCIATION_TERMS, (*RATES, "n_least"), False

    # Its inputs and variables

    def answers(self, question: str) -> bool:
        # A pilot's posteriors are carried forward to a cohort only.
        from_posteriors = question in ("assurance", "pilot") and not self.sampling.is_sample
        return from_posteriors or question in _QUESTIONS

    def check_analyses(self, analyses: Collection[str]) -> None:
        if self.sampling.is_sample and not set(analyses) <= set(TABLE_ANALYSES):
            raise InputError(
                f"a {self.sampling.name} sample is analysed as a table: {', '.join(TABLE_ANALYSES)}"
            )

    def check_objective(self, objective: str) -> None:
        if objective == "d_efficiency" and self.sampling.is_sample:
            raise InputError('the objective "d_efficiency" is for a cohort')

    def seeks_ratio(self, given: Mapping[str, Any], objective: str) -> bool:
        """Whether `optimize` is to find the controls per case."""
        if "controls_per_case" in given or not self.sampling.is_sample:
            return False
        # More controls always shrink a nested study's cohort, so only their cost can limit them.
        priced = objective == "function" or (objective == "cost" and "cost_per_assay" in given)
        unlimited = self.sampling == NESTED and not priced
        if "prevalence_range" in given or objective == "n_verified" or unlimited:
            raise InputError(
                "give controls_per_case; the best is found only at a fixed prevalence, by the "
                'formula, and in a nested study with the objective "cost" and cost_per_assay'
            )
        return True

    def check_enumerable(self, inputs: Collection[str], what: str) -> None:
        """For a question that only a sum over tables can answer."""
        if "censoring" in inputs:
            raise InputError(
                f"{what} needs full follow-up: under censoring, check a size with simulate"
            )
        if inflating := set(inputs) & {*INFLATING, *CLUSTERS}:
            raise InputError(f"{what} enumerates tables, which does not cover {min(inflating)}")

    @property
    def values(self) -> tuple[str, ...]:
        """The variables that are not derivatives."""
        return (*VALUES, *["n_assays"] * self.sampling.is_sample)

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        elasticities = (f"elasticity_{name}" for name in elasticities_for(inputs))
        return (*["threshold"] * ("auc" in inputs), *self.values, *elasticities)

    def verified_variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        assays, cost = self.sampling.is_sample, "cost_per_patient" in inputs
        return (*_VERIFIED, *["n_verified_assays"] * assays, *["n_verified_cost"] * cost)

    def may_simulate(self, inputs: Collection[str], labels: Mapping[str, Collection[Any]]) -> bool:
        return self.sampling.is_sample or not {"censoring", *CLUSTERS}.isdisjoint(inputs)

    def is_shown(self, variable: str) -> bool:
        """The others would be half of the start-up."""
        return variable != "refined_power" and not variable.startswith("elasticity_")

    # Its formula

    def design(self, inputs: Inputs, estimand: Estimand, dtype: str = "float64") -> Design:
        return Design(self.sampling, inputs, estimand, dtype)

    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        return Design(self.sampling, inputs, dtype=dtype, **labels).answers(variables)

    def unrounded(self, inputs: Inputs, variables: Sequence[str], **labels: Any) -> Answers:
        return UnroundedDesign(self.sampling, inputs, **labels).answers(variables)

    def smooth_power(
        self, point: OperatingPoint, inputs: Inputs, test: Plan, **labels: Any
    ) -> Array:
        estimand, s = labels["estimand"], strata(point, inputs["prevalence"])

        def power(analysis: str) -> Array:
            return one_sided_power(analysis, estimand, s, inputs["n"], test)

        return by_its_test(power, labels["analysis"], estimand, inputs)

    def smooth_size(
        self, point: OperatingPoint, inputs: Inputs, test: Plan, **labels: Any
    ) -> Array:
        s = strata(point, inputs["prevalence"])
        return refined_size(labels["analysis"], labels["estimand"], inputs, s, test)

    def refined_points(self, inputs: Collection[str], analyses: Collection[str]) -> int:
        is_r_star = "r_star" in analyses and ("null" in inputs or set(inputs).isdisjoint(NOT_PLAIN))
        return _R_STAR_POINTS if is_r_star else _REFINED_POINTS

    def closed_forms(
        self, estimand: Estimand, inputs: Inputs, *names: str
    ) -> dict[str, np.ndarray]:
        """These variables, for numbers or flat arrays."""
        # The plan's two normal quantiles cost more than the rest, and most calls have one plan.
        shared = _PLAN if all(np.unique(inputs.get(name, ())).size == 1 for name in _PLAN) else ()
        kernel = FormulaKernel(self, names)
        return for_each_design(kernel, names, inputs, 4096, shared, estimand=estimand)

    @property
    def is_multinomial(self) -> bool:
        """Whether its table is, which `core.exact_power` assumes."""
        return not self.sampling.is_sample

    # Its true power

    def experiment(self, **labels: Any) -> PatientExperiment:
        analysis = labels["analysis"]
        if analysis not in TABLE_ANALYSES:
            return PatientExperiment(self.sampling, (HazardRatioAim(analysis),))
        estimand = tested_estimand(analysis, labels["estimand"])
        return PatientExperiment(self.sampling, (EffectAim(self.sampling, estimand, analysis),))

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        methods = plain_methods if designs.keys().isdisjoint(INFLATING) else scaled_methods
        return methods(self, designs, **labels)

    def shares_work(self, estimand: Estimand, analysis: str) -> bool:
        """Whether its designs' sums do, which makes each take microseconds."""
        return SUMS[self.sampling].shares_work(estimand, analysis)

    def verifies_grids(self, inputs: Collection[str]) -> bool:
        return self.sums_quickly and {"censoring", *CLUSTERS}.isdisjoint(inputs)

    def most_summed(self, estimand: Estimand, analysis: str) -> int:
        """The patients."""
        return SUMS[self.sampling].limit(estimand, analysis)

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        least_of_all = SizeSought(
            1, designs.get("n_wald", np.nan) if self.sampling.is_sample else np.nan
        )
        return {"n_exact": least_of_all, "n_verified": SizeSought(designs["n_least"])}

    def under_the_null(self, designs: Columns, **labels: Any) -> list[Columns]:
        """The same prevalence and test-positive fraction, with the null as the effect."""
        null = designs.get("null", np.zeros_like(designs["alpha"]))
        if "adjusted_effect" in designs:
            designs = {**designs, "adjusted_effect": null}
        if is_zero_without_association(labels["estimand"]) and not null.any():
            tp, fp, fn, tn = cells_of(designs)
            return [{**designs, "se": tp + fp, "fpr": tp + fp, "sp": fn + tn, "fnr": fn + tn}]
        return [{**designs, **with_effect(designs, labels["estimand"], null)}]

    def checks_level(self, inputs: Collection[str], **labels: Any) -> bool:
        """In a cohort, mid-p holds its level at every size."""
        analysis = labels["analysis"]
        return analysis == "r_star" or (analysis == "mid_p" and self.sampling.is_sample)

    def has_one_test(self, inputs: Collection[str], **labels: Any) -> bool:
        return labels["analysis"] in OF_NO_ASSOCIATION and set(inputs).isdisjoint(NOT_PLAIN)

    def count_at(self, what: str, n: np.ndarray, designs: Columns) -> np.ndarray:
        """Its assays, or its events."""
        cases, controls = self.sampling.assayed(designs, designs["prevalence"])
        if what == "assays":
            return to_enrol(n * (cases + controls))
        return n * (events_seen(designs) if "censoring" in designs else cases)

    def for_exact_test(self, designs: Columns, **labels: Any) -> tuple[Any, dict[str, Any]]:
        applies = (designs.get("null", 0) == 0) & (designs.get("censoring", 0) == 0)
        applies &= (designs.get("design_effect", 1) <= 1) & ("clusters" not in designs)
        applies &= "adjusted_effect" not in designs
        return applies, {**labels, "analysis": "fisher"}

    # Its sentences

    def paragraph(self, row: Row, horizon: str | None = None) -> str:
        return paragraph(self, row, horizon)

    def table(self, rows: Sequence[Row]) -> str:
        return design_table(self, rows)

    @property
    def sums_quickly(self) -> bool:
        return SUMS[self.sampling].shares_sizes

    def aim(self, row: Row) -> str:
        return f"For the {ESTIMAND_WORDS[row['estimand']]}"

    def hypotheses(self, row: Row) -> Iterator[tuple[str, str]]:
        yield f"Expected {ESTIMAND_WORDS[row['estimand']]}", number(natural(row, row["effect"]), 3)
        yield "Null hypothesis", the_null(row)
        yield "Analysis", ANALYSES[row["analysis"]]

    def power_curve(self, row: Row, sizes: np.ndarray) -> tuple[np.ndarray, list[str]]:
        if has(row, "n_verified_power_mcse"):
            return sizes[:: -(-sizes.size // _SIMULATED_SIZES)], ["empirical_power"]
        return sizes, ["exact_power"] * has(row, "n_verified")
