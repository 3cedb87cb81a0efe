"""A study of whether Se and Sp, or PPV and NPV, are above their performance goals."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._errors import InputError
from ..._power.method import Columns, PowerMethod
from ..._power.run_on_target import RunOnTarget
from ..._power.simulation import Keys
from ..._vocabulary.flags import Status
from ..._vocabulary.inputs import INPUTS, MEASURES
from ..._vocabulary.variables import LEADING
from ..._words.layout import percent
from ..._words.phrases import Row, has
from ...core import OperatingPoint, Plan
from ...core.analysis import Cells
from ...core.counts import MAX_N
from ...core.sampled import cases_among
from ..common import point_of
from ..sampling import NESTED
from ..study import SizeSought, Study
from .formula import VARIABLES, goals_formula, size_and_slack
from .paragraph import paragraph
from .terms import GOALS_TERMS, RATES, goals_in
from .verdict import is_predictive, meets_binomial_tests, meets_logit_tests

_EXACT_SIZE = ("n_exact", "n_exact_power", "n_exact_cases", "n_exact_enrol")
_MOST_PATIENTS = 200_000


class Goals(Study):
    terms, power_needs = GOALS_TERMS, RATES

    # Its inputs and variables

    def check(self, given: Mapping[str, Any]) -> None:
        named = set(goals_in(given))
        if not named:
            raise InputError("give at least one of se_goal, sp_goal, ppv_goal and npv_goal")
        if named & {"se", "sp"} and named & {"ppv", "npv"}:
            raise InputError(
                "goals for Se or Sp share patients with those for PPV or NPV, so their powers do "
                "not multiply: size se_goal with sp_goal, and ppv_goal with npv_goal"
            )
        if self.sampling == NESTED:
            raise InputError('goals take sampling "cohort" or "case_control", not "nested"')
        if "r_squared" in given:
            raise InputError("a goal is tested without covariates, so it takes no r_squared")
        super().check(given)

    def answers(self, question: str) -> bool:
        return question in ("goals", "optimize")

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        return (*["threshold"] * ("auc" in inputs), *VARIABLES)

    def verified_variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        exact_size = () if "design_effect" in inputs else _EXACT_SIZE
        return (*LEADING, "n_verified_cases", *exact_size, "exact_power")

    def may_simulate(self, inputs: Collection[str], labels: Mapping[str, Collection[Any]]) -> bool:
        return False

    # Its formula

    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        return goals_formula(self.sampling, inputs)

    def size_and_slack(
        self, point: OperatingPoint, inputs: Inputs, test: Plan
    ) -> tuple[Array, Array]:
        return size_and_slack(point, inputs, test)

    # How its data are drawn and judged

    def _is_on_logit_scale(self, inputs: Inputs) -> bool:
        """A sample does not have the population's predictive values."""
        return self.sampling.is_sample and is_predictive(inputs)

    def draw(self, keys: Keys, inputs: Inputs, capacity: int, **labels: Any) -> Cells:
        s = core.strata(point_of(inputs), inputs["prevalence"])
        return self.sampling.draw(keys[0], s, inputs)

    def verdict(self, data: Cells, inputs: Inputs, **labels: Any) -> Array:
        if self._is_on_logit_scale(inputs):
            return meets_logit_tests(data, inputs, self.plan(inputs).critical)
        return meets_binomial_tests(data, inputs)

    # Its true power

    def _most_patients(self, inputs: Inputs) -> int:
        return MAX_N if self._is_on_logit_scale(inputs) else _MOST_PATIENTS

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        from . import sums  # SciPy is slow to import

        kind = sums.CaseControlGoalSums if self.sampling.is_sample else sums.CohortGoalSums
        kind = sums.LogitGoalSums if self._is_on_logit_scale(designs) else kind
        return [kind(designs, self._most_patients(designs))]

    def has_power(self, designs: Columns) -> np.ndarray:
        """With a given n there is a power even if a goal is out of reach."""
        answered = super().has_power(designs) | (designs["status"] == Status.infeasible)
        return answered & np.all([(designs[r] > 0) & (designs[r] < 1) for r in RATES], axis=0)

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        guess = designs["n_goals"]
        within_reach = guess <= self._most_patients(designs) * designs.get("design_effect", 1)
        start = np.where(within_reach, 1, np.nan)
        return {
            "n_exact": SizeSought(start, guess, RunOnTarget),
            "n_verified": SizeSought(start, guess),
        }

    def count_at(self, what: str, n: np.ndarray, designs: Columns) -> np.ndarray:
        """Its cases."""
        if self.sampling.is_sample:
            return cases_among(n, designs["controls_per_case"])
        return n * designs["prevalence"]

    # Its sentences

    def paragraph(self, row: Row, horizon: str | None = None) -> str:
        return paragraph(self.sampling, row)

    def aim(self, row: Row) -> str:
        rates = [MEASURES[rate] for rate in goals_in(row)]
        return f"To meet the goal{'s' * (len(rates) > 1)} for {' and '.join(rates)}"

    def hypotheses(self, row: Row) -> Iterator[tuple[str, str]]:
        for rate in goals_in(row):
            yield INPUTS[f"{rate}_goal"].long_name, percent(row[f"{rate}_goal"])

    def power_curve(self, row: Row, sizes: np.ndarray) -> tuple[np.ndarray, list[str]]:
        return sizes, ["exact_power"] * has(row, "exact_power")
