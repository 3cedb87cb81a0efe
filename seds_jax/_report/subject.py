"""One study as a report sees it: its size, and its power if the size or the rates were others."""

import importlib
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from .._api.assurance import counts_at, levels_of, score_of
from .._api.choices import estimand_named, listed
from .._api.design import sweep
from .._api.question import ONLY_SHOWN
from .._api.reference_standard import PILOT_IS_APPARENT
from .._api.rules import null_of_ratio
from .._cautions import with_raised
from .._cube.export import rows_of
from .._errors import CautionWarning, InputError, diverted
from .._pilot.sizes import sizes_after_pilot
from .._studies.goals.terms import goals_in
from .._studies.known import kind_of, study_of
from .._studies.known_terms import every_terms_in
from .._studies.sentences import power_of
from .._studies.study import Study
from .._vocabulary.inputs import INFLATING, INPUTS, REFERENCE, TIMED_ANALYSES, inputs_of
from .._words.phrases import Row, has, scalars
from ..core.estimands import BUILT_IN
from .pilot import cutoff_name

_EXACT_REGION = 5000  # patients; beyond them the formula is near enough, and much quicker
_MOST_RAISES = 50
# Every aim of one plan must allow for these.
_OF_THE_PATIENTS = ("sampling", "controls_per_case", "design_effect", *REFERENCE)


def _only(function: str, inputs: Row) -> dict[str, Any]:
    return {name: value for name, value in inputs.items() if name in inputs_of(function)}


def function_of(study: Study | type[Study]) -> Any:
    return getattr(importlib.import_module("seds_jax"), study.terms.function)


class Piloted(NamedTuple):
    source: str  # where the rates are from, in a sentence
    size: float  # the one that allows for their uncertainty; NaN if there is none
    notes: list[str]


class Subject:
    """The study that one section of a report is about."""

    def __init__(
        self, inputs: dict[str, Any], horizon: str | None, piloted: Piloted | None = None
    ) -> None:
        """`horizon` is in words; if the study has one among its inputs, only its unit."""
        self.given, self.piloted, self.study = inputs, piloted, study_of(inputs)
        self.inputs, self.horizon = inputs, horizon
        self.is_shared = False  # whether its size is that of a plan with other aims
        self._function = function_of(self.study)
        self._size()
        if piloted and "n" not in inputs and piloted.size > self.needed:
            self.plan_with(piloted.size)
        self.own_size = self.size

    @property
    def needed(self) -> float:
        """If its rates are true."""
        return self.study.size_to_plan_with(self.row)[0]

    @property
    def size(self) -> float:
        return float(self.row.get("n", self.needed))

    @property
    def protocol(self) -> str:
        pilot = []
        if self.piloted:
            averaged = "The size has its power on average over what that pilot leaves uncertain."
            pilot = [self.piloted.source, *[averaged] * (self.size == self.piloted.size)]
        cautions = [*self.cautions, *(self.piloted.notes if self.piloted else ())]
        return self.study.protocol(self.row, cautions, self.horizon, pilot)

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

    def sized(self, inputs: Row) -> xr.Dataset:
        return self._function(**inputs, variables=ONLY_SHOWN)

    def at(self, row: Row, **changes: Any) -> dict[str, Any]:
        """The inputs, with the row's Se and Sp in place of any curve."""
        if "threshold" not in row:
            return {**self.inputs, **changes}
        kept = {k: v for k, v in self.inputs.items() if k not in ("auc", "threshold", "sd_ratio")}
        return {**kept, "se": row["se"], "sp": row["sp"], **changes}

    def power_curve(self, row: Row, n: float) -> xr.Dataset:
        sizes = np.unique(np.linspace(0.25 * n, 1.75 * n, 37).round().clip(1))
        sizes, names = self.study.power_curve(row, sizes)
        return self._function(**self.at(row, n=sizes), variables=[*names, "formula_power"])

    def power_margin(self, row: Row, n: float) -> tuple[xr.DataArray, bool]:
        """The power less its target, over Se and Sp; and whether that is the true power."""
        is_summed = has(row, "exact_power") and row.keys().isdisjoint(INFLATING)
        has_sweep = self.study.answers("sweep")
        truly = is_summed and (not has_sweep or (n <= _EXACT_REGION and self.study.sums_quickly))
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


def _horizon_of(pilot: xr.Dataset) -> tuple[float | None, str]:
    """With its unit, which the column of times may be named for."""
    column = str(pilot.attrs.get("time", "")).lower()
    units = (unit for unit in ("days", "weeks", "months", "years") if unit in column)
    return json.loads(pilot.attrs["settings"]).get("horizon"), next(units, "time units")


def _from_pilot(
    inputs: dict[str, Any], horizon: str | None, pilot: xr.Dataset, cutoff: float | str | None
) -> Subject:
    """At the pilot's own cutoff the rates are bootstrap-corrected. It supplies other inputs."""
    own = (
        pilot.sel(estimand=inputs.get("estimand", pilot["estimand"].values[0]))
        if "estimand" in pilot.dims
        else pilot
    )
    recommended = float(own["recommended_cutoff"])
    if cutoff is None and np.isnan(recommended):
        raise InputError("this pilot recommends no cutoff: give --cutoff")
    counts = counts_at(
        own, at := recommended if cutoff is None else score_of(levels_of(own), cutoff)
    )
    classes = counts["tp"] + counts["fn"], counts["fp"] + counts["tn"]
    rates = {"se": counts["tp"] / classes[0], "sp": counts["tn"] / classes[1]}
    if corrected := not np.isnan(recommended) and counts == counts_at(own, recommended):
        rates = {rate: float(own[f"corrected_{rate}"]) for rate in rates}
    function = kind_of(inputs).terms.function
    settled = {n: v for n, v in _only(function, scalars(own)).items() if v != INPUTS[n].default}
    if "estimand" not in inputs_of(function):
        settled.pop("analysis", None)  # the pilot's is that of a table
    time, unit = _horizon_of(pilot)
    if time and "horizon" in inputs_of(function):
        settled["horizon"] = time
        horizon = horizon or (unit if inputs.get("horizon", time) == time else None)
    elif time:
        horizon = horizon or f"{time:g} {unit}"
    known = "prevalence" in inputs or "prevalence" in counts
    prevalence = counts.get("prevalence", classes[0] / sum(classes))
    inputs = {**settled, "prevalence": prevalence, **inputs, **rates}
    source = (
        f"Sensitivity and specificity are the {'bootstrap-corrected' if corrected else 'observed'}"
        f" ones of a pilot of {own.attrs['patients']:,} patients, where {own.attrs['score']} "
        f"{own.attrs['positive'].split()[1]} {cutoff_name(own, at)} is positive"
        + (f" and the horizon is {time:g} {unit}." if time else ".")
    )
    notes, size = [], np.nan
    if (study := study_of(inputs)).answers("pilot"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CautionWarning)  # the subject will have its own
            formula = function_of(study)(**inputs, variables=(name := study.terms.formula_size))
        # A null or a censoring of 0 is left out, so that the kernels skip its arithmetic.
        numbers = {n: v for n, v in scalars(formula).items() if v or n not in ("null", "censoring")}
        labels = {"analysis": numbers.pop("analysis", None)}
        labels = (
            {**labels, "estimand": estimand_named(numbers.pop("estimand"))}
            if "estimand" in numbers
            else {}
        )
        numbers["n"] = float(formula[name])
        size = sizes_after_pilot(cast(Any, study), numbers, classes, known, **labels)[
            "recommended_n"
        ]
    if not size > 0:
        notes.append(
            "The size takes the pilot's rates as true, and allows nothing for their uncertainty."
        )
    if not corrected:
        notes.append("If this cutoff was chosen on the pilot, its Se and Sp are optimistic.")
    return Subject(inputs, horizon, Piloted(source, size, notes))


def _subjects_for(
    function: str,
    inputs: dict[str, Any],
    horizon: str | None,
    pilot: xr.Dataset | None,
    cutoff: float | str | None,
) -> Iterator[Subject]:
    """One for each estimand, if the study has any."""
    known = [each.name for each in BUILT_IN]
    if pilot is not None and "estimand" in pilot:
        known = pilot["estimand"].values.ravel().tolist()
    has_estimands = "estimand" in inputs_of(function)
    for estimand in listed("estimand", inputs.get("estimand", known)) if has_estimands else [None]:
        own = (
            dict(inputs)
            if estimand is None
            else {**inputs, "estimand": estimand_named(estimand).name}
        )
        if "null_ratio" in own:
            null = null_of_ratio(own.pop("null_ratio"), estimand or "logHR", has_null="null" in own)
            own["null"] = float(null)
        if own.get("estimand", known[0]) not in known:
            raise InputError(f"the pilot has no {own['estimand']}: it has {', '.join(known)}")
        yield Subject(own, horizon) if pilot is None else _from_pilot(own, horizon, pilot, cutoff)


def functions_for(inputs: Row) -> list[str]:
    """Goals may go with one other kind of study."""
    marked = [terms.function for terms in every_terms_in(inputs) if terms.has_report]
    if str(inputs.get("analysis")) in TIMED_ANALYSES or "survival" in marked:
        return [*(name for name in marked if name == "goals"), "survival"]
    return marked or ["design"]


def _check(inputs: Row, functions: list[str], pilot: xr.Dataset | None, cutoff: Any) -> None:
    for name, value in inputs.items():
        lacking = [function for function in functions if name not in inputs_of(function)]
        if lacking and (lacking == functions or name in _OF_THE_PATIENTS):
            raise InputError(f"a report on {' and '.join(lacking)} takes no {name}")
        if name != "estimand" and np.ndim(value):
            raise InputError(f"a report describes one design: give {name} a single value")
    if "adjusted_effect" in inputs and np.ndim(inputs.get("estimand", [])):
        raise InputError("adjusted_effect is that of one estimand: choose it")
    if pilot is None and cutoff is not None:
        raise InputError("--cutoff needs --pilot")
    if pilot is not None and (
        pilot.attrs.get("function") != "pilot" or inputs.keys() & {"se", "sp", "auc", "threshold"}
    ):
        raise InputError("--pilot takes a cube written by seds pilot, in place of Se and Sp")
    if pilot is not None and inputs.keys() & set(REFERENCE):
        raise InputError(PILOT_IS_APPARENT)


def size_for_all(subjects: Sequence[Subject]) -> float:
    """The greatest of their own sizes; or more, if some power has fallen back there."""
    n = float(np.max([each.own_size for each in subjects]))
    for _ in range(_MOST_RAISES * bool(n > 0)):
        if all(n == each.own_size or each.has_power_with(n) for each in subjects):
            break
        n += 1
    return n


def _share_one_size(subjects: list[Subject]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CautionWarning)  # each subject will have its own
        n = subjects[0].size if "n" in subjects[0].given else size_for_all(subjects)
    for subject in subjects:
        subject.is_shared = True
        if n > 0 and n != subject.size:
            subject.plan_with(n)


def subjects_of(
    inputs: dict[str, Any],
    horizon: str | None,
    pilot: xr.Dataset | None,
    cutoff: float | str | None,
) -> list[Subject]:
    """Those of several kinds of study are one plan, with one size."""
    if pilot is not None and not goals_in(inputs):
        inputs = {**{n: v for n, v in scalars(pilot).items() if n.endswith("_goal")}, **inputs}
    if "survival" in (functions := functions_for(inputs)) and "estimand" in inputs:
        inputs = dict(inputs)
        if estimand_named(inputs.pop("estimand")).name != "logHR":
            raise InputError("a time-to-event analysis is of logHR, and of no other estimand")
    _check(inputs, functions, pilot, cutoff)
    if "survival" in functions and not inputs.keys() & {"accrual_time", "accrual_rate"}:
        raise InputError("a time-to-event analysis needs accrual_time or accrual_rate")
    subjects: list[Subject] = []
    for function in functions:
        own, words = _only(function, inputs), horizon
        if "horizon" in inputs and "horizon" not in own:
            words = f"{inputs['horizon']:g} {horizon or 'time units'}"
        subjects += _subjects_for(function, own, words, pilot, cutoff)
    if len(functions) > 1:
        _share_one_size(subjects)
    return subjects
