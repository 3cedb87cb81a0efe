"""A study of goals that has further classes of cases, or enrols until it has enough cases."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np

from ..._engine.problem import Answers, Inputs
from ..._errors import InputError, unknown
from ..._power.columns import Columns
from ..._power.method import PowerMethod
from ..._power.true_power import SizeSought
from ..._vocabulary.flags import MOST_SUMMED_BY_CLASS, ROUNDING_ERROR, Goal, Status
from ..._vocabulary.variables import LEADING
from ...core import round_up
from ...core.goals import Endpoint, goals_power, root_size, size_if_possible
from ..common import SMALLEST_PREVALENCE, first_that_holds, in_range, point_of, threshold_of
from ..study import Rounding, Variables
from .classes import CaseClass, class_input, class_numbers, from_text
from .study import Goals, refuse_unless_plain

if TYPE_CHECKING:
    from ..._power.class_sum import PowerBySize

SCREENING_INPUTS = ("case_classes", "enrol_until")
_OF_A_WAIT = {
    "n_verified": "Mean size, until there are enough cases",
    "n_verified_enrol": "Mean size to enrol, with dropout",
    "n_verified_cases": "Cases to wait for",
    "n_verified_power": "True power with those cases",
    "duration": "Mean time to enrol",
}


@dataclass(frozen=True)
class Screening(Goals):
    """Tests Se in each class of cases, and Sp among those in none. All the goals are co-primary.

    If it waits for cases, its size is the mean number of patients that those take.
    """

    power_needs: ClassVar[tuple[str, ...]] = ("se", "sp", "binding_goal")

    case_classes: str = ""  # as `classes.as_text` writes them
    waits_for_cases: bool = False

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Self:
        if given.get("enrol_until", "cases") != "cases":
            raise unknown("enrol_until", given["enrol_until"], ["cases"])
        option = next(name for name in SCREENING_INPUTS if name in given)
        others = ["ppv_goal", "npv_goal"]
        if "case_classes" in given:
            others += ["risk_threshold", "source_prevalence"]
        refuse_unless_plain(given, option, others)
        if "enrol_until" in given and "se_goal" not in given:
            raise InputError("enrol_until waits for the cases that se_goal needs: give that goal")
        own = given.get("case_classes", ""), "enrol_until" in given
        return replace(super().chosen(given), case_classes=own[0], waits_for_cases=own[1])

    @property
    def classes(self) -> tuple[CaseClass, ...]:
        return from_text(self.case_classes)

    @property
    def coordinates(self) -> dict[str, str]:
        own = {"case_classes": self.case_classes, "enrol_until": "cases" * self.waits_for_cases}
        return {name: text for name, text in own.items() if text}

    def _goals(self, inputs: Collection[str]) -> dict[int, tuple[str, int]]:
        """Return each goal's key and its code in `binding_goal`, by its class's position.

        The cases come first, then the further classes, and last the non-cases.
        """
        goals = {0: ("se", Goal.se.value)} if "se_goal" in inputs else {}
        for number, each in enumerate(self.classes):
            goals[number + 1] = each.key, len(Goal) + number
        if "sp_goal" in inputs:
            goals[len(self.classes) + 1] = "sp", Goal.sp.value
        return goals

    def attributes(self, name: str) -> dict[str, Any]:
        for each in self.classes:
            if name == f"{each.key}_power":
                return {"long_name": f"Power of the goal for {each.name}"}
            if name == f"{each.key}_cases":
                return {"long_name": f"Expected cases of {each.name}", "units": "patients"}
        attrs = super().attributes(name)
        if name == "binding_goal":
            meanings = [*attrs["flag_meanings"].split(), *(each.key for each in self.classes)]
            attrs |= {
                "flag_values": list(range(len(meanings))),
                "flag_meanings": " ".join(meanings),
            }
        if self.waits_for_cases and name in _OF_A_WAIT:
            attrs["long_name"] = _OF_A_WAIT[name]
        return attrs

    def variables(self, inputs: Collection[str]) -> Variables:
        formula = [
            "n_goals",
            "n_enrol",
            "achieved_power",
            "formula_power",
            "binding_goal",
            "se",
            "sp",
        ]
        if "auc" in inputs:
            formula.insert(0, "threshold")
        details = [f"{key}_power" for key, _ in self._goals(inputs).values()]
        details += [f"{each.key}_cases" for each in self.classes]
        if self.waits_for_cases:
            details += ["n_verified_high", "n_verified_high_enrol"]
            if "accrual_rate" in inputs:
                details.append("duration_high")
        verified = (*LEADING, "n_verified_cases", *details, "exact_power", "binding_goal")
        return Variables(tuple(formula), verified, details=(*details, "binding_goal"))

    def formula(
        self,
        inputs: Inputs,
        variables: Sequence[str],
        dtype: str = "float64",
        whole: Rounding = round_up,
    ) -> Answers:
        point, test = point_of(inputs), self.sampling.plan(inputs)
        fields = ("prevalence", "se", "se_goal")
        rows: list[Any] = [(inputs["prevalence"], point.se, inputs.get("se_goal"))]
        rows += [
            tuple(inputs[class_input(k, field)] for field in fields) for k in class_numbers(inputs)
        ]
        rows.append((1 - sum(row[0] for row in rows), point.sp, inputs.get("sp_goal")))
        endpoints = {}
        for position, (_, code) in self._goals(inputs).items():
            share, rate, goal = rows[position]
            spread = jnp.sqrt(rate * (1 - rate))
            slope = (rate - goal - ROUNDING_ERROR) * jnp.sqrt(share) / spread
            endpoints[code] = Endpoint(slope, test.critical * jnp.sqrt(goal * (1 - goal)) / spread)
        hardness = {
            code: jnp.where(each.slope > 0, root_size(each, test), jnp.inf)
            for code, each in endpoints.items()
        }
        hardest = functools.reduce(jnp.maximum, hardness.values())
        is_usable = in_range(point) & (inputs["prevalence"] >= SMALLEST_PREVALENCE)
        size = jnp.where(is_usable, whole(size_if_possible([*endpoints.values()], test)), jnp.nan)
        power = goals_power([*endpoints.values()], inputs.get("n", size))
        statuses = {Status.out_of_range: ~is_usable, Status.infeasible: hardest == jnp.inf}
        return {
            "threshold": threshold_of(inputs) if "auc" in inputs else jnp.nan,
            "se": point.se,
            "sp": point.sp,
            "n_goals": size,
            "n_enrol": whole(size / (1 - inputs["dropout"])),
            "achieved_power": power,
            "formula_power": power,
            "binding_goal": first_that_holds({c: h == hardest for c, h in hardness.items()}, 0),
            "status": first_that_holds(statuses, Status.ok),
        }

    def _model(self, design: dict[str, float], only: int | None = None) -> "PowerBySize":
        """Model one design's power; or with `only`, that of the class at this position."""
        from .screening_sums import UntilEnoughCases, classes_of  # SciPy is slow to import

        classes = classes_of(design, only)
        return UntilEnoughCases(classes) if self.waits_for_cases else classes

    def power_methods(self, designs: Columns) -> list[PowerMethod]:
        from ..._power.class_sum import ClassSum

        return [ClassSum(designs, MOST_SUMMED_BY_CLASS, self._model)]

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        return {"n_verified": super().sizes_sought(designs)["n_verified"]}

    def details(self, designs: Columns, verified: np.ndarray) -> Answers:
        """Give each goal's own power and cases. The goal that binds has the least power."""
        from .screening_sums import cases_to_wait_for, patients_at_most

        n, prevalence = designs.get("n", verified), designs["prevalence"]
        goals = self._goals(designs)
        powers = np.full((len(goals), n.size), np.nan)
        for row in np.flatnonzero(n <= MOST_SUMMED_BY_CLASS).tolist():
            design = {name: float(values[row]) for name, values in designs.items()}
            size = np.array([int(n[row])])
            powers[:, row] = [self._model(design, position).along(size)[0] for position in goals]
        keys, codes = zip(*goals.values(), strict=True)
        answers = {f"{key}_power": power for key, power in zip(keys, powers, strict=True)}
        weakest = np.take(codes, np.nan_to_num(powers).argmin(axis=0))
        is_sized = np.isfinite(powers[0]) & (designs["status"] == Status.ok)
        answers["binding_goal"] = np.where(is_sized, weakest, designs["binding_goal"])
        if self.waits_for_cases:
            evaluable = prevalence * (1 - designs["dropout"])
            cases, planned = (cases_to_wait_for(size, prevalence) for size in (verified, n))
            n = planned / prevalence
            answers["n_verified_cases"] = cases
            answers["n_verified_high"] = patients_at_most(cases, prevalence)
            answers["n_verified_high_enrol"] = patients_at_most(cases, evaluable)
            rate = designs.get("accrual_rate", np.nan)
            answers["duration_high"] = patients_at_most(planned, evaluable) / rate
        for number, each in enumerate(self.classes):
            answers[f"{each.key}_cases"] = n * designs[class_input(number, "prevalence")]
        return answers


def kind_of_goals(inputs: Collection[str]) -> type[Goals]:
    """Return the kind of study of goals that inputs with these names choose."""
    return Screening if any(name in inputs for name in SCREENING_INPUTS) else Goals
