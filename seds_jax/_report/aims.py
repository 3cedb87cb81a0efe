"""Turns a report's inputs into its subjects: one aim, several estimands, or one plan's aims."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .._arguments.choices import estimand_named, listed
from .._arguments.combinations import null_of_ratio
from .._arguments.reference_standard import PILOT_IS_APPARENT
from .._errors import InputError
from .._studies.goals.screening import SCREENING_INPUTS
from .._studies.goals.terms import goals_in
from .._studies.known_terms import every_terms_chosen_by
from .._vocabulary.inputs import CLUSTERS, INFLATING, REFERENCE, TIMED_ANALYSES, inputs_of
from .._words.phrases import Row, TimeWords, scalars
from ..core.estimands import BUILT_IN
from .from_pilot import from_pilot
from .plan import share_one_size
from .subject import Subject, only_for

# Every aim of one plan must allow for these.
_OF_THE_PATIENTS = ("sampling", "controls_per_case", "censoring", *CLUSTERS, *REFERENCE)


def _subjects_for(
    function: str,
    inputs: dict[str, Any],
    times: TimeWords,
    pilot: xr.Dataset | None,
    cutoff: float | str | None,
) -> Iterator[Subject]:
    """Yield the subject that `function` sizes; or one for each estimand, if it takes any."""
    known = [each.name for each in BUILT_IN]
    if pilot is not None and "estimand" in pilot:
        known = pilot["estimand"].values.ravel().tolist()
    estimands: Any = [None]
    if "estimand" in inputs_of(function):
        estimands = listed("estimand", inputs.get("estimand", known))
    for estimand in estimands:
        own = dict(inputs)
        if estimand is not None:
            own["estimand"] = estimand_named(estimand).name
        if "null_ratio" in own:
            null = null_of_ratio(own.pop("null_ratio"), estimand or "logHR", has_null="null" in own)
            own["null"] = float(null)
        if "estimand" in own and own["estimand"] not in known:
            raise InputError(f"the pilot has no {own['estimand']}: it has {', '.join(known)}")
        yield Subject(own, times) if pilot is None else from_pilot(own, times, pilot, cutoff)


def functions_for(inputs: Row, *, has_horizon: bool) -> list[str]:
    """Name the functions that size the aims in these inputs. Goals may go with one other aim."""
    chosen = [terms.function for terms in every_terms_chosen_by(inputs) if terms.has_report]
    # For these an accrual rate only gives the time, and is no aim.
    is_timed_only = "compare" in chosen or not inputs.keys().isdisjoint(SCREENING_INPUTS)
    if is_timed_only or ("goals" in chosen and not has_horizon and "accrual_time" not in inputs):
        chosen = [function for function in chosen if function != "survival"]
    if str(inputs.get("analysis")) in TIMED_ANALYSES or "survival" in chosen:
        return ["goals", "survival"] if "goals" in chosen else ["survival"]
    return chosen or ["design"]


def _check(inputs: Row, functions: list[str], pilot: xr.Dataset | None, cutoff: Any) -> None:
    """Refuse inputs that do not describe one design for these functions, or do not suit a pilot."""
    for name, value in inputs.items():
        lacking = [function for function in functions if name not in inputs_of(function)]
        if lacking and (lacking == functions or name in _OF_THE_PATIENTS):
            raise InputError(f"a report on {' and '.join(lacking)} takes no {name}")
        if name != "estimand" and np.ndim(value):
            raise InputError(f"a report describes one design: give {name} a single value")
    unfit = inputs.keys() & {*INFLATING, "auc_old", *SCREENING_INPUTS}
    if len(functions) > 1 and unfit:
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
    if pilot is not None and inputs.keys() & set(SCREENING_INPUTS):
        raise InputError("no method allows for a pilot's uncertainty in a screening study")
    if pilot is not None and inputs.keys() & set(REFERENCE):
        raise InputError(PILOT_IS_APPARENT)


def _led_by(pilot: xr.Dataset, estimands: Any) -> xr.Dataset:
    """Put these estimands first in a pilot. An aim with no estimand takes the first's cutoff."""
    if estimands is None:
        return pilot
    named = [estimand_named(each).name for each in listed("estimand", estimands)]
    order = np.argsort([name not in named for name in pilot["estimand"].values], kind="stable")
    return pilot.isel(estimand=order)


def subjects_of(
    inputs: dict[str, Any],
    times: TimeWords,
    pilot: xr.Dataset | None,
    cutoff: float | str | None,
) -> list[Subject]:
    """Size each aim in a report's inputs. Aims of several kinds are one plan, with one size."""
    if pilot is not None and not goals_in(inputs):
        goals = {name: value for name, value in scalars(pilot).items() if name.endswith("_goal")}
        inputs = goals | inputs
    has_horizon = "horizon" in inputs or (pilot is not None and bool(pilot.attrs.get("time")))
    functions = functions_for(inputs, has_horizon=has_horizon)
    if "survival" in functions and "estimand" in inputs:
        inputs = dict(inputs)
        if estimand_named(inputs.pop("estimand")).name != "logHR":
            raise InputError("a time-to-event analysis is of logHR, and of no other estimand")
    _check(inputs, functions, pilot, cutoff)
    if "survival" in functions and not inputs.keys() & {"accrual_time", "accrual_rate"}:
        raise InputError("a time-to-event analysis needs accrual_time or accrual_rate")
    if pilot is not None and "estimand" in pilot.dims and len(functions) > 1:
        pilot = _led_by(pilot, "logHR" if "survival" in functions else inputs.get("estimand"))
    subjects: list[Subject] = []
    for function in functions:
        subjects += _subjects_for(function, only_for(function, inputs), times, pilot, cutoff)
    if len(functions) > 1:
        share_one_size(subjects)
    return subjects
