"""Which studies a report's inputs ask for: one aim, several estimands, or one plan."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._arguments.choices import estimand_named, listed
from .._arguments.combinations import null_of_ratio
from .._arguments.reference_standard import PILOT_IS_APPARENT
from .._errors import InputError
from .._studies.goals.terms import goals_in
from .._studies.known_terms import every_terms_chosen_by
from .._vocabulary.inputs import CLUSTERS, INFLATING, REFERENCE, TIMED_ANALYSES, inputs_of
from .._words.phrases import Row, scalars
from ..core.estimands import BUILT_IN
from .from_pilot import from_pilot
from .plan import share_one_size
from .subject import Subject, only_for

# Every aim of one plan must allow for these.
_OF_THE_PATIENTS = ("sampling", "controls_per_case", "censoring", *CLUSTERS, *REFERENCE)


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
        yield Subject(own, horizon) if pilot is None else from_pilot(own, horizon, pilot, cutoff)


def functions_for(inputs: Row) -> list[str]:
    """Goals may go with one other kind of study."""
    marked = [terms.function for terms in every_terms_chosen_by(inputs) if terms.has_report]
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
    if functions[1:] and (unfit := inputs.keys() & {*INFLATING, "auc_old"}):
        raise InputError(
            f"no method gives the chance that goals and an aim with {min(unfit)} both succeed: "
            "write a report on each"
        )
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


def _led_by(pilot: xr.Dataset, estimands: Any) -> xr.Dataset:
    """The pilot with these estimands first. An aim with no estimand takes the first's cutoff."""
    if estimands is None:
        return pilot
    named = [estimand_named(each).name for each in listed("estimand", estimands)]
    order = np.argsort([name not in named for name in pilot["estimand"].values], kind="stable")
    return pilot.isel(estimand=order)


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
    if pilot is not None and "estimand" in pilot.dims and functions[1:]:
        pilot = _led_by(pilot, "logHR" if "survival" in functions else inputs.get("estimand"))
    subjects: list[Subject] = []
    for function in functions:
        subjects += _subjects_for(function, only_for(function, inputs), horizon, pilot, cutoff)
    if len(functions) > 1:
        share_one_size(subjects)
    return subjects
