"""One study as a report sees it: its size, and its power if the size or the rates were others."""

import importlib
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from .._api.assurance import counts_at, score_of
from .._api.boundary import boundary
from .._api.choices import estimand_named, listed
from .._api.design import sweep
from .._api.question import ONLY_SHOWN
from .._api.rules import null_of_ratio
from .._cautions import with_raised
from .._cube.export import rows_of
from .._errors import CautionWarning, InputError, diverted
from .._pilot.sizes import sizes_after_pilot
from .._studies.association.study import Association
from .._studies.known import kind_of, study_of
from .._vocabulary.inputs import INFLATING, INPUTS, inputs_of
from .._words.phrases import Row, has, scalars
from ..core.estimands import BUILT_IN
from .pilot import cutoff_name

_EXACT_REGION = 2000  # patients; beyond them the formula is near enough, and much quicker


def _only(function: str, inputs: Row) -> dict[str, Any]:
    return {name: value for name, value in inputs.items() if name in inputs_of(function)}


class Piloted(NamedTuple):
    source: str  # where the rates are from, in a sentence
    size: float  # the one that allows for their uncertainty; NaN if there is none
    notes: list[str]


class Subject:
    """The study that one section of a report is about."""

    def __init__(self, inputs: dict[str, Any], piloted: Piloted | None = None) -> None:
        self.inputs, self.piloted, self.study = inputs, piloted, study_of(inputs)
        self._function = getattr(importlib.import_module("seds_jax"), self.study.terms.function)
        self._size()
        needed, _ = self.study.size_to_plan_with(rows_of(self.result)[0])
        if piloted and "n" not in inputs and piloted.size > needed:
            self.inputs = {**inputs, "n": piloted.size}
            self._size()

    def _size(self) -> None:
        raised: list[Warning] = []
        with diverted(CautionWarning, raised.append):
            warnings.simplefilter("always", CautionWarning)
            self.result = self.sized(self.inputs)
        self.cautions = with_raised(self.result, raised)

    def sized(self, inputs: Row) -> xr.Dataset:
        return self._function(**inputs, variables=ONLY_SHOWN)

    def at(self, row: Row, **changes: Any) -> dict[str, Any]:
        """The inputs, with the row's Se and Sp in place of any curve."""
        kept = {k: v for k, v in self.inputs.items() if k not in ("auc", "threshold", "sd_ratio")}
        return {**kept, "se": row["se"], "sp": row["sp"], **changes}

    def power_curve(self, row: Row, n: float) -> xr.Dataset:
        sizes = np.unique(np.linspace(0.25 * n, 1.75 * n, 37).round().clip(1))
        sizes, names = self.study.power_curve(row, sizes)
        return self._function(**self.at(row, n=sizes), variables=[*names, "achieved_power"])

    def enough(self, row: Row, n: float) -> tuple[xr.Dataset, bool]:
        """The sensitivities that are enough along Sp, and whether by their true power."""
        sp = np.union1d(np.linspace(max(row["sp"] - 0.4, 0.02), 0.995, 14), row["sp"])
        if self.study.answers("boundary"):
            is_summed = has(row, "exact_power") and row.keys().isdisjoint(INFLATING)
            truly = is_summed and n <= _EXACT_REGION and self.study.sums_quickly
            inputs = _only(
                "boundary", self.at(row, n=n, sp=sp if truly else np.linspace(0.02, 0.995, 80))
            )
            del inputs["se"]
            return boundary(**inputs, rule="exact" if truly else "final"), truly
        # Power may change within a few points, so the grid is finest around the test.
        steps = np.sinh(np.linspace(-4, 4, 41)) / 60
        rates = {rate: np.unique((row[rate] + steps).clip(0.005, 0.995)) for rate in ("se", "sp")}
        name = "exact_power" if has(row, "exact_power") else "achieved_power"
        grid = self._function(**self.at(row, n=n, **rates), variables=name)
        enough = grid["se"].where(grid[name] >= row["power"])
        ends = {"se_min": enough.min("se"), "se_max": enough.max("se")}
        return grid.isel(se=0, drop=True).assign(ends), name == "exact_power"


def _from_pilot(inputs: dict[str, Any], pilot: xr.Dataset, cutoff: float | str | None) -> Subject:
    """At the pilot's own cutoff the rates are bootstrap-corrected. It supplies other inputs."""
    estimand = inputs.get("estimand", pilot["estimand"].values.flat[0])
    own = pilot.sel(estimand=estimand) if "estimand" in pilot.dims else pilot
    recommended = float(own["recommended_cutoff"])
    if cutoff is None and np.isnan(recommended):
        raise InputError("this pilot recommends no cutoff: give --cutoff")
    counts = counts_at(own, at := recommended if cutoff is None else score_of(own, cutoff))
    classes = counts["tp"] + counts["fn"], counts["fp"] + counts["tn"]
    rates = {"se": counts["tp"] / classes[0], "sp": counts["tn"] / classes[1]}
    if corrected := not np.isnan(recommended) and counts == counts_at(own, recommended):
        rates = {rate: float(own[f"corrected_{rate}"]) for rate in rates}
    function = study_of(inputs).terms.function
    settled = {n: v for n, v in _only(function, scalars(own)).items() if v != INPUTS[n].default}
    known = "prevalence" in inputs or "prevalence" in counts
    inputs = {**settled, "prevalence": float(own["prevalence"]), **inputs, **rates}
    source = (
        f"Sensitivity and specificity are the {'bootstrap-corrected' if corrected else 'observed'}"
        f" ones of a pilot of {own.attrs['patients']:,} patients, where {own.attrs['score']} "
        f"{own.attrs['positive'].split()[1]} {cutoff_name(own, at)} is positive."
    )
    notes, size = [], np.nan
    if (study := study_of(inputs)).answers("pilot"):
        formula = sweep(**_only("sweep", inputs), variables="n_final")
        # A null or a censoring of 0 is left out, so that the kernels skip its arithmetic.
        numbers = {n: v for n, v in scalars(formula).items() if v or n not in ("null", "censoring")}
        del numbers["estimand"]
        test = estimand_named(estimand), inputs.get("analysis", "wald")
        numbers["n"] = float(formula["n_final"])
        size = sizes_after_pilot(cast(Association, study), *test, numbers, classes, known)[
            "recommended_n"
        ]
    if not size > 0:
        notes.append(
            "The size takes the pilot's rates as true, and allows nothing for their uncertainty."
        )
    if not corrected:
        notes.append("If this cutoff was chosen on the pilot, its Se and Sp are optimistic.")
    return Subject(inputs, Piloted(source, size, notes))


def subjects_of(
    inputs: dict[str, Any], pilot: xr.Dataset | None, cutoff: float | str | None
) -> Iterator[Subject]:
    """One for each estimand, if the study has any."""
    function = kind_of(inputs).terms.function
    for name, value in inputs.items():
        if name not in inputs_of(function):
            raise InputError(f"a report on {function} takes no {name}")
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
    known = (
        [e.name for e in BUILT_IN] if pilot is None else pilot["estimand"].values.ravel().tolist()
    )
    for estimand in (
        listed("estimand", inputs.get("estimand", known))
        if "estimand" in inputs_of(function)
        else [None]
    ):
        own = inputs if estimand is None else {**inputs, "estimand": estimand_named(estimand).name}
        if "null_ratio" in own:
            null = null_of_ratio(own.pop("null_ratio"), estimand, has_null="null" in own)
            own["null"] = float(null)
        if own.get("estimand", known[0]) not in known:
            raise InputError(f"the pilot has no {own['estimand']}: it has {', '.join(known)}")
        yield Subject(own) if pilot is None else _from_pilot(own, pilot, cutoff)
