"""Draws lines: any variable along an axis, power against n, and two criteria's sizes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._cube.slicing import default_axes, is_numeric, label, thinned
from .._errors import InputError
from .._recorded import every_terms_of
from .._vocabulary.variables import headline, spans_decades
from .panels import (
    COLOURS,
    NO_ANSWER,
    Request,
    facets,
    few,
    finish,
    hold_the_rest,
    label_axes,
    literal,
    log_scale,
    need,
    series,
    spare_dims,
    words,
)

# These are chosen for their look.
MOST_LINES = 5  # in different colours, in one panel
_MOST_POINTS = 2000  # along one line
_DASHES: tuple[Any, ...] = ("-", "--", ":")


def shade_gaps(ax: Axes, x: np.ndarray, absent: np.ndarray) -> None:
    """Shade the background around each value of `x` where the answer is `absent`."""
    if absent.any():
        edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        band: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "color": NO_ANSWER,
            "linewidth": 0,
        }
        spans = np.repeat(edges, 2)[1:-1]
        ax.fill_between(spans, 0, 1, where=np.repeat(absent, 2).tolist(), label="No answer", **band)


def draw_lines(
    request: Request, names: Sequence[str], y_label: str | None = None, x: str | None = None
) -> np.ndarray:
    """Draw the named variables along `x`, each in a dash of its own.

    Another dimension is shown in colours, and up to two more in panels.
    """
    x = request.x or x or default_axes(request.result, None, request.y)[0]
    x = x or next(iter(spare_dims(request.result, "estimand", request.y)), None)
    if x is None:
        raise InputError("lines need a dimension to run along")
    default_axes(request.result, x, request.y)
    spare = [dim for dim in spare_dims(request.result, x) if request.result.sizes[dim] > 1]
    # The estimand takes the colours only if nothing else can, and one variable is drawn.
    candidates = [dim for dim in spare if dim != "estimand"]
    if not candidates and len(names) == 1:
        candidates = spare
    colour = request.y or next(iter(candidates), None)
    dims = [dim for dim in spare if dim != colour][:2]
    result, title = hold_the_rest(request.result, x, colour, *dims)
    result = few(request, result, colour, len(COLOURS) if colour == "measure" else MOST_LINES)
    for dim in dims:
        result = few(request, result, dim, 4)
    result = thinned(result[list(names)], _MOST_POINTS, x).compute()
    axes, panels = facets(request, result, dims, title)
    numeric = is_numeric(result[x])
    across = result[x].values
    if not numeric:
        across = np.array([literal(label(value)) for value in across])
    dots: dict[str, Any] = {"marker": "o", "markersize": 4} if across.size <= 25 else {}
    for ax, part in panels:
        for line, entry, tint in series(part, colour):
            for name, dash in zip(names, _DASHES, strict=False):
                style = {"color": tint, "linestyle": dash if numeric else "none", **dots}
                ax.plot(across, line[name], label=entry if name == names[0] else "", **style)
        if numeric:
            answered = part[names[0]].notnull()
            shade_gaps(ax, across, ~answered.any([d for d in answered.dims if d != x]).values)
        label_axes(ax, result[x], result[names[0]])
        ax.set_ylabel(y_label or words(result[names[0]], 26))
        ax.grid(alpha=0.25)
        if names[0].endswith("cost"):
            ax.yaxis.set_major_formatter("{x:,.10g}")
    if spans_decades(result[names[0]]):
        values = result.to_dataarray().values
        values = values[np.isfinite(values) & (values > 0)]
        if values.size and values.max() > 8 * values.min():
            log_scale(axes.flat, values, 100)
    ink = "0.2" if colour else COLOURS[0]
    key = [
        Line2D([], [], color=ink, linestyle=dash, label=words(result[name], 60))
        for name, dash in zip(names, _DASHES, strict=False)
    ]
    return finish(request, axes, key if len(names) > 1 else [])


def lines(request: Request) -> np.ndarray:
    """Draw the variable that is asked for along one axis; by default, the result's sizes."""
    result = request.result
    if request.variable is not None:
        return draw_lines(request, [request.variable])
    if "n_max" in result:
        return draw_lines(request, ["n_max", "n_min"], "Patients")
    compared = (name for terms in every_terms_of(result) for name in terms.compared_sizes)
    sizes = [name for name in dict.fromkeys(compared) if name in result]
    if len(sizes) > 1:
        return draw_lines(request, sizes, "Patients")
    return draw_lines(request, [headline(result.data_vars)])


def power(request: Request) -> np.ndarray:
    """Draw each power that a result has against n, with a line at the target."""
    powers = ("exact_power", "empirical_power", "assurance", "formula_power")
    names = [name for name in powers if name in request.result]
    if "achieved_power" in request.result and "formula_power" not in names:
        names.append("achieved_power")
    need(request.result, "power", "n", *(names or ["achieved_power"]))
    axes = draw_lines(request, names, "Assurance" if "assurance" in names else "Power", x="n")
    target = request.result["target" if "assurance" in names else "power"]
    for ax in axes.flat:
        ax.set_ylim(0, 1.02)
        if not target.ndim:
            ax.axhline(float(target), color="0.4", linewidth=0.8, zorder=1)
    return axes


def criteria(request: Request) -> np.ndarray:
    """Draw the size for the contrast (C-optimal) beside that for precise PPV and NPV (D)."""
    need(request.result, "criteria", "n_wald", "n_precision")
    return draw_lines(request, ["n_wald", "n_precision"], "Patients")
