"""Size contours, the ridge of optima, and the hatching of sizes that fall short."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from .._cube.overlays import SIZE_LEVELS, contours, ridge
from .._cube.slicing import is_geometric

INK, ACCENT = "#1f2933", "#D55E00"
_NOTE = {"showarrow": False, "borderpad": 0, "bgcolor": "rgba(255,255,255,0.8)"}
_PATTERNS = {
    "short": {"shape": "/", "size": 7, "solidity": 0.25, "fgcolor": "#b00020"},
    "unchecked": {"shape": ".", "size": 8, "solidity": 0.05, "fgcolor": "#52606d"},
    "inflated": {"shape": "\\", "size": 8, "solidity": 0.15, "fgcolor": "white"},
}


def _trace(figure: go.Figure, path: Any, name: str, mode: str = "lines", **style: Any) -> None:
    x, y = path
    figure.add_scatter(x=x, y=y, name=name, mode=mode, hoverinfo="skip", **style)


def add_point(figure: go.Figure, x: Any, y: Any, name: str, **marker: Any) -> None:
    _trace(figure, ([x], [y]), name, "markers", marker=marker, cliponaxis=False)


def add_contours(figure: go.Figure, size: xr.DataArray) -> None:
    lines, font = [], {"size": 11, "color": INK}
    for text, paths, spot in contours(size, SIZE_LEVELS, (0.05, 0.05), []):
        # Plotly places a note on a log axis by its logarithm.
        x, y = (
            np.log10(at) if is_geometric(size[dim]) else at
            for at, dim in zip(spot, size.dims[::-1], strict=True)
        )
        figure.add_annotation(x=x, y=y, text=text, font=font, **_NOTE)
        lines += [part for path in paths for part in (path, [[np.nan, np.nan]])]
    if lines:
        _trace(figure, np.concatenate(lines).T, "contours", line={"color": INK, "width": 0.8})


def add_ridge(figure: go.Figure, merit: xr.DataArray) -> None:
    _trace(figure, ridge(merit), "ridge", line={"color": ACCENT, "width": 2})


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
    pattern = {**_PATTERNS[name], "bgcolor": "rgba(0,0,0,0)"}
    _trace(figure, corners, name, line={"width": 0}, fill="toself", fillpattern=pattern)
