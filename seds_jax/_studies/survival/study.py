"""A study with staggered entry, of whether the test predicts the time to an event."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..._engine.problem import Answers, Inputs
from ..._errors import InputError
from ..._power.method import Columns, PowerMethod
from ..._vocabulary.inputs import ANALYSES
from ..._vocabulary.variables import LEADING, SIMULATED_ONLY
from ..._words.layout import number
from ..._words.phrases import Row, has
from ...core import LOG_HR
from ..association.power_methods import RATES, with_effect
from ..patients import PatientExperiment
from ..schedule import NO_HORIZON
from ..sentences import schedule_lines
from ..study import SizeSought, Study
from .formula import VARIABLES, survival_formula
from .terms import SURVIVAL_TERMS
from .verdict import HazardRatioAim
from .words import paragraph

_SIMULATED_SIZES = 7  # along a report's power curve


class Survival(Study):
    terms, power_needs, must_be_verified = SURVIVAL_TERMS, (*RATES, "n_epv"), False
    only_estimand, tile_points, simulated_unasked = LOG_HR, 1024, 256

    def check(self, given: Mapping[str, Any]) -> None:
        if given.get("horizon") is None:
            raise InputError(NO_HORIZON)

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        return (*VARIABLES, *["threshold"] * ("auc" in inputs))

    def verified_variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        at_n = ("type1_error", "type1_upper") * ("n" in inputs)
        errors = ("n_verified_type1_error", "n_verified_type1_upper", *at_n, "type1_inflated")
        return (*LEADING, "n_verified_events", *SIMULATED_ONLY, *errors)

    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        """The closed forms are the log-rank test's, whatever the analysis."""
        return survival_formula(inputs, self.plan(inputs), variables)

    def experiment(self, **labels: Any) -> PatientExperiment:
        return PatientExperiment(self.sampling, (HazardRatioAim(labels["analysis"]),))

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        return super().power_methods({"null": 0 * designs["alpha"], **designs}, **labels)

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        guess = designs["n_logrank"]
        return {"n_verified": SizeSought(np.where(guess > 0, designs["n_epv"], np.nan), guess)}

    def under_the_null(self, designs: Columns, **labels: Any) -> list[Columns]:
        """The same risk by the horizon, and the same test-positive fraction."""
        return [{**designs, **with_effect(designs, LOG_HR, designs.get("null", 0))}]

    def checks_level(self, inputs: Collection[str], **labels: Any) -> bool:
        return bool(labels["analysis"] == "cox_lr")

    def count_at(self, what: str, n: np.ndarray, designs: Columns) -> np.ndarray:
        """The events to wait for: those that are expected, rounded up."""
        return np.ceil(self.formula_at({**designs, "n": n}, "events")["events"] - 1e-6)

    def size_to_plan_with(self, row: Row) -> tuple[float, bool]:
        n, is_verified = super().size_to_plan_with(row)
        return max(n, row["n_epv"]), is_verified

    def paragraph(self, row: Row, horizon: str | None = None) -> str:
        """`horizon` is the unit of time."""
        return paragraph(row, horizon)

    def aim(self, row: Row) -> str:
        return f"For the {ANALYSES[row['analysis']]}"

    def hypotheses(self, row: Row) -> Iterator[tuple[str, str]]:
        yield "Expected hazard ratio", number(math.exp(row["effect"]), 3)
        yield "Null hazard ratio", number(math.exp(row["null"]))
        yield from schedule_lines(row)
        yield "Expected events", number(row["events"], 3)
        yield "Time to read out", number(row["duration"], 3)

    def power_curve(self, row: Row, sizes: np.ndarray) -> tuple[np.ndarray, list[str]]:
        some = sizes[:: -(-sizes.size // _SIMULATED_SIZES)]
        return some, ["empirical_power"] * has(row, "n_verified")
