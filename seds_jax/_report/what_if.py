"""Tabulates whether a study keeps its power if its rates are somewhat off, and what size would."""

import numpy as np
import xarray as xr

from .._cube.export import rows_of
from .._studies.sentences import power_of, rounded_up
from .._vocabulary.inputs import INPUTS
from .._words.layout import number, rate_percent, rounded_percent
from .._words.phrases import Row, has
from .subject import Subject, with_odds

# How far off the rates are taken to be. Each number is a judgement.
_RATE_FALL = 0.05  # Se and Sp fall by this,
_RATE_ODDS = 1.5  # or their odds by this factor, whichever is less
_PREVALENCE_ODDS = 1.25  # the odds of the outcome fall, and rise, by this factor
_ADVANTAGE_LOST = 1 / 4  # in a comparison, the new test loses this share of its advantage instead
# The variables that `_verdict` reads. Asking for no others spares some simulations.
_READ = (
    *("n_verified", "n_refined", "n_epv", "effect"),
    *("exact_power", "empirical_power", "formula_power"),
)


def _as_written(rate: float) -> float:
    """Round a rate to the percentage that the table shows for it."""
    return float(rate_percent(rate).removesuffix("%")) / 100


def _lowered(row: Row, advantages: dict[str, float]) -> dict[str, float]:
    """Return a worse test's Se and Sp; or, in a comparison, the measures that have `advantages`."""
    if advantages:
        return {
            name: _as_written(row[name] - _ADVANTAGE_LOST * advantage)
            for name, advantage in advantages.items()
        }
    return {
        rate: _as_written(max(row[rate] - _RATE_FALL, with_odds(row[rate], 1 / _RATE_ODDS)))
        for rate in ("se", "sp")
    }


def _changes(row: Row, lower: dict[str, float]) -> dict[str, dict[str, float]]:
    """Return the inputs that each line of the table changes, by the line's heading."""
    rarer = _as_written(with_odds(row["prevalence"], 1 / _PREVALENCE_ODDS))
    commoner = _as_written(with_odds(row["prevalence"], _PREVALENCE_ODDS))
    changes: dict[str, dict[str, float]] = {"As assumed": {}}
    for name, value in (*lower.items(), ("prevalence", rarer), ("prevalence", commoner)):
        changes[f"{INPUTS[name].long_name} {rate_percent(value)}"] = {name: value}
    changes["All three lower" if len(lower) > 1 else "Both lower"] = {**lower, "prevalence": rarer}
    return changes


def _verdict(subject: Subject, row: Row, n: float) -> list[str]:
    """Word the power of `n` patients under one row's assumptions, and whether it is enough."""
    size = subject.study.terms.size_to_plan_with(row)
    power, is_true_power = power_of(row)
    if row["status"] == "out_of_range":
        return ["-", "These assumptions cannot all hold"]
    if not size > 0 or row.get("effect", np.inf) < row.get("null", 0):
        return ["-", "No, and no size would"]
    power_text = rounded_percent(power)
    if not is_true_power:
        power_text += " (formula)"
    if power >= row["power"]:
        verdict = "Yes"
        if n < row.get("n_epv", 0):
            verdict += f", with under {row['min_events']:g} events"
    elif (cases := subject.words.cases_awaited(row, size)) is not None:
        verdict = f"No: wait for {number(cases)} cases"
    elif size <= n:
        verdict = "Not quite: the power is uneven in the size"
    else:
        verdict = f"No: enrol {rounded_up(size, row['dropout'])}"
        if not has(row, "n_verified"):
            verdict += " (unverified)"
        if row["dropout"]:
            verdict += f", for {number(size)} evaluable"
    return [power_text, verdict]


def what_if(subject: Subject, row: Row, n: float) -> list[list[str]]:
    """Return the lines of the table of what becomes of `n` patients' power under other rates."""
    if "adjusted_effect" in row:  # which would not stay as it is if the rates were others
        return []
    lower = _lowered(row, subject.words.advantages(row))
    changes = _changes(row, lower)
    rates = {
        rate: xr.DataArray(
            [change.get(rate, row[rate]) for change in changes.values()], dims="case"
        )
        for rate in (*lower, "prevalence")
    }
    names = [name for name in (*_READ, subject.study.terms.formula_size) if name in subject.result]
    rows = rows_of(subject.sized(subject.same_plan(n, **rates), names))
    body = ([name, *_verdict(subject, each, n)] for name, each in zip(changes, rows, strict=True))
    cases = subject.words.cases_awaited(row, n)
    planned = number(n) if cases is None else f"{number(cases)} cases"
    return [["", f"Power with {planned}", "Does the study survive?"], *body]
