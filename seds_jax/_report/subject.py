"""One study as a report sees it: its size, and its power if the size or the rates were others."""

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
from .._studies.known import words_for
from .._studies.sentences import power_of, with_error
from .._studies.study import Study, labelled
from .._studies.words import ReportWords
from .._vocabulary.inputs import INFLATING, REFERENCE, inputs_of
from .._words.layout import rounded_percent
from .._words.phrases import Row, as_seen, has, scalars

_EXACT_REGION = 5000  # patients; beyond them the formula is near enough, and much quicker
_AS_IF_TRUE = "The size takes the pilot's rates as true, and allows nothing for their uncertainty."


def only_for(function: str, inputs: Row) -> dict[str, Any]:
    return {name: value for name, value in inputs.items() if name in inputs_of(function)}


def function_of(study: Study | type[Study]) -> Any:
    return getattr(importlib.import_module("seds_jax"), study.terms.function)


class Piloted(NamedTuple):
    source: str  # where the rates are from, in a sentence
    classes: tuple[float, float]  # the pilot's patients with the event, and without
    is_prevalence_known: bool
    size: float  # the one that allows for their uncertainty; NaN if there is none
    doubts: list[str]

    @property
    def notes(self) -> list[str]:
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
    """The study that one section of a report is about."""

    def __init__(self, inputs: dict[str, Any], horizon: str | None) -> None:
        """`horizon` is in words; if the study has one among its inputs, only its unit."""
        self.given = inputs
        self.words = cast(ReportWords, words_for(inputs))
        self.inputs, self.horizon = inputs, horizon
        self.piloted: Piloted | None = None
        self.together: Together | None = None  # if its size is that of a plan with other aims
        self._function = function_of(self.words.study)
        self._size()
        self.own_size = self.size

    def allow_for(self, piloted: Piloted) -> None:
        """Plan with the pilot's size, unless one was given."""
        self.piloted = piloted
        if "n" not in self.given and piloted.size > self.needed:
            self.plan_with(piloted.size)
            self.own_size = self.size

    @property
    def needed(self) -> float:
        """If its rates are true."""
        return self.study.terms.size_to_plan_with(self.row)

    @property
    def size(self) -> float:
        return float(self.row.get("n", self.needed))

    @property
    def design(self) -> dict[str, float]:
        """Its numeric inputs but `n`, with the rates that the study will see."""
        seen = as_seen(self.row)
        # A null or a censoring of 0 is left out, so that the kernels skip its arithmetic.
        unused = ["n", "auc", "threshold", "sd_ratio", *REFERENCE]
        unused += [name for name in ("null", "censoring") if not seen.get(name)]
        stated = without(only_for(self.study.terms.function, scalars(self.result)), unused)
        numbers = {name: value for name, value in stated.items() if not isinstance(value, str)}
        return numbers | {name: seen[name] for name in ("se", "sp", "prevalence") if name in seen}

    @property
    def study(self) -> Study:
        """Its study, with the analysis and the estimand that its result has."""
        labels = {name: self.row[name] for name in ("analysis",) if name in self.row}
        if "estimand" in self.row:
            labels["estimand"] = estimand_named(self.row["estimand"])
        return labelled(self.words.study, labels)

    @property
    def protocol(self) -> str:
        more = [self.piloted.source] if self.piloted else []
        if self.together:
            more += ["The study has other aims too.", *self.together.sentences]
        elif self.piloted and self.size == self.piloted.size:
            more.append("The size has its power on average over what that pilot leaves uncertain.")
        cautions = [*self.cautions, *(self.piloted.notes if self.piloted else ())]
        return self.words.protocol(self.row, cautions, self.horizon, more)

    def has_power_with(self, n: float) -> bool:
        (row,) = rows_of(self.sized({**self.inputs, "n": n}))
        return not power_of(row)[0] < row["power"]

    def plan_with(self, n: float) -> None:
        self.inputs = {**self.inputs, "n": n}
        self._size()

    def _size(self) -> None:
        raised: list[Warning] = []
        with diverted(CautionWarning, raised.append):
            warnings.simplefilter("always", CautionWarning)
            self.result = self.sized(self.inputs)
        (self.row,) = rows_of(self.result)
        self.cautions = with_raised(self.result, raised)

    def sized(self, inputs: Row, variables: Any = ONLY_SHOWN) -> xr.Dataset:
        return self._function(**inputs, variables=variables)

    def at(self, row: Row, **changes: Any) -> dict[str, Any]:
        """The inputs, with the row's Se and Sp in place of any curve."""
        if "threshold" not in row:
            return {**self.inputs, **changes}
        kept = {k: v for k, v in self.inputs.items() if k not in ("auc", "threshold", "sd_ratio")}
        return {**kept, "se": row["se"], "sp": row["sp"], **changes}

    def power_curve(self, row: Row, n: float) -> xr.Dataset:
        sizes = np.unique(np.linspace(0.25 * n, 1.75 * n, 37).round().clip(1))
        names = ["exact_power"] if has(row, "exact_power") else []
        if has(row, "n_verified_power_mcse"):
            sizes, names = sizes[:: self.words.simulated_every], ["empirical_power"]
        return self._function(**self.at(row, n=sizes), variables=[*names, "formula_power"])

    def power_margin(self, row: Row, n: float) -> tuple[xr.DataArray, bool]:
        """The power less its target, over Se and Sp; and whether that is the true power."""
        is_summed = has(row, "exact_power") and row.keys().isdisjoint(INFLATING)
        has_sweep = self.study.terms.function == "design"
        truly = is_summed and (
            not has_sweep or (n <= _EXACT_REGION and not self.study.sampling.is_sample)
        )
        # Power may change within a few points, so the grid is finest around the test.
        count, name = (21, "exact_power") if truly else (101, "formula_power")
        near, even = (
            np.exp(np.sinh(np.linspace(-2, 2, count))),
            np.linspace(0.001, 0.999, count + 8),
        )
        rates = {
            rate: np.union1d(row[rate] * near / (1 - row[rate] + row[rate] * near), even)
            for rate in ("se", "sp")
        }
        inputs = {**self.at(row, n=n, **rates), "adjusted_effect": None, "r_squared": None}
        names = [name, *["effect"] * ("effect" in row)]
        grid = (sweep if has_sweep else self._function)(
            **{key: value for key, value in inputs.items() if value is not None}, variables=names
        )
        margin = grid[name] - row["power"]
        margin = margin.where(grid["effect"] > row["null"]) if "effect" in row else margin
        return margin.fillna(-1).squeeze().transpose("se", "sp"), truly
