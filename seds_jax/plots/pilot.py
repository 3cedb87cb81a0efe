"""A pilot's ROC with its binormal fit, and the study size against the cutoff."""

import json

import numpy as np

from .._cube.slicing import thinned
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

_MOST_POINTS = 3000


def pilot(request: Request) -> np.ndarray:
    need(request.result, "pilot", "fitted_se", "recommended_cutoff")
    result = thinned(request.result, _MOST_POINTS, "cutoff").compute()
    facts = result.attrs
    name = request.variable or headline([n for n in result if result[n].dims == result.status.dims])
    title = literal(f"{facts['patients']:,} patients; positive if {facts['positive']}")
    axes = make_axes(request, 1, 2, title)
    roc, sizes = axes[0]
    order = slice(None, None, 1 if ">=" in facts["positive"] else -1)
    for prefix, kind, dash in (("", "Observed", "-"), ("fitted_", "Binormal fit", "--")):
        x, y = 1 - result[f"{prefix}sp"].values[order], result[f"{prefix}se"].values[order]
        entry = f"{kind}, AUC {float(result[f'{prefix}auc']):.3f}"
        if np.isfinite(x).any():
            start = [1] * (
                x.size == 1
            )  # a two-valued test lacks the cutoff that calls all positive
            roc.plot(
                [*start, *x, 0], [*start, *y, 0], dash, color="0.15", linewidth=1.2, label=entry
            )
    roc.plot([0, 1], [0, 1], color="0.7", linewidth=0.8)
    roc.set(xlim=(-0.02, 1), ylim=(0, 1.02), **ROC_LABELS)
    for part, entry, colour in series(result, "estimand" if "estimand" in result.dims else None):
        dots = "o-" if result.sizes["cutoff"] <= 25 else "-"
        sizes.plot(part["cutoff"], part[name], dots, color=colour, linewidth=1.2, label=entry)
        at = 1 - part["recommended_sp"], part["recommended_se"]
        roc.plot(*at, "o", color=colour, markeredgecolor="white", markersize=8)
        sizes.axvline(float(part["recommended_cutoff"]), color=colour, linestyle=":", linewidth=1.2)
    roc.plot(
        [],
        [],
        "o:",
        color=COLOURS[0] if "estimand" not in result.dims else "0.4",
        label="Recommended cutoff",
    )
    sizes.set(xlabel=literal(f"Cutoff of {facts['score']}"), ylabel=words(result[name]))
    if levels := json.loads(facts.get("levels", "null")):
        sizes.set_xticks(range(len(levels)), map(literal, levels))
    values = result[name].values[np.isfinite(result[name].values)]
    if spans_decades(result[name]) and values.size:
        log_scale([sizes], values, 30)
    sizes.grid(alpha=0.25)
    return finish(request, axes)
