"""Does the study survive if its assumptions are somewhat off, and if not, what would?"""

import numpy as np
import xarray as xr

from .._cube.export import rows_of
from .._studies.sentences import power_of, rounded_up
from .._vocabulary.inputs import INPUTS
from .._words.layout import number, rate_percent, rounded_percent
from .._words.phrases import Row, has
from .subject import Subject

# Se and Sp fall by five points, or by less where that would change their odds by over a half.
_MOST_POINTS, _RATE_ODDS = 0.05, 1.5
_PREVALENCE_ODDS = 1.25
# The variables that `_verdict` reads. Asking for no others spares some simulations.
_READ = (
    *("n_verified", "n_refined", "n_epv", "effect"),
    *("exact_power", "empirical_power", "formula_power"),
)
_LOST = 1 / 4  # of an advantage over another test


def _as_written(rate: float) -> float:
    return float(rate_percent(rate).removesuffix("%")) / 100


def _with_odds(rate: float, factor: float) -> float:
    return rate * factor / (1 - rate + rate * factor)


def _lowered(row: Row, advantages: dict[str, float]) -> dict[str, float]:
    if advantages:
        return {name: _as_written(row[name] - _LOST * each) for name, each in advantages.items()}
    return {
        rate: _as_written(max(row[rate] - _MOST_POINTS, _with_odds(row[rate], 1 / _RATE_ODDS)))
        for rate in ("se", "sp")
    }


def _changes(row: Row, lower: dict[str, float]) -> dict[str, dict[str, float]]:
    rarer, commoner = (
        _as_written(_with_odds(row["prevalence"], _PREVALENCE_ODDS**way)) for way in (-1, 1)
    )
    return {
        "As assumed": {},
        **{f"{INPUTS[n].long_name} {rate_percent(v)}": {n: v} for n, v in lower.items()},
        f"Prevalence {rate_percent(rarer)}": {"prevalence": rarer},
        f"Prevalence {rate_percent(commoner)}": {"prevalence": commoner},
        "All three lower" if len(lower) > 1 else "Both lower": {**lower, "prevalence": rarer},
    }


def _verdict(subject: Subject, row: Row, n: float) -> list[str]:
    size, is_verified = subject.study.terms.size_to_plan_with(row), has(row, "n_verified")
    power, truly = power_of(row)
    if row["status"] == "out_of_range":
        return ["-", "These assumptions cannot all hold"]
    if not size > 0 or row.get("effect", np.inf) < row.get("null", 0):
        return ["-", "No, and no size would"]
    said = rounded_percent(power) + " (formula)" * (not truly)
    if power >= row["power"]:
        floor = f", with under {row['min_events']:g} events" if n < row.get("n_epv", 0) else ""
        return [said, f"Yes{floor}"]
    if size <= n:
        return [said, "Not quite: the power is uneven in the size"]
    enrolled = f"enrol {rounded_up(size, row['dropout'])}{' (unverified)' * (not is_verified)}"
    return [said, f"No: {enrolled}" + f", for {number(size)} evaluable" * bool(row["dropout"])]


def what_if(subject: Subject, row: Row, n: float) -> list[list[str]]:
    if "adjusted_effect" in row:  # which would not stay as it is if the rates were others
        return []
    changes = _changes(row, lower := _lowered(row, subject.words.advantages(row)))
    rates = {
        rate: xr.DataArray(
            [change.get(rate, row[rate]) for change in changes.values()], dims="case"
        )
        for rate in (*lower, "prevalence")
    }
    names = [name for name in (*_READ, subject.study.terms.formula_size) if name in subject.result]
    rows = rows_of(subject.sized(subject.at(row, n=n, **rates), names))
    body = ([name, *_verdict(subject, each, n)] for name, each in zip(changes, rows, strict=True))
    return [["", f"Power with {number(n)}", "Does the study survive?"], *body]
