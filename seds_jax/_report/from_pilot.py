"""Makes the subject of a report from a pilot, which supplies its rates and its other inputs."""

from typing import Any

import numpy as np
import xarray as xr

from .._arguments.pilot_counts import counts_at, levels_of, score_of
from .._errors import InputError
from .._questions.after_pilot import assured_size, sizes_after_pilot, with_posteriors
from .._recorded import file_notes_of, settings_of
from .._studies.known import kind_of
from .._terminal.pilot import cutoff_name
from .._vocabulary.inputs import INPUTS, inputs_of
from .._words.phrases import DAYS, TimeWords, days_in, number_and_unit, scalars
from .subject import Piloted, Subject, only_for

_SAME_HORIZON = 0.02  # a relative difference that lets 30 days be a month, and 52 weeks a year


def _horizon_of(pilot: xr.Dataset) -> tuple[float | None, str]:
    """Return a pilot's horizon, if any, and the unit that its times have or are named for."""
    column = str(pilot.attrs.get("time_unit") or pilot.attrs.get("time", "")).lower()
    units = (unit for unit in DAYS if unit in column)
    return settings_of(pilot).get("horizon"), next(units, "time units")


def _refuse_another_horizon(time: float, unit: str, stated: tuple[float, str | None]) -> None:
    """Refuse a `stated` number and unit that cannot be the pilot's horizon, `time` in `unit`."""
    number, own_unit = stated
    days = days_in(own_unit)
    equals = [time]
    if days is not None:
        equals = [time * each / days for name, each in DAYS.items() if unit in (name, "time units")]
    if not np.isclose(equals, number, rtol=_SAME_HORIZON).any():
        raise InputError(
            f"the pilot's rates are those by {time:g} {unit}, and do not hold at the horizon "
            f"{number:g} {own_unit or 'that was given'}: leave it out, or run the pilot with it"
        )


def _converted(time: float, unit: str, wanted: str | None) -> float:
    """Convert a pilot's `time` from its `unit` to the one that is `wanted`.

    The time is unchanged if no unit is wanted, or if the pilot's own is not known.
    """
    if wanted is None or unit not in DAYS:
        return time
    days = days_in(wanted)
    if days is None:
        raise InputError(f"the pilot's times are in {unit}: unit must be one of {', '.join(DAYS)}")
    return time * DAYS[unit] / days


def _assured_size(subject: Subject, classes: tuple[float, float], is_known: bool) -> float:
    """Return the size that allows for the pilot's uncertainty; NaN if there is none.

    `classes` are its patients with the event and without. `is_known` is said of the prevalence.
    """
    study = subject.study
    design = subject.design
    if study.terms.has_pilot and not study.sampling.is_sample:
        design["n"] = subject.row[study.terms.formula_size]
        return sizes_after_pilot(study, design, classes, is_known)["recommended_n"]
    if "horizon" not in design or not subject.needed > 0:
        return np.nan
    uncertain = with_posteriors(design, classes, is_known)
    return assured_size(study, uncertain, subject.needed, subject.needed)


def _source(pilot: xr.Dataset, cutoff: float, is_corrected: bool) -> str:
    """Write the sentence that says where the report's Se and Sp come from."""
    facts = pilot.attrs
    comparison = facts["positive"].split()[1]
    text = (
        "Sensitivity and specificity are the "
        f"{'bootstrap-corrected' if is_corrected else 'observed'} ones of a pilot of "
        f"{facts['patients']:,} patients, where {facts['score']} {comparison} "
        f"{cutoff_name(pilot, cutoff)} is positive"
    )
    time, unit = _horizon_of(pilot)
    if time:
        text += f" and the horizon is {time:g} {unit}"
    return f"{text}."


def _inherited(
    pilot: xr.Dataset, inputs: dict[str, Any], times: TimeWords
) -> tuple[dict[str, Any], TimeWords]:
    """Return the pilot's inputs that suit the study in `inputs`, and the words for its times."""
    function = kind_of(inputs).terms.function
    inherited = {
        name: value
        for name, value in only_for(function, scalars(pilot)).items()
        if value != INPUTS[name].default
    }
    if "estimand" not in inputs_of(function):
        inherited.pop("analysis", None)  # the pilot's is that of a table
    time, unit = _horizon_of(pilot)
    has_accrual = "accrual_time" in inputs or "accrual_rate" in inputs
    if has_accrual:
        inherited.pop("censoring", None)  # the schedule says who is censored
    if not time:
        return inherited, times
    stated = number_and_unit(times.horizon or "")
    if stated:
        _refuse_another_horizon(time, unit, stated)
    if has_accrual and "horizon" in inputs_of(function) and "horizon" not in inputs:
        inherited["horizon"] = _converted(time, unit, times.unit)
    return inherited, TimeWords(times.horizon or f"{time:g} {unit}", times.unit or unit)


def from_pilot(
    inputs: dict[str, Any], times: TimeWords, pilot: xr.Dataset, cutoff: float | str | None
) -> Subject:
    """Size the study in `inputs` with a pilot's rates at `cutoff`, or at its recommended one.

    At the recommended cutoff the rates are bootstrap-corrected.
    """
    if "estimand" in pilot.dims:
        pilot = pilot.sel(estimand=inputs.get("estimand", pilot["estimand"].values[0]))
    recommended = float(pilot["recommended_cutoff"])
    if cutoff is None and np.isnan(recommended):
        raise InputError("this pilot recommends no cutoff: give --cutoff")
    score = recommended if cutoff is None else score_of(levels_of(pilot), cutoff)
    counts = counts_at(pilot, score)
    classes = counts["tp"] + counts["fn"], counts["fp"] + counts["tn"]
    is_corrected = not np.isnan(recommended) and counts == counts_at(pilot, recommended)
    if is_corrected:
        rates = {"se": float(pilot["corrected_se"]), "sp": float(pilot["corrected_sp"])}
        doubts = []
    else:
        rates = {"se": counts["tp"] / classes[0], "sp": counts["tn"] / classes[1]}
        doubts = ["If this cutoff was chosen on the pilot, its Se and Sp are optimistic."]
    doubts += [f"In the pilot's file: {note}." for note in file_notes_of(pilot)]
    inherited, times = _inherited(pilot, inputs, times)
    is_prevalence_known = "prevalence" in inputs or "prevalence" in counts
    prevalence = counts.get("prevalence", classes[0] / sum(classes))
    subject = Subject({**inherited, "prevalence": prevalence, **inputs, **rates}, times)
    size = _assured_size(subject, classes, is_prevalence_known)
    source = _source(pilot, score, is_corrected)
    subject.allow_for(Piloted(source, classes, is_prevalence_known, size, doubts))
    return subject
