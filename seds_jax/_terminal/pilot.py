"""Lays out the result of `pilot` for a terminal: its ROC curve, its cutoffs and their sizes."""

import functools
import math
import re
from collections.abc import Callable

import numpy as np
import xarray as xr

from .._arguments.pilot_counts import levels_of
from .._errors import printable
from .._recorded import settings_of, terms_of
from .._studies.known import kind_of
from .._studies.sentences import conditions
from .._words.layout import columns, exactly, fixed, number, percent, wrapped
from .._words.phrases import scalars

# The cutoffs that the table shows: each one's heading, and the variable that holds it.
_CUTOFFS = {
    "recommended": "recommended_cutoff",
    "empirical best": "empirical_cutoff",
    "Youden's": "youden_cutoff",
}


def cutoff_name(result: xr.Dataset, value: float) -> str:
    """Write one of a pilot's cutoffs as it is to be typed back: as its score, or its grade."""
    levels = levels_of(result) or ()
    if value not in range(len(levels)):
        return exactly(value)
    grade = printable(levels[int(value)])
    if re.fullmatch(r"[-+\u2212]?[\d.]+([eE][-+]?\d+)? ?%?", grade):
        return f"{exactly(value)} (grade {grade})"  # alone, it would be taken for a score
    return grade


def _aims(result: xr.Dataset) -> list[str]:
    """Name what a pilot sized its study for: each estimand, or else the goals."""
    return list(map(str, result["estimand"].values.flat)) if "estimand" in result else ["goals"]


def _cutoff_rows(result: xr.Dataset, aim: int) -> list[list[str]]:
    """Return the table's lines on the cutoffs of the aim at this position in `_aims`."""

    def value(name: str, cutoff: int = 0) -> float:
        places = {"estimand": aim, "cutoff": cutoff}
        return float(result[name].values[tuple(places[str(dim)] for dim in result[name].dims)])

    def with_interval(rate: str, cutoff: int) -> str:
        estimate, low, high = (value(f"{rate}{end}", cutoff) for end in ("", "_low", "_high"))
        return f"{estimate:.3f} ({low:.2f} to {high:.2f})"

    formula = terms_of(result).formula_size
    cutoffs = _CUTOFFS if result.sizes["cutoff"] > 1 else {"observed": "youden_cutoff"}
    rows = []
    for words, name in cutoffs.items():
        cutoff = value(name)
        if math.isnan(cutoff):
            rows.append([f"  {words}", "none", "", "", ""])
            continue
        at = int(np.searchsorted(result["cutoff"].values, cutoff))
        rates = [with_interval(rate, at) for rate in ("se", "sp")]
        size = number(value(formula, at)) if formula in result else ""
        rows.append([f"  {words}", cutoff_name(result, cutoff), *rates, size])
        if name == "recommended_cutoff":
            rates = [fixed(value(f"corrected_{rate}"), 3).ljust(20) for rate in ("se", "sp")]
            rows.append(["    bootstrap-corrected", "", *rates, number(value("corrected_n_final"))])
    return rows


def _size_interval(low: str, high: str) -> str:
    """Join the texts of the two ends of an interval for a size, either of which may be infinite."""
    if low in ("-", "inf"):
        return "-"
    return f"{low} or more" if high == "inf" else f"{low} to {high}"


def _sizes(result: xr.Dataset) -> str:
    """Lay out the table of a pilot's study sizes, with a column for each aim."""

    def cells(name: str, show: Callable[[float], str] = number) -> list[str]:
        return [show(float(value)) for value in result[name].values.flat]

    intervals = list(map(_size_interval, cells("recommended_n_low"), cells("recommended_n_high")))
    cutoffs = cells("recommended_cutoff", functools.partial(cutoff_name, result))
    verified = cells(
        "corrected_n_verified", lambda n: "not verified" if math.isnan(n) else number(n)
    )
    rows = [
        ["", *_aims(result)],
        ["Recommended size", *cells("recommended_n")],
        ["  95% interval for the size needed", *intervals],
        ["  at the cutoff", *cutoffs],
        ["If the corrected Se and Sp were true", *[""] * len(intervals)],
        ["  verified size", *verified],
    ]
    three_decimals = functools.partial(fixed, decimals=3)
    powers = cells("corrected_power", three_decimals)
    if result["corrected_power_mcse"].notnull().any():
        rows.append(["  its simulated power", *powers])
        rows.append(["    Monte Carlo error", *cells("corrected_power_mcse", three_decimals)])
    else:
        rows.append(["  its exact power", *powers])
    whose = "paper's" if "estimand" in result else "formula's"
    rows.append([f"  the {whose} size", *cells("corrected_n_final")])
    return columns(rows)


def _prevalence_source(result: xr.Dataset) -> str:
    """Say where the prevalence that a pilot's sizes assume comes from."""
    if result.attrs["prevalence_from"] == "given":
        return "as given"
    if result.attrs["competing_events"]:
        return "the cumulative incidence"
    if result.attrs["censored_before_horizon"]:
        return "the Kaplan-Meier risk"
    return "the sample's"


def _data_lines(result: xr.Dataset) -> list[str]:
    """Return the lines on a pilot's data: what was read, the AUC and the prevalence."""
    facts = result.attrs
    read = (
        f"Read {facts['rows']:,} rows: {facts['patients']:,} patients, "
        f"{facts['observed_events']:,} with the event"
    )
    if competing := facts["competing_events"]:
        read += f", {competing:,} with a competing outcome"
    if censored := facts["censored_before_horizon"]:
        read += f", {censored:,} censored before the horizon"
    method = "bootstrap" if censored else "DeLong"
    fit = "two values, so no fitted curve"
    if result.sizes["cutoff"] > 1:
        fit = "binormal fit {fitted_auc:.3f}, SD ratio {fitted_sd_ratio:.2f}".format_map(result)
    return [
        read,
        facts["assumed"][0].upper() + facts["assumed"][1:],
        f"Test-positive means {facts['positive'].replace('score', facts['score'], 1)}",
        f"AUC {float(result.auc):.3f} (95% {method} interval {float(result.auc_low):.3f} to "
        f"{float(result.auc_high):.3f}); {fit}",
        f"Sizes are for prevalence {float(result.prevalence):.4g} ({_prevalence_source(result)})",
    ]


def pilot_report(result: xr.Dataset) -> str:
    """Return the text of `seds pilot` for its result."""
    aims = _aims(result)
    inputs = scalars(result)
    goals = ", ".join(
        f"{name} {value:g}" for name, value in inputs.items() if name.endswith("_goal")
    )
    if goals:
        planned_test = (
            f"Exact tests of {goals} at the one-sided level {inputs['alpha'] / inputs['sides']:g}, "
            f"for {percent(inputs['power'])} power"
        )
    else:
        planned_test = conditions(kind_of(inputs).chosen(inputs).sampling, inputs, aims)
    heading = "\n".join(map(wrapped, [*_data_lines(result), planned_test]))
    rows = [["", "Cutoff", "Se (95% CI)", "Sp (95% CI)", "By formula" if goals else "Paper's size"]]
    for position, aim in enumerate(aims):
        rows += [[aim, "", "", "", ""], *_cutoff_rows(result, position)]
    if not np.isfinite(result["recommended_cutoff"].values).any():
        return "\n\n".join([heading, columns(rows)])
    advice = (
        "Plan with the recommended size: its true power is on target on average over what this "
        "pilot leaves uncertain."
    )
    if result.sizes["cutoff"] > 1:
        advice += (
            f" The recommended cutoff has the best {settings_of(result)['objective']} on the "
            "fitted curve; the other two chase this sample's noise, so their sizes are optimistic."
        )
    return "\n\n".join([heading, _sizes(result), columns(rows), wrapped(advice)])
