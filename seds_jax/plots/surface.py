"""Draws a variable over two axes, with contours of size and of Sp, and the ridge of optima."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._cube.overlays import (
    FORMULA_SIZES,
    SIZE_LEVELS,
    contoured,
    contours,
    doubts,
    needed_for,
    ridge,
    ridge_of,
)
from .._cube.rates import with_rates
from .._cube.slicing import default_axes, is_numeric, position, thinned
from .._errors import InputError
from .._vocabulary.variables import headline, spans_decades
from .panels import (
    COLOURS,
    NO_ANSWER,
    STAR,
    Request,
    facets,
    few,
    finish,
    hold_the_rest,
    label_axes,
    marked,
    plain_log_ticks,
    spare_dims,
    words,
)

# The legend's entry for the ridge of each variable that has one.
_RIDGES = {
    "efficiency": "Most efficient operating point",
    "n_refined": "Least refined size",
    "n_verified": "Least verified size",
}
# The hatching, its colour and the legend's entry, for each doubt that may mark a cell.
_HATCHES = {
    "short": ("////", "#b00020", "The size lacks its power"),
    "unchecked": ("..", "0.35", "Power not checked"),
    "inflated": ("\\\\\\", "white", "The test exceeds its level"),
}
# These are chosen for their look.
_MOST_PIXELS = 500  # cells along each axis
_LABEL: dict[str, Any] = {"fontsize": 7, "zorder": 4}
_LABEL_SIZE = (0.17, 0.08)  # as shares of a panel's width and height
_SP_LEVELS = (0.5, 0.8, 0.95)
_OUTLINED = [patheffects.withStroke(linewidth=2.2, foreground="white")]


def _colouring(values: xr.DataArray) -> tuple[dict[str, Any], str]:
    """Return the colour scale for all panels, and which end of it is cut to leave out outliers."""
    if "flag_meanings" in values.attrs:
        count = len(values.attrs["flag_values"])
        flags = colors.ListedColormap([NO_ANSWER, *COLOURS, "#F0E442"][:count])
        return {"cmap": flags, "norm": colors.Normalize(-0.5, count - 0.5)}, "neither"
    log = spans_decades(values)
    known = values.values[np.isfinite(values.values)]
    if log:
        known = known[known > 0]
    small_is_good = values.attrs.get("units") == "patients"
    long_tail_up = values.name != "efficiency"
    if not known.size:
        known = np.ones(1)
    low, high = known.min(), known.max()
    if log and high > 30 * low:
        low, high = np.quantile(known, (0, 0.97) if long_tail_up else (0.05, 1))
    palette = colormaps["viridis_r" if small_is_good else "viridis"].with_extremes(bad=NO_ANSWER)
    norm = (colors.LogNorm if log else colors.Normalize)(low, high)
    if low > known.min():
        cut = "min"
    elif high < known.max():
        cut = "max"
    else:
        cut = "neither"
    return {"cmap": palette, "norm": norm}, cut


def _contours(
    ax: Axes, field: xr.DataArray, levels: Any, prefix: str, taken: list[np.ndarray], **style: Any
) -> bool:
    """Draw the contours that have room for their label; say whether there were any."""
    pull = 20 if prefix else -0.5  # labels of Sp go on the right, and sizes lean to the left
    found = list(contours(field, levels, _LABEL_SIZE, taken, pull))
    for text, paths, (x, y) in found:
        ax.add_collection(LineCollection(paths, **style), autolim=False)
        ax.text(x, y, prefix + text, ha="center", va="center", path_effects=_OUTLINED, **_LABEL)
    return bool(found)


def _overlays(ax: Axes, part: xr.Dataset, name: str, x: str, y: str) -> list[Any]:
    """Draw the contours, the ridge and the hatching over one panel; return the legend's entries."""

    def field(variable: str) -> xr.DataArray:
        return part[variable].broadcast_like(part[name]).transpose(y, x)

    legend: list[Any] = []
    taken: list[np.ndarray] = []
    dotted = {"colors": "white", "linestyles": ":", "linewidths": 1.1}
    on_curve = "auc" in part.coords and y in ("threshold", "se")
    if on_curve and _contours(ax, field("sp"), _SP_LEVELS, "Sp ", taken, **dotted):
        legend.append(Line2D([], [], color="0.5", linestyle=":", label="Equal specificity"))
    if merit := ridge_of(part, name, y):
        is_inflated = doubts(part, field(merit)).get("inflated", np.False_)
        across, up = ridge(field(merit).where(~is_inflated))
        if np.isfinite(up).any():
            what = _RIDGES[merit]
            ax.plot(across, up, color=COLOURS[1], linewidth=1.6, label=what, path_effects=_OUTLINED)
    for doubt, cells in doubts(part, field(name)).items():
        if cells.any():
            hatch, colour, meaning = _HATCHES[doubt]
            area = ax.contourf(
                part[x], part[y], 1.0 * cells, [0.5, 2], colors="none", hatches=[hatch]
            )
            area.set(edgecolor=colour, linewidth=0)
            ground = "0.55" if colour == "white" else "none"
            legend.append(Patch(facecolor=ground, hatch=hatch, edgecolor=colour, label=meaning))
    size = contoured(part, name)
    if size and _contours(ax, field(size), SIZE_LEVELS, "", taken, colors="0.15", linewidths=0.6):
        legend.append(Line2D([], [], color="0.15", linewidth=0.6, label=words(part[size], 60)))
    return legend


def surface(request: Request) -> np.ndarray:
    """Draw one variable in colours over two numeric dimensions, and up to two more in panels."""
    x, y = default_axes(request.result, request.x, request.y)
    if x is None or y is None or not all(is_numeric(request.result[dim]) for dim in (x, y)):
        raise InputError("a surface needs two numeric dimensions with several values each")
    name = request.variable or headline(request.result.data_vars)
    dims = sorted(spare_dims(request.result, x, y), key=lambda dim: dim not in ("estimand", "auc"))
    dims = [dim for dim in dims if request.result.sizes[dim] > 1][:2]
    result, title = hold_the_rest(request.result, x, y, *dims)
    for dim in dims:
        result = few(request, result, dim, 4 if result.sizes[dim] <= 4 else 3)
    wanted = needed_for(result, name, y)
    if "sp" in result.data_vars and "sp" not in wanted:
        wanted.append("sp")
    result = with_rates(thinned(result[wanted], _MOST_PIXELS, x, y).compute())
    colouring, cut = _colouring(result[name])
    axes, panels = facets(request, result, dims, title)
    legend = []
    for ax, part in panels:
        values = np.ma.masked_invalid(part[name].transpose(y, x).values)
        label_axes(ax, part[x], part[y])
        mesh = ax.pcolormesh(
            part[x], part[y], values, shading="nearest", rasterized=True, **colouring
        )
        ax.set(xlim=(part[x].min(), part[x].max()), ylim=(part[y].min(), part[y].max()))
        if min(values.shape) > 1:
            legend += _overlays(ax, part, name, x, y)
        if np.ma.is_masked(values):
            legend.append(Patch(facecolor=NO_ANSWER, label="No answer"))
        # A mark that names a panel's dimension belongs on that panel alone.
        is_marked_panel = all(
            position(result[dim], request.mark[dim]) == position(result[dim], part[dim].item())
            for dim in dims
            if dim in request.mark
        )
        if request.mark and is_marked_panel:
            ax.plot(*marked(request, x, y), "*", label="Marked design", **STAR)
    bar = axes.flat[0].figure.colorbar(
        mesh, ax=axes, extend=cut, label=words(result[name], 60), aspect=12 + 10 * axes.shape[0]
    )
    norm = colouring["norm"]
    if "flag_meanings" in result[name].attrs:
        meanings = result[name].attrs["flag_meanings"].split()
        bar.set_ticks(range(len(meanings)), labels=[m.replace("_", " ") for m in meanings])
    elif isinstance(norm, colors.LogNorm):
        plain_log_ticks(bar.ax.yaxis, norm.vmin or 1, norm.vmax or 1)
    if name in FORMULA_SIZES and "short" not in doubts(result, result[name]):
        legend.append(Patch(visible=False, label="Sizes are the formula's, and unverified"))
    return finish(request, axes, legend)
