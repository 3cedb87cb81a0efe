"""A study of whether Se and Sp, or PPV and NPV, are above their performance goals."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ... import core
from ..._engine.problem import Answers, Inputs
from ..._errors import InputError
from ..._power.method import Columns, PowerMethod, least_sizes_by, without
from ..._power.search.run_on_target import RunOnTarget
from ..._power.simulator import Simulation
from ..._power.table_sum.distribution import cells_of
from ..._vocabulary.flags import MAX_VERIFIED, Status
from ..._vocabulary.inputs import CLUSTERS, INPUTS, MEASURES
from ..._vocabulary.variables import LEADING, LEVEL_IN_FAVOUR, SIMULATED_ONLY
from ..._words.layout import percent
from ..._words.phrases import Row, has
from ...core import OperatingPoint, Plan
from ...core.counts import MAX_N
from ...core.goals import goals_power
from ...core.precision import proportion
from ...core.sampled import cases_among
from ..common import to_enrol
from ..patients import PatientExperiment, needs_patients
from ..sampling import CASE_CONTROL, NESTED
from ..schedule import is_followed_in_time
from ..sentences import schedule_lines
from ..study import SizeSought, Study
from .formula import VARIABLES, endpoints_of, goals_formula, size_and_slack
from .terms import GOALS_TERMS, RATES, goals_in
from .verdict import (
    GoalsAim,
    check_interval,
    is_predictive,
)
from .words import paragraph

_EXACT_SIZE = ("n_exact", "n_exact_power", "n_exact_cases", "n_exact_enrol")
_MOST_SUMMED = 200_000  # patients
_SIMULATED_EVERY = 4  # sizes along a report's power curve


@dataclass(frozen=True)
class Goals(Study):
    terms, power_needs = GOALS_TERMS, RATES

    interval: str = "exact"  # whose lower limit must pass each goal

    # Its inputs and variables

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Self:
        study = cls(super().chosen(given).sampling, given.get("interval", "exact"))
        check_interval(study.interval, study.sampling, given)
        return study

    @property
    def coordinates(self) -> dict[str, str]:
        if self.interval == "exact":
            return super().coordinates
        return {**super().coordinates, "interval": self.interval}

    def check(self, given: Mapping[str, Any]) -> None:
        named = set(goals_in(given))
        if not named:
            raise InputError("give at least one of se_goal, sp_goal, ppv_goal and npv_goal")
        if named & {"se", "sp"} and named & {"ppv", "npv"}:
            raise InputError(
                "goals for Se or Sp share patients with those for PPV or NPV, so their powers do "
                "not multiply: size se_goal with sp_goal, and ppv_goal with npv_goal"
            )
        super().check(given)

    def answers(self, question: str) -> bool:
        from_posteriors = question in ("assurance", "pilot") and not self.sampling.is_sample
        return from_posteriors or question in ("goals", "optimize", "boundary", "envelope")

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        return (*["threshold"] * ("auc" in inputs), *VARIABLES)

    def verified_variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        is_simulated = self.may_simulate(inputs, {})
        exact_size = () if is_simulated else _EXACT_SIZE
        more = (
            *["n_verified_assays"] * (self.sampling == NESTED),
            *["n_verified_cost"] * ("cost_per_patient" in inputs),
        )
        return (
            *LEADING,
            "n_verified_cases",
            *more,
            *exact_size,
            *LEVEL_IN_FAVOUR * (self.interval != "exact" or self.checks_level(inputs)),
            "exact_power",
            *SIMULATED_ONLY * is_simulated,
        )

    def may_simulate(self, inputs: Collection[str], labels: Mapping[str, Collection[Any]]) -> bool:
        is_plain = not is_followed_in_time(inputs) and set(CLUSTERS).isdisjoint(inputs)
        return not is_plain or (self.sampling == NESTED and is_predictive(inputs))

    # Its formula

    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        return goals_formula(self.sampling, inputs)

    def unrounded(self, inputs: Inputs, variables: Sequence[str], **labels: Any) -> Answers:
        return goals_formula(self.sampling, inputs, whole=lambda size: size)

    def smooth_power(
        self, point: OperatingPoint, inputs: Inputs, test: Plan, **labels: Any
    ) -> Array:
        return goals_power(endpoints_of(inputs, point, test)[0], inputs["n"])

    def size_and_slack(
        self, point: OperatingPoint, inputs: Inputs, test: Plan
    ) -> tuple[Array, Array]:
        return size_and_slack(point, inputs, test)

    def are_above_goals(self, s: core.Strata, inputs: Inputs) -> Array:
        """Whether every rate of these tables is above its goal."""
        pairs = {name: proportion(name, s) for name in goals_in(inputs)}
        above = [a / (a + b) > inputs[f"{name}_goal"] for name, (a, b) in pairs.items()]
        return jnp.stack(above).all(axis=0)

    # Its true power

    def _is_on_logit_scale(self, inputs: Collection[str]) -> bool:
        """A sample does not have the population's predictive values."""
        return self.sampling.is_sample and is_predictive(inputs)

    def _is_summed(self, designs: Columns) -> np.ndarray:
        """Which designs get their power from a sum. The others are simulated.

        A nested study of predictive values has too many tables to sum at every size.
        """
        return ~needs_patients(designs) & (self.sampling != NESTED or not is_predictive(designs))

    def _most_summed(self, inputs: Collection[str]) -> int:
        return MAX_N if self._is_on_logit_scale(inputs) else _MOST_SUMMED

    def experiment(self, **labels: Any) -> PatientExperiment:
        return PatientExperiment(self.sampling, (GoalsAim(self.sampling, self.interval),))

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        from . import sums  # SciPy is slow to import

        if self.sampling == NESTED and is_predictive(designs):
            return [Simulation(self.experiment(), designs, MAX_VERIFIED)]
        is_summed, most = self._is_summed(designs), self._most_summed(designs)
        kind = sums.LogitGoalSums if self._is_on_logit_scale(designs) else sums.GoalSums
        summed = kind(designs, is_summed * most, self.sampling, self.interval)
        if is_summed.all():
            return [summed]
        # Neither censoring nor clusters may lower a size, as a tooth of the power could.
        plain = kind(designs, most, self.sampling, self.interval)
        floor = least_sizes_by(plain, designs["power"], designs.get("n_goals", np.nan))
        return [summed, Simulation(self.experiment(), designs, ~is_summed * MAX_VERIFIED, floor)]

    def has_power(self, designs: Columns) -> np.ndarray:
        """With a given n there is a power even if a goal is out of reach."""
        answered = super().has_power(designs) | (designs["status"] == Status.infeasible)
        return answered & np.all([(designs[r] > 0) & (designs[r] < 1) for r in RATES], axis=0)

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        guess = designs["n_goals"]
        most = np.where(self._is_summed(designs), self._most_summed(designs), MAX_VERIFIED)
        start = np.where(guess <= most, 1, np.nan)
        if self.may_simulate(designs, {}):
            return {"n_verified": SizeSought(start, guess)}
        return {
            "n_exact": SizeSought(start, guess, RunOnTarget),
            "n_verified": SizeSought(start, guess),
        }

    def under_the_null(self, designs: Columns, **labels: Any) -> list[Columns]:
        """For each goal: its rate is just that.

        A predictive value gets there in two ways: with the table's margins kept, and by the fall of
        one rate alone, which is Sp for PPV and Se for NPV.
        """
        tp, fp, fn, tn = cells_of(designs)
        others, nulls = without(designs, self.terms.marks[:-1]), list[Columns]()
        for name in goals_in(designs):
            goal = designs[f"{name}_goal"]
            null = {**others, name: goal, f"{name}_goal": goal}
            if not is_predictive(designs):
                nulls.append(null)
                continue
            moved = tp - goal * (tp + fp) if name == "ppv" else tn - goal * (fn + tn)
            nulls.append(null | {"se": (tp - moved) / (tp + fn), "sp": (tn - moved) / (fp + tn)})
            if name == "ppv":
                nulls.append(null | {"sp": 1 - tp * (1 - goal) / goal / (fp + tn)})
            else:
                nulls.append(null | {"se": 1 - tn * (1 - goal) / goal / (tp + fn)})
        return nulls

    def checks_level(self, inputs: Collection[str], **labels: Any) -> bool:
        """Exact tests of whole counts hold their level at every size. Wilson's is not a default."""
        is_default = self.interval == "exact"
        return self._is_on_logit_scale(inputs) or (is_default and self.may_simulate(inputs, {}))

    def count_at(self, what: str, n: np.ndarray, designs: Columns) -> np.ndarray:
        """Its cases, or its assays."""
        if what == "assays":
            return to_enrol(n * sum(self.sampling.assayed(designs, designs["prevalence"])))
        if self.sampling == CASE_CONTROL:
            return cases_among(n, designs["controls_per_case"])
        return n * designs["prevalence"]

    # Its sentences

    def paragraph(self, row: Row, horizon: str | None = None) -> str:
        return paragraph(self.sampling, row, horizon)

    def aim(self, row: Row) -> str:
        rates = [MEASURES[rate] for rate in goals_in(row)]
        return f"To meet the goal{'s' * (len(rates) > 1)} for {' and '.join(rates)}"

    def hypotheses(self, row: Row) -> Iterator[tuple[str, str]]:
        for rate in goals_in(row):
            yield INPUTS[f"{rate}_goal"].long_name, percent(row[f"{rate}_goal"])
        yield from schedule_lines(row)

    def power_curve(self, row: Row, sizes: np.ndarray) -> tuple[np.ndarray, list[str]]:
        if has(row, "n_verified_power_mcse"):
            return sizes[::_SIMULATED_EVERY], ["empirical_power"]
        return sizes, ["exact_power"] * has(row, "exact_power")
