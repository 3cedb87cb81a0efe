"""A study of whether Se and Sp, or PPV and NPV, are above their performance goals."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._engine.problem import Answers, Inputs
from ..._errors import InputError
from ..._power.columns import Columns, cells_of, without
from ..._power.method import PowerMethod, sizes_as_floor
from ..._power.search.run_on_target import RunOnTarget
from ..._power.simulator import Simulation
from ..._power.true_power import SizeSought
from ..._vocabulary.flags import MAX_VERIFIED, MOST_SUMMED_BY_CLASS, Status
from ..._vocabulary.inputs import CLUSTERS, GOALS
from ..._vocabulary.variables import LEADING, LEVEL_IN_FAVOUR, SIMULATED_ONLY
from ...core import OperatingPoint, Plan, round_up
from ...core.counts import MAX_N
from ...core.goals import goals_power, out_of_reach, size_for_all
from ..patients import PatientExperiment, needs_patients
from ..sampling import NESTED
from ..schedule import is_followed_in_time
from ..study import Rounding, Slack, Study, Traits, Variables
from .formula import VARIABLES, GoalsDesign, goals_formula
from .terms import GOALS_TERMS, RATES, goals_in
from .verdict import GoalsAim, check_interval, is_predictive, shares_errors

_EXACT_SIZE = ("n_exact", "n_exact_power", "n_exact_cases", "n_exact_enrol")


def refuse_unless_plain(given: Mapping[str, Any], what: str, others: Sequence[str] = ()) -> None:
    """Refuse `what` unless it is for a fully followed cohort, by exact tests, without `others`."""
    unverified = [name for name in (*CLUSTERS, "horizon", *others) if name in given]
    if np.any(given.get("censoring", 0)):
        unverified.append("censoring")
    for name, usual in (("sampling", "cohort"), ("interval", "exact")):
        if given.get(name, usual) != usual:
            unverified.append(f"{name} {given[name]!r}")
    if unverified:
        raise InputError(f"no method verifies {what} together with {unverified[0]}: drop one")


@dataclass(frozen=True)
class Goals(Study[GoalsDesign]):
    """Tests one rate, or two co-primary ones. Its smooth power is the normal formula's."""

    terms = GOALS_TERMS
    power_needs: ClassVar[tuple[str, ...]] = RATES

    interval: str = "exact"  # whose lower limit must pass each goal

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Self:
        named = set(goals_in(given))
        if not named:
            raise InputError("give at least one of se_goal, sp_goal, ppv_goal and npv_goal")
        if shares_errors(given):
            refuse_unless_plain(given, " with ".join(f"{rate}_goal" for rate in goals_in(given)))
        elif named & {"se", "sp"} and named & {"ppv", "npv"}:
            raise InputError(
                "these goals share patients in a way that no sum here covers: size se_goal with "
                "sp_goal or npv_goal, and ppv_goal with npv_goal or sp_goal"
            )
        study = replace(super().chosen(given), interval=given.get("interval", "exact"))
        check_interval(study.interval, study.sampling, given)
        return study

    @property
    def coordinates(self) -> dict[str, str]:
        if self.interval == "exact":
            return super().coordinates
        return {**super().coordinates, "interval": self.interval}

    def _is_on_logit_scale(self, inputs: Collection[str]) -> bool:
        """Say whether it tests a sample's predictive values, which are not proportions of it."""
        return self.sampling.is_sample and is_predictive(inputs)

    def _has_no_sum(self, inputs: Collection[str]) -> bool:
        """Say whether it is a nested study of predictive values, which has too many tables."""
        return self.sampling == NESTED and is_predictive(inputs)

    def traits(self, inputs: Collection[str]) -> Traits:
        is_plain = not is_followed_in_time(inputs) and set(CLUSTERS).isdisjoint(inputs)
        may_simulate = not is_plain or self._has_no_sum(inputs)
        # Exact tests of whole counts hold their level at every size, and Wilson's is no default.
        checks_level = self._is_on_logit_scale(inputs) or (
            may_simulate and self.interval == "exact"
        )
        most_summed = MAX_N if self._is_on_logit_scale(inputs) else MOST_SUMMED_BY_CLASS
        return Traits(may_simulate, checks_level, most_summed=most_summed)

    def variables(self, inputs: Collection[str]) -> Variables:
        traits = self.traits(inputs)
        verified = [*LEADING, "n_verified_cases"]
        if self.sampling == NESTED:
            verified.append("n_verified_assays")
        if not traits.may_simulate:
            verified += _EXACT_SIZE
        if traits.checks_level or self.interval != "exact":
            verified += LEVEL_IN_FAVOUR
        verified.append("exact_power")
        if traits.may_simulate:
            verified += SIMULATED_ONLY
        formula = ("threshold", *VARIABLES) if "auc" in inputs else VARIABLES
        return Variables(formula, tuple(verified))

    def formula(
        self,
        inputs: Inputs,
        variables: Sequence[str],
        dtype: str = "float64",
        whole: Rounding = round_up,
    ) -> Answers:
        return goals_formula(self.sampling, inputs, whole)

    def design(self, inputs: Inputs, point: OperatingPoint, test: Plan) -> GoalsDesign:
        return GoalsDesign.of(inputs, point, test)

    def smooth_size(self, design: GoalsDesign, rule: str = "refined") -> Array:
        endpoints = out_of_reach(design.endpoints(), self.slack(design).aim <= 0)
        return size_for_all(endpoints, design.test)

    def smooth_power(self, design: GoalsDesign, n: Array, rule: str = "refined") -> Array:
        return goals_power(design.endpoints(), n)

    def slack(self, design: GoalsDesign) -> Slack:
        return Slack(aim=functools.reduce(jnp.minimum, design.margins()))

    def experiment(self) -> PatientExperiment:
        return PatientExperiment(self.sampling, (GoalsAim(self.sampling, self.interval),))

    def power_methods(self, designs: Columns) -> list[PowerMethod]:
        from ..._power.class_sum import ClassSum  # SciPy is slow to import
        from .sums import LogitGoals, binomial_goals

        if self._has_no_sum(designs):
            return [Simulation(self.experiment(), designs, MAX_VERIFIED)]
        model: Any = functools.partial(binomial_goals, self.sampling.name, self.interval)
        if self._is_on_logit_scale(designs):
            model = LogitGoals
        elif shares_errors(designs):
            from .screening_sums import SharedErrors

            model = SharedErrors
        is_plain = ~needs_patients(designs)
        most = self.traits(designs).most_summed
        summed = ClassSum(designs, np.where(is_plain, most, 0), model, self.sampling.name)
        if is_plain.all():
            return [summed]
        # Neither censoring nor clusters may lower a size, as a tooth of the power could.
        as_if_plain = ClassSum(designs, most, model, self.sampling.name)
        floor = sizes_as_floor(as_if_plain, designs["power"], designs.get("n_goals", np.nan))
        reach = np.where(is_plain, 0, MAX_VERIFIED)
        return [summed, Simulation(self.experiment(), designs, reach, floor)]

    def has_power(self, designs: Columns) -> np.ndarray:
        """Count a goal that is out of reach too, since a given `n` has a power even then."""
        has_answer = super().has_power(designs) | (designs["status"] == Status.infeasible)
        rates = [designs[rate] for rate in RATES if rate in designs]
        return has_answer & np.all([(rate > 0) & (rate < 1) for rate in rates], axis=0)

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        traits = self.traits(designs)
        guess = designs["n_goals"]
        is_simulated = needs_patients(designs) | self._has_no_sum(designs)
        start = np.where(
            guess <= np.where(is_simulated, MAX_VERIFIED, traits.most_summed), 1, np.nan
        )
        if traits.may_simulate:
            return {"n_verified": SizeSought(start, guess)}
        return {
            "n_exact": SizeSought(start, guess, RunOnTarget),
            "n_verified": SizeSought(start, guess),
        }

    def under_the_null(self, designs: Columns) -> list[Columns]:
        """Put each rate in turn just at its goal.

        A predictive value gets there in two ways: with the table's margins kept, and by the fall of
        one rate alone, which is Sp for PPV and Se for NPV.
        """
        tp, fp, fn, tn = cells_of(designs)
        nulls: list[Columns] = []
        for name in goals_in(designs):
            goal = designs[f"{name}_goal"]
            null = {**without(designs, GOALS), name: goal, f"{name}_goal": goal}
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
