"""Draws the result of `boundary` in ROC space."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from .._errors import InputError
from .panels import (
    ROC_LABELS,
    STAR,
    Request,
    facets,
    few,
    finish,
    hold_the_rest,
    marked,
    series,
    spare_dims,
)


def region(request: Request) -> np.ndarray:
    """Shade the tests that are good enough for a study, in a colour for each study size."""
    given, sought = ("sp", "se") if "se_min" in request.result else ("se", "sp")
    if f"{sought}_min" not in request.result or given not in request.result.dims:
        raise InputError("the region picture needs a boundary along an axis of se or of sp")
    spare = spare_dims(request.result, given)
    colour = request.y or ("n" if "n" in spare else None)
    dims = [dim for dim in spare if dim != colour][:2]
    result, title = hold_the_rest(request.result, given, colour, *dims)
    for dim in (colour, *dims):
        result = few(request, result, dim, 4)
    axes, panels = facets(request, result.compute(), dims, title)
    for ax, part in panels:
        # The largest study's region holds the others, so it goes underneath them.
        for depth, (line, entry, tint) in enumerate(series(part, colour)):
            fixed, low, high = (line[n].values for n in (given, f"{sought}_min", f"{sought}_max"))
            if np.isnan(low).all() and len(panels) == 1:
                entry += " (no test is enough)"
            style: dict[str, Any] = {
                "facecolor": 0.55 + 0.45 * np.array(to_rgb(tint)),
                "edgecolor": tint,
                "zorder": 3 - depth / 10,
            }
            if given == "sp":
                ax.fill_between(1 - fixed, low, high, label=entry or "Enough", **style)
            else:
                ax.fill_betweenx(fixed, 1 - high, 1 - low, label=entry or "Enough", **style)
        ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8, linestyle="--")
        ax.set(xlim=(0, 1), ylim=(0, 1), **ROC_LABELS)
        if request.mark:
            se, sp = marked(request, "se", "sp")
            ax.plot(1 - sp, se, "*", label="Marked test", **STAR)
    chance = Line2D([], [], color="0.5", linewidth=0.8, linestyle="--", label="Chance")
    return finish(request, axes, [chance])
