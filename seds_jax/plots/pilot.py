"""Draws the result of `pilot`."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._cube.rates import with_rates
from .._cube.slicing import thinned
from .._vocabulary.flags import LARGE_TIE, MOST_GRADES
from .._vocabulary.variables import headline, spans_decades
from .panels import (
    COLOURS,
    ROC_LABELS,
    Request,
    finish,
    literal,
    log_scale,
    make_axes,
    need,
    series,
    words,
)

_MOST_CUTOFFS = 3000  # that are drawn; a judgement


def _fitted_curve(roc: Any, result: xr.Dataset) -> None:
    """Draw a pilot's binormal fit, and shade any stretch where a large tie leaves no cutoff."""
    curve = {name: float(result[f"fitted_{name}"]) for name in ("auc", "sd_ratio")}
    rates = with_rates(xr.Dataset(coords={"threshold": np.linspace(-6, 12, 600), **curve}))
    entry = f"Binormal fit, AUC {curve['auc']:.3f}"
    x = [1, *(1 - rates["sp"].values), 0]
    y = [1, *rates["se"].values, 0]
    roc.plot(x, y, "--", color="0.15", linewidth=1.2, label=entry)
    positives = np.append((result["tp"] + result["fp"]).values, 0)
    shares = -np.diff(positives) / positives[0]
    tie = shares.argmax()
    if shares.size > MOST_GRADES and shares[tie] >= LARGE_TIE:
        ends = 1 - np.append(result["sp"].values, 1)[tie : tie + 2]
        roc.axvspan(*ends, color="0.92", zorder=0, label="Tied scores: no data for the fit")


def pilot(request: Request) -> np.ndarray:
    """Draw a pilot's ROC curve with its binormal fit, beside the study size against the cutoff."""
    need(request.result, "pilot", "fitted_se", "recommended_cutoff")
    result = thinned(request.result, _MOST_CUTOFFS, "cutoff").compute()
    facts = result.attrs
    name = request.variable or headline([n for n in result if result[n].dims == result.status.dims])
    title = literal(f"{facts['patients']:,} patients; positive if {facts['positive']}")
    axes = make_axes(request, 1, 2, title)
    roc, sizes = axes[0]
    order = slice(None, None, 1 if ">=" in facts["positive"] else -1)
    x = 1 - result["sp"].values[order]
    y = result["se"].values[order]
    start = [1] if x.size == 1 else []  # a two-valued test lacks the cutoff that calls all positive
    entry = f"Observed, AUC {float(result['auc']):.3f}"
    roc.plot([*start, *x, 0], [*start, *y, 0], color="0.15", linewidth=1.2, label=entry)
    if np.isfinite(result["fitted_auc"]):
        _fitted_curve(roc, request.result.isel(cutoff=order))
    roc.plot([0, 1], [0, 1], color="0.7", linewidth=0.8)
    roc.set(xlim=(-0.02, 1), ylim=(0, 1.02), **ROC_LABELS)
    for part, entry, colour in series(result, "estimand" if "estimand" in result.dims else None):
        dots = "o-" if result.sizes["cutoff"] <= 25 else "-"
        sizes.plot(part["cutoff"], part[name], dots, color=colour, linewidth=1.2, label=entry)
        at = 1 - part["recommended_sp"], part["recommended_se"]
        roc.plot(*at, "o", color=colour, markeredgecolor="white", markersize=8)
        sizes.axvline(float(part["recommended_cutoff"]), color=colour, linestyle=":", linewidth=1.2)
    ink = "0.4" if "estimand" in result.dims else COLOURS[0]
    roc.plot([], [], "o:", color=ink, label="Recommended cutoff")
    sizes.set(xlabel=literal(f"Cutoff of {facts['score']}"), ylabel=words(result[name]))
    if levels := json.loads(facts.get("levels", "null")):
        sizes.set_xticks(range(len(levels)), map(literal, levels))
    values = result[name].values[np.isfinite(result[name].values)]
    if spans_decades(result[name]) and values.size:
        log_scale([sizes], values, 30)
    sizes.grid(alpha=0.25)
    return finish(request, axes)
