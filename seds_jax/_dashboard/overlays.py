"""Size contours, the ridge of optima, and the hatching of sizes that fall short."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr
from contourpy import contour_generator

from .._cube.overlays import SIZE_LEVELS, ridge
from .._cube.slicing import is_geometric, label

_INK, _RIDGE = "#1f2933", "#D55E00"
_PATTERNS = {
    "short": {"shape": "/", "size": 7, "solidity": 0.25, "fgcolor": "#b00020"},
    "unchecked": {"shape": ".", "size": 8, "solidity": 0.05, "fgcolor": "#52606d"},
}


def _line(figure: go.Figure, path: Any, name: str, **style: Any) -> None:
    x, y = path
    figure.add_scatter(x=x, y=y, name=name, mode="lines", hoverinfo="skip", **style)


def add_contours(figure: go.Figure, size: xr.DataArray) -> None:
    """Each label goes where its line is furthest from the edges and from the other labels."""
    y, x = (size[dim] for dim in size.dims)
    scales = [np.log10 if is_geometric(axis) else np.asarray for axis in (x, y)]
    ends = np.array(
        [scale(axis.values[[0, -1]]) for scale, axis in zip(scales, (x, y), strict=True)]
    )
    tracer, lines = contour_generator(x.values, y.values, np.ma.masked_invalid(size.values)), []
    taken: list[np.ndarray] = []
    for level in SIZE_LEVELS:
        paths: Any = tracer.lines(level)
        if not paths:
            continue
        at = np.stack(
            [scale(v) for scale, v in zip(scales, np.concatenate(paths).T, strict=True)], 1
        )
        spots = (at - ends[:, 0]) / np.ptp(ends, axis=1)
        room = np.minimum(spots, 1 - spots).min(axis=1)
        for other in taken:
            room = np.minimum(room, np.abs(spots - other).max(axis=1) / 2)
        if room.max() > 0.025:
            taken.append(spots[best := room.argmax()])
            place = {"x": at[best, 0], "y": at[best, 1], "showarrow": False, "borderpad": 0}
            font = {"size": 11, "color": _INK}
            figure.add_annotation(
                text=label(float(level)), bgcolor="rgba(255,255,255,0.8)", font=font, **place
            )
            lines += [part for path in paths for part in (path, [[np.nan, np.nan]])]
    if lines:
        _line(figure, np.concatenate(lines).T, "contours", line={"color": _INK, "width": 0.8})


def add_ridge(figure: go.Figure, merit: xr.DataArray) -> None:
    _line(figure, ridge(merit), "ridge", line={"color": _RIDGE, "width": 2})


def add_hatching(
    figure: go.Figure, x: np.ndarray, y: np.ndarray, cells: np.ndarray, name: str
) -> None:
    """A rectangle for each run of cells in a row, since a filled outline can have no holes."""
    xs, ys = (np.concatenate([v[:1], (v[1:] + v[:-1]) / 2, v[-1:]]) for v in (x, y))
    rows, columns = np.nonzero(np.diff(np.pad(cells, ((0, 0), (1, 1))), axis=1))
    left, right, low, high = xs[columns[::2]], xs[columns[1::2]], ys[rows[::2]], ys[rows[::2] + 1]
    gap = np.full(left.size, np.nan)
    corners = (
        np.stack(v, 1).ravel()
        for v in ((left, right, right, left, gap), (low, low, high, high, gap))
    )
    _line(
        figure,
        corners,
        name,
        line={"width": 0},
        fill="toself",
        fillpattern={**_PATTERNS[name], "bgcolor": "rgba(0,0,0,0)"},
    )
