"""A pilot study's ROC and its cutoffs, for a terminal."""

import functools
import json
import math
import re
from collections.abc import Callable

import numpy as np
import xarray as xr

from .._errors import printable
from .._recorded import terms_of
from .._studies.known import kind_of
from .._studies.sentences import conditions
from .._words.layout import columns, exactly, fixed, number, percent, wrapped
from .._words.phrases import scalars

_KINDS = {
    "recommended": "recommended_cutoff",
    "empirical best": "empirical_cutoff",
    "Youden's": "youden_cutoff",
}


def cutoff_name(result: xr.Dataset, value: float) -> str:
    """As it is to be typed back. A grade that reads as a number would be taken for a score."""
    levels = json.loads(result.attrs.get("levels", "null")) or ()
    if value not in range(len(levels)):
        return exactly(value)
    grade = printable(levels[int(value)])
    return (
        f"{exactly(value)} (grade {grade})"
        if re.fullmatch(r"[-+\u2212]?[\d.]+([eE][-+]?\d+)? ?%?", grade)
        else grade
    )


def _aims(result: xr.Dataset) -> list[str]:
    return list(map(str, result["estimand"].values.flat)) if "estimand" in result else ["goals"]


def _cutoff_rows(result: xr.Dataset, estimand: int) -> list[list[str]]:
    def value(name: str, cutoff: int = 0) -> float:
        places = {"estimand": estimand, "cutoff": cutoff}
        return float(result[name].values[tuple(places[str(dim)] for dim in result[name].dims)])

    rows, kinds = [], _KINDS if result.sizes["cutoff"] > 1 else {"observed": "youden_cutoff"}
    for words, name in kinds.items():
        if math.isnan(cutoff := value(name)):
            rows.append([f"  {words}", "none", "", "", ""])
            continue
        at = int(np.searchsorted(result["cutoff"].values, cutoff))
        rates = [
            f"{value(r, at):.3f} ({value(f'{r}_low', at):.2f} to {value(f'{r}_high', at):.2f})"
            for r in ("se", "sp")
        ]
        formula = terms_of(result).formula_size
        size = number(value(formula, at)) if formula in result else ""
        rows.append([f"  {words}", cutoff_name(result, cutoff), *rates, size])
        if name == "recommended_cutoff":
            corrected = (fixed(value(f"corrected_{r}"), 3).ljust(20) for r in ("se", "sp"))
            rows.append(
                ["    bootstrap-corrected", "", *corrected, number(value("corrected_n_final"))]
            )
    return rows


def _sizes(result: xr.Dataset) -> str:
    def cells(name: str, show: Callable[[float], str] = number) -> list[str]:
        return [show(float(value)) for value in result[name].values.flat]

    limits = zip(cells("recommended_n_low"), cells("recommended_n_high"), strict=True)
    interval = [
        "-" if low in ("-", "inf") else f"{low} or more" if high == "inf" else f"{low} to {high}"
        for low, high in limits
    ]
    is_simulated = bool(result["corrected_power_mcse"].notnull().any())
    kind, decimals = "simulated" if is_simulated else "exact", functools.partial(fixed, decimals=3)
    verified = cells(
        "corrected_n_verified", lambda n: "not verified" if math.isnan(n) else number(n)
    )
    return columns(
        [
            ["", *_aims(result)],
            ["Recommended size", *cells("recommended_n")],
            ["  95% interval for the size needed", *interval],
            [
                "  at the cutoff",
                *cells("recommended_cutoff", lambda at: cutoff_name(result, at)),
            ],
            ["If the corrected Se and Sp were true", *[""] * len(interval)],
            ["  verified size", *verified],
            [
                f"  its {kind} power",
                *cells("corrected_power", decimals),
            ],
            *[["    Monte Carlo error", *cells("corrected_power_mcse", decimals)]] * is_simulated,
            [
                "  the formula's size" if "estimand" not in result else "  the paper's size",
                *cells("corrected_n_final"),
            ],
        ]
    )


def pilot_report(result: xr.Dataset) -> str:
    facts = result.attrs
    censored = facts["censored_before_horizon"]
    method = "bootstrap" if censored else "DeLong"
    competing, chosen = facts["competing_events"], result.sizes["cutoff"] > 1
    source = (
        "cumulative incidence" if competing else "Kaplan-Meier risk" if censored else "sample's"
    )
    fit = "; binormal fit {fitted_auc:.3f}, SD ratio {fitted_sd_ratio:.2f}".format_map(result)
    source = "as given" if facts["prevalence_from"] == "given" else f"the {source}"
    estimands, inputs = _aims(result), scalars(result)
    goals = ", ".join(
        f"{name} {value:g}" for name, value in inputs.items() if name.endswith("_goal")
    )
    heading = [
        f"Read {facts['rows']:,} rows: {facts['patients']:,} patients, "
        f"{facts['observed_events']:,} with the event"
        + (f", {competing:,} with a competing outcome" if competing else "")
        + (f", {censored:,} censored before the horizon" if censored else ""),
        facts["assumed"][0].upper() + facts["assumed"][1:],
        f"Test-positive means {facts['positive'].replace('score', facts['score'], 1)}",
        f"AUC {float(result.auc):.3f} (95% {method} interval {float(result.auc_low):.3f} to "
        f"{float(result.auc_high):.3f}){fit if chosen else '; two values, so no fitted curve'}",
        f"Sizes are for prevalence {float(result.prevalence):.4g} ({source})",
        f"Exact tests of {goals} at the one-sided level {inputs['alpha'] / inputs['sides']:g}, "
        f"for {percent(inputs['power'])} power"
        if goals
        else conditions(kind_of(inputs).chosen(inputs).sampling, inputs, estimands),
    ]
    rows = [["", "Cutoff", "Se (95% CI)", "Sp (95% CI)", "By formula" if goals else "Paper's size"]]
    for position, estimand in enumerate(estimands):
        rows += [[estimand, "", "", "", ""], *_cutoff_rows(result, position)]
    advice = (
        "Plan with the recommended size: its true power is on target on average over what this "
        "pilot leaves uncertain."
    ) + chosen * (
        " The recommended cutoff has the best "
        f"{json.loads(facts['settings'])['objective']} on the fitted curve; the other two chase "
        "this sample's noise, so their sizes are optimistic."
    )
    parts = ["\n".join(map(wrapped, heading)), _sizes(result), columns(rows), wrapped(advice)]
    return "\n\n".join(
        parts if np.isfinite(result["recommended_cutoff"].values).any() else parts[::2]
    )
