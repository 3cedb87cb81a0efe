"""A pilot study's ROC and its cutoffs, for a terminal."""

import json
import math

import xarray as xr

from .layout import columns, fixed, number, wrapped
from .wording import the_test


def _cutoff_rows(one: xr.Dataset) -> list[list[str]]:
    rows = []
    for words, name in (
        ("recommended", "recommended_cutoff"),
        ("empirical best", "empirical_cutoff"),
        ("Youden's", "youden_cutoff"),
    ):
        if math.isnan(cutoff := float(one[name])):
            rows.append([f"  {words}", "none", "", "", ""])
            continue
        at = one.sel(cutoff=cutoff)
        rates = [
            f"{float(at[r]):.3f} ({float(at[f'{r}_low']):.2f} to {float(at[f'{r}_high']):.2f})"
            for r in ("se", "sp")
        ]
        size = number(float(at["n_final"])) if "n_final" in at else ""
        rows.append([f"  {words}", f"{cutoff:.15g}", *rates, size])
        if name == "recommended_cutoff":
            corrected = (fixed(float(one[f"corrected_{r}"]), 3).ljust(20) for r in ("se", "sp"))
            rows.append(
                ["    bootstrap-corrected", "", *corrected, number(float(one.corrected_n_final))]
            )
    return rows


def pilot_report(result: xr.Dataset) -> str:
    facts = result.attrs
    censored = facts["censored_before_horizon"]
    method = "bootstrap" if censored else "DeLong"
    source = "Kaplan-Meier risk" if censored else "sample's"
    source = "as given" if facts["prevalence_from"] == "given" else f"the {source}"
    test = the_test({name: float(result[name]) for name in ("alpha", "sides")})
    heading = [
        f"{facts['patients']:,} patients, {facts['observed_events']:,} with the event"
        + (f", {censored:,} censored before the horizon" if censored else ""),
        f"Test-positive means {facts['positive'].replace('score', facts['score'], 1)}",
        f"AUC {float(result.auc):.3f} (95% {method} interval {float(result.auc_low):.3f} to "
        f"{float(result.auc_high):.3f}); binormal fit {float(result.fitted_auc):.3f}, "
        f"SD ratio {float(result.fitted_sd_ratio):.2f}",
        f"Sizes are for prevalence {float(result.prevalence):.4g} ({source}), "
        f"power {float(result.power):g}, {test}",
    ]
    rows = [["", "Cutoff", "Se (95% CI)", "Sp (95% CI)", "Patients"]]
    each = result if "estimand" in result.dims else result.expand_dims("estimand")
    for estimand in each.estimand.values:
        rows += [[str(estimand), "", "", "", ""], *_cutoff_rows(each.sel(estimand=estimand))]
    advice = (
        f"Plan with the bootstrap-corrected size. The recommended cutoff has the best "
        f"{json.loads(facts['settings'])['objective']} on the fitted curve; the other two chase "
        "this sample's noise, so their sizes are optimistic."
    )
    return "\n".join([*map(wrapped, heading), "", columns(rows), "", wrapped(advice)])
