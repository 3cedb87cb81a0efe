"""Holds one study of a report: its size, and its power if the size or the rates were others."""

import importlib
import warnings
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from .._api.design import sweep
from .._arguments.answer import ONLY_SHOWN
from .._arguments.choices import estimand_named
from .._cautions import with_raised
from .._cube.export import rows_of
from .._errors import CautionWarning, diverted
from .._power.columns import without
from .._studies.goals.verdict import shares_errors
from .._studies.known import words_for
from .._studies.sentences import power_of, with_error
from .._studies.study import Study, labelled
from .._studies.words import ReportWords
from .._vocabulary.inputs import INFLATING, REFERENCE, inputs_of
from .._words.layout import percent, rounded_percent
from .._words.phrases import Row, TimeWords, as_seen, has, scalars

# Past so many patients, `power_margin` uses the formula for a slow sum. By a judgement it is
# near enough there.
_MOST_SUMMED = 5000
_OF_A_CURVE = ("auc", "threshold", "sd_ratio")  # the inputs that may stand for Se and Sp
_AS_IF_TRUE = "The size takes the pilot's rates as true, and allows nothing for their uncertainty."


def only_for(function: str, inputs: Row) -> dict[str, Any]:
    """Return those of the inputs that the function of this name takes."""
    return {name: value for name, value in inputs.items() if name in inputs_of(function)}


def function_of(study: Study | type[Study]) -> Any:
    """Return the public function that sizes this kind of study."""
    return getattr(importlib.import_module("seds_jax"), study.terms.function)


def with_odds(rate: float, factor: Any) -> Any:
    """Return the rate whose odds are `factor` times those of `rate`."""
    return rate * factor / (1 - rate + rate * factor)


class Piloted(NamedTuple):
    """What a subject knows of the pilot that its rates come from."""

    source: str  # where the rates are from, in a sentence
    classes: tuple[float, float]  # the pilot's patients with the event, and without
    is_prevalence_known: bool
    size: float  # the study size that allows for the pilot's uncertainty; NaN if there is none
    doubts: list[str]

    @property
    def cautions(self) -> list[str]:
        return self.doubts if self.size > 0 else [_AS_IF_TRUE, *self.doubts]


class Together(NamedTuple):
    """The simulated chance that all the aims of a plan succeed, at its size."""

    replicates: int
    chance: float
    error: float  # Monte Carlo
    averaged: float  # over a pilot's uncertainty; NaN if there is none to allow for

    @property
    def sentences(self) -> list[str]:
        said = [
            f"In {self.replicates:,} simulated studies of this size, each judged on every aim, the "
            f"chance that all succeed together is {with_error(self.chance, self.error)}."
        ]
        if self.averaged > 0:
            said.append(
                "On average over what the pilot leaves uncertain, that chance is "
                f"{rounded_percent(self.averaged)}."
            )
        return said


class Subject:
    """The study that one section of a report is about, with its `result` and that result's `row`.

    It is sized when it is made.
    """

    def __init__(self, inputs: dict[str, Any], times: TimeWords) -> None:
        self.given = inputs
        self.inputs = inputs  # these gain an `n` if a pilot or a plan sets the size
        self.times = times
        self.words = cast(ReportWords, words_for(inputs))
        self.piloted: Piloted | None = None
        self.together: Together | None = None  # if its size is that of a plan with other aims
        self._function = function_of(self.words.study)
        self._compute()
        self.own_size = self.size  # before any other aim raises it

    def _compute(self) -> None:
        """Set the result, its row and its cautions from the present inputs."""
        raised: list[Warning] = []
        with diverted(CautionWarning, raised.append):
            warnings.simplefilter("always", CautionWarning)
            self.result = self.sized(self.inputs)
        (self.row,) = rows_of(self.result)
        self._result_cautions = with_raised(self.result, raised)

    def plan_with(self, n: float) -> None:
        """Fix the study's size at `n` evaluable patients."""
        self.inputs = {**self.inputs, "n": n}
        self._compute()

    def allow_for(self, piloted: Piloted) -> None:
        """Note the pilot, and plan with its size if that is larger and none was given."""
        self.piloted = piloted
        if "n" not in self.given and piloted.size > self.needed:
            self.plan_with(piloted.size)
            self.own_size = self.size

    @property
    def needed(self) -> float:
        """The evaluable patients that the study needs if its rates are true."""
        return self.study.terms.size_to_plan_with(self.row)

    @property
    def size(self) -> float:
        """The evaluable patients that the study will have: `n` if it is fixed, or those needed."""
        return float(self.row.get("n", self.needed))

    @property
    def design(self) -> dict[str, float]:
        """The study's numeric inputs other than `n`, with the rates that the study will see."""
        seen = as_seen(self.row)
        unused = ["n", *_OF_A_CURVE, *REFERENCE]
        # A null or a censoring of 0 is left out, so that the kernels skip its arithmetic.
        unused += [name for name in ("null", "censoring") if not seen.get(name)]
        stated = without(only_for(self.study.terms.function, scalars(self.result)), unused)
        numbers = {name: value for name, value in stated.items() if not isinstance(value, str)}
        return numbers | {name: seen[name] for name in ("se", "sp", "prevalence") if name in seen}

    @property
    def study(self) -> Study:
        """The study's model, with the analysis and the estimand that the result has."""
        labels = {}
        if "analysis" in self.row:
            labels["analysis"] = self.row["analysis"]
        if "estimand" in self.row:
            labels["estimand"] = estimand_named(self.row["estimand"])
        return labelled(self.words.study, labels)

    @property
    def cautions(self) -> list[str]:
        """The cautions on the study's result, and then those on any pilot."""
        return self._result_cautions + (self.piloted.cautions if self.piloted else [])

    @property
    def protocol(self) -> str:
        """The study's text for a protocol, with what a pilot or other aims add to it."""
        more = [self.piloted.source] if self.piloted else []
        if self.piloted and not self.piloted.size > 0:
            more.append(_AS_IF_TRUE)
        if self.together:
            more.append("The study has other aims too.")
        more += self._chosen_for()
        if self.together:
            more += self.together.sentences
        return self.words.protocol(self.row, self.times, more)

    def _chosen_for(self) -> list[str]:
        """Say what the size was chosen for, if a pilot or other aims have raised it."""
        is_assured = self.piloted is not None and self.piloted.size > 0
        if "n" in self.given or self.size == self.needed or not (is_assured or self.together):
            return []
        what = "chance that all its aims succeed together" if self.together else "power"
        over = " on average over what the pilot leaves uncertain" if is_assured else ""
        return [
            f"The size was chosen so that the {what} is {percent(self.row['power'])}{over}, which "
            "is why the power at the assumed rates is above that target."
        ]

    def expected_cases(self, at_n: Row) -> float:
        """Return how many patients are expected to have the outcome, and to be seen to have it.

        `at_n` is the study's row at the size in question, as `row_with` gives it.
        """
        n = at_n["n"]
        if "events" not in self.row:
            return float(self.study.sampling.cases(as_seen(self.row), n))
        if "horizon" in self.row:  # more patients take longer to enrol, and so have more events
            return float(at_n["events"])
        return float(self.row["events"] * n / self.needed)

    def sized(self, inputs: Row, variables: Any = ONLY_SHOWN) -> xr.Dataset:
        """Return what the study's function gives for these inputs."""
        return self._function(**inputs, variables=variables)

    def row_with(self, n: float) -> Row:
        """Return the row that the study would have with `n` evaluable patients."""
        (row,) = rows_of(self.sized({**self.inputs, "n": n}))
        return row

    def same_plan(self, n: float, **changes: Any) -> dict[str, Any]:
        """Return the inputs of the study that was planned with `n`, if its rates were others.

        One that waits for cases waits for as many, and so has another mean size.
        """
        cases = self.words.cases_awaited(self.row, n)
        if cases is not None:
            changed = self.sized(self.inputs_with(self.row, **changes), "n_goals")
            seen = changed.get("apparent_prevalence", changed["prevalence"])
            changes["n"] = np.ceil(cases / seen.reset_coords(drop=True) - 1e-9)
        return self.inputs_with(self.row, **{"n": n, **changes})

    def has_power_with(self, n: float) -> bool:
        """Say whether `n` patients reach the target power. A power that is NaN passes."""
        row = self.row_with(n)
        power, _ = power_of(row)
        return not power < row["power"]

    def inputs_with(self, row: Row, **changes: Any) -> dict[str, Any]:
        """Return the inputs with these changes, and with the row's Se and Sp for any ROC curve."""
        if "threshold" not in row:
            return {**self.inputs, **changes}
        return {**without(self.inputs, _OF_A_CURVE), "se": row["se"], "sp": row["sp"], **changes}

    def power_curve(self, row: Row, n: float) -> xr.Dataset:
        """Return the formula's power, and the true power if it is known, at sizes around `n`."""
        sizes = np.unique(np.linspace(0.25 * n, 1.75 * n, 37).round().clip(1))
        names = ["formula_power"]
        if has(row, "n_verified_power_mcse"):
            sizes = sizes[:: self.words.simulated_every]
            names.insert(0, "empirical_power")
        elif has(row, "exact_power"):
            names.insert(0, "exact_power")
        return self.sized(self.inputs_with(row, n=sizes), names)

    def power_margin(self, row: Row, n: float) -> tuple[xr.DataArray, bool]:
        """Return the power less its target over Se and Sp, and whether it is the true power."""
        is_design = self.study.terms.function == "design"
        is_true_power = has(row, "exact_power") and row.keys().isdisjoint(INFLATING)
        has_slow_sum = is_design or "enrol_until" in row or shares_errors(row)
        if has_slow_sum and (n > _MOST_SUMMED or self.study.sampling.is_sample):
            is_true_power = False
        name = "exact_power" if is_true_power else "formula_power"
        count = 21 if is_true_power else 101
        # Power may change within a few points, so the grid is finest around the test.
        odds_ratios = np.exp(np.sinh(np.linspace(-2, 2, count)))
        even = np.linspace(0.001, 0.999, count + 8)
        rates = {rate: np.union1d(with_odds(row[rate], odds_ratios), even) for rate in ("se", "sp")}
        inputs = without(self.same_plan(n, **rates), ("adjusted_effect", "r_squared"))
        function = sweep if is_design else self._function
        grid = function(**inputs, variables=[name, "effect"] if "effect" in row else [name])
        margin = grid[name] - row["power"]
        if "effect" in row:
            margin = margin.where(grid["effect"] > row["null"])
        return margin.fillna(-1).squeeze().transpose("se", "sp"), is_true_power
