"""The map and its two profiles, as Plotly figures."""

import html
import textwrap
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr
from scipy.special import ndtri

from .._cube.overlays import contoured, doubts, ridge_of
from .._cube.rates import with_rates
from .._cube.slicing import is_geometric, is_numeric, label, short_label
from .._vocabulary.variables import in_words, spans_decades
from .overlays import ACCENT, INK, add_contours, add_hatching, add_point, add_ridge
from .source import Fit
from .view import View

_MOST_DRAWN = 210
_RATE_TICKS = np.array([0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999])
_NO_ANSWER = "#d9d9d9"
_LAYOUT = {
    "template": "none",
    "font": {"family": "system-ui, sans-serif", "color": INK, "size": 13},
    "paper_bgcolor": "white",
    "showlegend": False,
}


def _plain(text: object) -> str:
    """Plotly reads tags and templates in labels; users' text must show as it is."""
    return html.escape(str(text), quote=False).replace("%", "&#37;")


def places(axis: xr.DataArray) -> np.ndarray:
    """Where an axis's values are drawn: at themselves, or for labels at 0, 1, 2, ..."""
    return axis.values if is_numeric(axis) else np.arange(axis.size)


def _title(array: xr.DataArray, width: int = 28) -> dict[str, Any]:
    text = "<br>".join(map(_plain, textwrap.wrap(in_words(array), width)))
    return {"text": text, "standoff": 8, "font": {"size": 13}}


def _axis(array: xr.DataArray) -> dict[str, Any]:
    layout = {"title": _title(array), "automargin": True, "ticklabelstandoff": 3}
    layout |= {"zeroline": False, "fixedrange": True}
    if not is_numeric(array) or array.size == 1:
        texts = [_plain(label(value)) for value in array.values]
        return {**layout, "tickvals": places(array), "ticktext": texts}
    return {**layout, "type": "log" if is_geometric(array) else "linear"}


def is_surface(cube: xr.Dataset, view: View) -> bool:
    return all(is_numeric(cube[dim]) and cube.sizes[dim] > 1 for dim in (view.x, view.y))


def rate_ticks(cube: xr.Dataset, view: View, dim: str) -> dict[str, Any]:
    """Se or Sp as the labels of a threshold axis. Se needs the curve to be the same throughout."""
    varies = (
        {view.x, view.y} & {*cube["auc"].dims, *cube["sd_ratio"].dims} if dim == "threshold" else {}
    )
    if dim != "threshold" or view.ticks == "threshold" or (view.ticks == "se" and varies):
        return {}
    held = {other: index for other, index in view.at.items() if other != dim}
    rate = with_rates(xr.Dataset(coords=cube.isel(held).coords))[view.ticks]
    order = np.argsort(rate.values)
    at = np.interp(
        ndtri(_RATE_TICKS),
        ndtri(rate.values[order].clip(1e-12, 1 - 1e-12)),
        rate[dim].values[order],
        np.nan,
        np.nan,
    )
    inside = np.isfinite(at)
    return {
        "title": _title(rate),
        "tickvals": at[inside],
        "ticktext": list(map(label, _RATE_TICKS[inside])),
    }


def _colours(shown: xr.DataArray) -> dict[str, Any]:
    values = shown.values.astype(float)
    bar: dict[str, Any] = {"thickness": 14, "outlinewidth": 0}
    scale = "Viridis_r" if shown.attrs.get("units") == "patients" else "Viridis"
    if "flag_meanings" in shown.attrs:
        meanings = shown.attrs["flag_meanings"].replace("_", "\N{NO-BREAK SPACE}").split(" ")
        bar |= {"tickvals": list(range(len(meanings))), "ticktext": list(map(_plain, meanings))}
        return {
            "z": values,
            "zmin": 0,
            "zmax": len(meanings) - 1,
            "colorbar": bar,
            "colorscale": scale,
        }
    known = values[np.isfinite(values) & (values > 0)]
    if not (spans_decades(shown) and known.size and known.max() > 10 * known.min()):
        return {"z": values, "colorbar": bar, "colorscale": scale}
    low, high = np.log10(np.quantile(known, (0, 0.98) if scale.endswith("_r") else (0.02, 1)))
    steps = (1,) if high - low > 3 else (1, 2, 5)
    ticks = [step * 10.0**power for power in range(int(low) - 1, int(high) + 2) for step in steps]
    bar |= {"tickvals": np.log10(ticks), "ticktext": list(map(label, ticks))}
    logs = np.log10(np.where(values > 0, values, np.nan)).astype(np.float32)
    return {"z": logs, "zmin": low, "zmax": high, "colorbar": bar, "colorscale": scale}


def map_figure(cube: xr.Dataset, view: View, plane: xr.Dataset, fit: Fit) -> go.Figure:
    whole = plane[view.variable].transpose(view.y, view.x)
    strides = tuple(slice(None, None, -(-size // _MOST_DRAWN)) for size in whole.shape)
    shown = whole[strides]
    all_y, all_x = (places(plane[dim]) for dim in (view.y, view.x))
    grid = {"x": all_x[strides[1]], "y": all_y[strides[0]]}
    ends = (("x", cube[view.x]), ("y", cube[view.y]))
    hover = "".join(
        f"{_plain(in_words(a))}: %{{{end}:,.3~r}}<br>" for end, a in ends if is_numeric(a)
    )
    digits = ",.0f" if str(whole.name).startswith("n_") and "units" in whole.attrs else ",.3~r"
    hover += f"<b>{_plain(in_words(whole))}: %{{customdata:{digits}}}</b><extra></extra>"
    figure = go.Figure(
        go.Heatmap(
            **grid, **_colours(shown), customdata=shown.values.astype(float), hovertemplate=hover
        )
    )

    def veil(mask: np.ndarray, colour: str, name: str) -> None:
        flat = {"colorscale": [[0, colour], [1, colour]], "showscale": False, "hoverinfo": "skip"}
        figure.add_heatmap(
            **grid, z=np.where(mask[strides], np.float32(1), np.nan), name=name, **flat
        )

    if view.limits:
        veil(~fit.inside & np.isfinite(whole.values), "rgba(255,255,255,0.68)", "outside")
    if "status" in plane and (gaps := plane["status"].transpose(view.y, view.x).values == 0).any():
        veil(gaps, "#f6d9c4", "not computed")
    if is_surface(cube, view):
        for doubt, cells in doubts(plane, whole).items():
            add_hatching(figure, grid["x"], grid["y"], cells[strides], doubt)
        if size := contoured(plane, view.variable):
            add_contours(figure, plane[size].transpose(view.y, view.x)[strides])
        if merit := ridge_of(plane, view.variable, view.y):
            add_ridge(figure, plane[merit].transpose(view.y, view.x)[:, strides[1]])
    if fit.best is not None:
        star = {
            "symbol": "star",
            "size": 17,
            "color": "white",
            "line": {"color": INK, "width": 1.2},
        }
        add_point(figure, all_x[fit.best[1]], all_y[fit.best[0]], "best", **star)
    x, y = (places(cube[dim])[view.at[dim]] for dim in (view.x, view.y))
    add_point(
        figure, x, y, "selected", symbol="circle-open", size=15, color=ACCENT, line={"width": 3}
    )
    held = ", ".join(
        f"{in_words(cube[dim])} {short_label(cube[dim], i)}"
        for dim, i in view.at.items()
        if dim not in (view.x, view.y)
    )
    title = f"{_plain(in_words(whole))}<br><sup>{_plain(held)}</sup>"
    for end, dim in (("x", view.x), ("y", view.y)):
        axis = {**_axis(cube[dim]), **rate_ticks(cube, view, dim), "showgrid": False}
        figure.layout[f"{end}axis"] = {**axis, "range": _extent(cube[dim], grid[end])}
    return figure.update_layout(
        **_LAYOUT,
        title={"text": title, "x": 0.02, "xanchor": "left"},
        plot_bgcolor=_NO_ANSWER,
        margin={"l": 60, "r": 10, "t": 58, "b": 48},
    )


def _extent(axis: xr.DataArray, drawn: np.ndarray) -> list[float] | None:
    """The outer edges of the drawn cells, so that a marker at the edge adds no margin."""
    if drawn.size < 2:
        return None
    at = np.log10(drawn) if is_geometric(axis) else drawn
    return [at[0] - (at[1] - at[0]) / 2, at[-1] + (at[-1] - at[-2]) / 2]


def profile_figure(line: xr.DataArray, x: Any, y: float, ticks: dict[str, Any]) -> go.Figure:
    """The variable along one axis, through the selected cell at (x, y)."""
    along = line[line.dims[0]]
    mode = "markers" if not is_numeric(along) else "lines+markers" if line.size < 30 else "lines"
    figure = go.Figure(
        go.Scatter(x=places(along), y=line.values, mode=mode, line={"color": "#0072B2"}, name="")
    )
    figure.add_scatter(x=[x], y=[y], mode="markers", marker={"color": ACCENT, "size": 10}, name="")
    log = spans_decades(line) and line.max() > 20 * line.min() > 0
    scale = {"type": "log", "dtick": 1, "tickformat": ",~g"} if log else {}
    return figure.update_layout(
        **_LAYOUT,
        margin={"l": 60, "r": 10, "t": 10, "b": 44},
        xaxis={**_axis(along), **ticks},
        hovermode="x",
        yaxis_hoverformat=",.4~r",
        yaxis={
            "title": _title(line, 16),
            "ticklabelstandoff": 3,
            "automargin": True,
            "fixedrange": True,
            **scale,
        },
    )
