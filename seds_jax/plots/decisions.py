"""Draws what helps to choose a test: the best one for each budget, and its net benefit."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import pyplot

from .._cube.slicing import thinned
from .._recorded import settings_of
from .curves import MOST_LINES, draw_lines, shade_gaps
from .panels import (
    Request,
    few,
    finish,
    hold_the_rest,
    label_axes,
    make_axes,
    named,
    need,
    series,
    spare_dims,
)

# These are chosen for their look.
_MOST_POINTS = 2000  # along one line
_NO_TEST = "0.35"  # the grey of acting on all, or on none
_ROOM_BELOW_ZERO = 0.15  # as a share of the greatest net benefit


def _objective_of(request: Request) -> str:
    """Name the variable that a result of `optimize` has made best, or else one that it has."""
    result = request.result
    names = (request.variable, settings_of(result).get("objective"), "objective_value", "se")
    return next((str(name) for name in names if name in result), "threshold")


def frontier(request: Request) -> np.ndarray:
    """Draw the objective against the budget of patients, above the Se and Sp that give it."""
    name = _objective_of(request)
    need(request.result, "frontier", "max_enrol", name, "se", "sp")
    if "max_enrol" not in request.result.dims:
        return draw_lines(request, [name], x="max_enrol")  # which says that it is no dimension
    spare = [d for d in spare_dims(request.result, "max_enrol") if request.result.sizes[d] > 1]
    colour = request.y or next(iter(sorted(spare, key=lambda dim: dim == "estimand")), None)
    result, title = hold_the_rest(request.result, "max_enrol", colour)
    if "estimand" in result.coords and not result["estimand"].ndim:
        title = ", ".join(filter(None, [named(result["estimand"]), title]))
    result = few(request, result[list(dict.fromkeys([name, "se", "sp"]))], colour, MOST_LINES)
    result = thinned(result, _MOST_POINTS, "max_enrol").compute()
    budget = result["max_enrol"]
    axes = make_axes(request, 2, 1, title, sharex=True)
    above, below = axes.flat
    dots: dict[str, Any] = {"marker": "o", "markersize": 4} if budget.size <= 25 else {}
    for line, entry, tint in series(result, colour):
        above.plot(budget, line[name], color=tint, label=entry, **dots)
        below.plot(budget, line["se"], color=tint, **dots)
        below.plot(budget, line["sp"], color=tint, linestyle="--", **dots)
    for words, dash in (("Sensitivity", "-"), ("Specificity", "--")):
        below.plot([], [], color="0.2", linestyle=dash, label=words)
    is_answered = result["se"].notnull()
    for ax, array in ((above, result[name]), (below, result["se"])):
        shade_gaps(ax, budget.values, ~(is_answered.any(colour) if colour else is_answered).values)
        label_axes(ax, budget, array)
        ax.grid(alpha=0.25)
    if name == "net_benefit":
        above.axhline(0, color=_NO_TEST, linestyle=":", label="Acting on none")
    below.set_ylabel("Se and Sp of the best test")
    return finish(request, axes)


def decision(request: Request) -> np.ndarray:
    """Draw the net benefit against the risk threshold, beside acting on all and on none."""
    result = request.result
    need(result, "decision", "risk_threshold", "net_benefit")
    if "estimand" in result.dims and result.attrs.get("function") != "optimize":
        result = result.isel(estimand=0, drop=True)  # a given test has the same benefit for each
    risk = next(n for n in ("source_prevalence", "worst_prevalence", "prevalence") if n in result)
    threshold = result["risk_threshold"]
    of_all = ((result[risk] - threshold) / (1 - threshold)).broadcast_like(result["status"])
    result = result.assign(
        of_all=of_all.assign_attrs(long_name="Acting on all"),
        of_none=(0 * of_all).assign_attrs(long_name="Acting on none"),
    )
    names = ["net_benefit", "of_all", "of_none"]
    axes = draw_lines(replace(request, result=result), names, "Net benefit", x="risk_threshold")
    for ax in axes.flat:
        for references in (ax.lines[1::3], ax.lines[2::3]):
            if np.ptp([line.get_ydata() for line in references], axis=0).max() == 0:
                pyplot.setp(references, color=_NO_TEST, marker="")
    drawn = np.concatenate([line.get_ydata() for ax in axes.flat for line in ax.lines])
    top = np.nanmax(drawn, initial=1e-3)
    axes.flat[0].set_ylim(-_ROOM_BELOW_ZERO * top, 1.05 * top)
    return axes
