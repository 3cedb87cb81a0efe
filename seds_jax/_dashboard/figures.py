"""The map and its two profiles, as Plotly figures."""

import html
import textwrap
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from .._cube.slicing import is_geometric, is_numeric, label
from .._vocabulary.variables import in_words, spans_decades
from .source import Fit
from .view import View

_MOST_DRAWN = 210
_ACCENT, _INK, _NO_ANSWER = "#D55E00", "#1f2933", "#d9d9d9"
_LAYOUT = {
    "template": "none",
    "font": {"family": "system-ui, sans-serif", "color": _INK, "size": 13},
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
    hover = f"{_plain(view.x)} %{{x:.4g}}<br>{_plain(view.y)} %{{y:.4g}}<br>"
    hover += f"<b>{_plain(view.variable)} %{{customdata:,.6~g}}</b><extra></extra>"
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

    def pin(x: Any, y: Any, name: str, **marker: Any) -> None:
        figure.add_scatter(x=[x], y=[y], name=name, mode="markers", marker=marker, hoverinfo="skip")

    if view.limits:
        veil(~fit.inside & np.isfinite(whole.values), "rgba(255,255,255,0.68)", "outside")
    if "status" in plane and (gaps := plane["status"].transpose(view.y, view.x).values == 0).any():
        veil(gaps, "#f6d9c4", "not computed")
    if fit.best is not None:
        outline = {"color": _INK, "width": 1.2}
        pin(
            all_x[fit.best[1]],
            all_y[fit.best[0]],
            "best",
            symbol="star",
            size=17,
            color="white",
            line=outline,
        )
    x, y = (places(cube[dim])[view.at[dim]] for dim in (view.x, view.y))
    pin(x, y, "selected", symbol="circle-open", size=15, color=_ACCENT, line={"width": 3})
    held = ", ".join(
        f"{in_words(cube[dim])} {label(cube[dim].values[i])}"
        for dim, i in view.at.items()
        if dim not in (view.x, view.y)
    )
    title = f"{_plain(in_words(whole))}<br><sup>{_plain(held)}</sup>"
    figure.update_traces(cliponaxis=False, selector={"type": "scatter"})
    return figure.update_layout(
        **_LAYOUT,
        title={"text": title, "x": 0.02, "xanchor": "left"},
        plot_bgcolor=_NO_ANSWER,
        margin={"l": 60, "r": 10, "t": 58, "b": 48},
        xaxis={**_axis(cube[view.x]), "showgrid": False, "range": _extent(cube[view.x], grid["x"])},
        yaxis={**_axis(cube[view.y]), "showgrid": False, "range": _extent(cube[view.y], grid["y"])},
    )


def _extent(axis: xr.DataArray, drawn: np.ndarray) -> list[float] | None:
    """The outer edges of the drawn cells, so that a marker at the edge adds no margin."""
    if drawn.size < 2:
        return None
    at = np.log10(drawn) if is_geometric(axis) else drawn
    return [at[0] - (at[1] - at[0]) / 2, at[-1] + (at[-1] - at[-2]) / 2]


def profile_figure(line: xr.DataArray, x: Any, y: float) -> go.Figure:
    """The variable along one axis, through the selected cell at (x, y)."""
    along = line[line.dims[0]]
    mode = "markers" if not is_numeric(along) else "lines+markers" if line.size < 30 else "lines"
    figure = go.Figure(
        go.Scatter(x=places(along), y=line.values, mode=mode, line={"color": "#0072B2"}, name="")
    )
    figure.add_scatter(x=[x], y=[y], mode="markers", marker={"color": _ACCENT, "size": 10}, name="")
    log = spans_decades(line) and line.max() > 20 * line.min() > 0
    scale = {"type": "log", "dtick": 1, "tickformat": ",~g"} if log else {}
    return figure.update_layout(
        **_LAYOUT,
        margin={"l": 60, "r": 10, "t": 10, "b": 44},
        xaxis=_axis(along),
        yaxis={
            "title": _title(line, 16),
            "ticklabelstandoff": 3,
            "automargin": True,
            "fixedrange": True,
            **scale,
        },
    )
