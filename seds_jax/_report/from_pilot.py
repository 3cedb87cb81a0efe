"""A report's study, with its rates taken from a pilot."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._arguments.pilot_counts import counts_at, levels_of, score_of
from .._errors import InputError
from .._questions.after_pilot import assured_size, sizes_after_pilot, with_posteriors
from .._studies.known import kind_of
from .._terminal.pilot import cutoff_name
from .._vocabulary.inputs import INPUTS, inputs_of
from .._words.phrases import number_and_unit, scalars
from .subject import Piloted, Subject, only_for

_DAYS = {"days": 1, "weeks": 7, "months": 365.25 / 12, "years": 365.25}


def _horizon_of(pilot: xr.Dataset) -> tuple[float | None, str]:
    """The pilot's horizon, with its unit if the column of times is named for one."""
    column = str(pilot.attrs.get("time", "")).lower()
    units = (unit for unit in _DAYS if unit in column)
    return json.loads(pilot.attrs["settings"]).get("horizon"), next(units, "time units")


def _refuse_another_horizon(time: float, unit: str, stated: tuple[float, str | None]) -> None:
    """The pilot's horizon is `time`. The `stated` one may be the same in another unit."""
    number, own_unit = stated
    days = _DAYS.get(f"{str(own_unit).lower().removesuffix('s')}s")
    equals = [time]
    if days is not None:
        equals = [
            time * each / days for name, each in _DAYS.items() if unit in (name, "time units")
        ]
    if not np.isclose(equals, number, rtol=0.02).any():
        raise InputError(
            f"the pilot's rates are those by {time:g} {unit}, and do not hold at the horizon "
            f"{number:g} {own_unit or 'that was given'}: leave it out, or run the pilot with it"
        )


def _assured_size(subject: Subject, classes: tuple[float, float], is_known: bool) -> float:
    """The size that allows for the pilot's uncertainty; NaN if there is none."""
    study, design = subject.study, subject.design
    if study.terms.has_pilot and not study.sampling.is_sample:
        design["n"] = subject.row[study.terms.formula_size]
        return sizes_after_pilot(study, design, classes, is_known)["recommended_n"]
    if "horizon" not in design or not subject.needed > 0:
        return np.nan
    uncertain = with_posteriors(design, classes, is_known)
    return assured_size(study, uncertain, subject.needed, subject.needed)


def from_pilot(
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
    settled = {n: v for n, v in only_for(function, scalars(own)).items() if v != INPUTS[n].default}
    if "estimand" not in inputs_of(function):
        settled.pop("analysis", None)  # the pilot's is that of a table
    time, unit = _horizon_of(pilot)
    stated = (inputs["horizon"], horizon) if "horizon" in inputs else number_and_unit(horizon or "")
    if time and stated:
        _refuse_another_horizon(time, unit, stated)
    if inputs.keys() & {"accrual_time", "accrual_rate"}:
        settled.pop("censoring", None)  # the schedule says who is censored
        if time:
            settled["horizon"], horizon = time, horizon or unit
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
    doubts = []
    if not corrected:
        doubts.append("If this cutoff was chosen on the pilot, its Se and Sp are optimistic.")
    subject = Subject(inputs, horizon)
    size = _assured_size(subject, classes, known)
    subject.allow_for(Piloted(source, classes, known, size, doubts))
    return subject
