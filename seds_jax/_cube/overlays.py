"""What a figure and the dashboard both draw over a map of designs."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from contourpy import contour_generator

from .._vocabulary.flags import SHORT_BY
from .labelled import spread
from .slicing import is_geometric, label

SIZE_LEVELS = (20, 30, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 1e5, 1e6)


def contoured(result: xr.Dataset, name: str) -> str | None:
    """The size whose contours belong on a map of this variable."""
    size = "n_final" if name == "efficiency" else name
    return size if size in result and result[size].attrs.get("units") == "patients" else None


def contours(
    field: xr.DataArray,
    levels: Iterable[float],
    label_size: tuple[float, float],
    taken: list[np.ndarray],
    pull: float = -0.5,
) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Each contour that has room for a label: the label, the paths, and the spot with most room.

    `label_size`, and the spots in `taken`, are in fractions of the map. `pull` favours the right.
    """
    y, x = (field[dim] for dim in field.dims)
    scale_x, scale_y = (np.log if is_geometric(axis) else np.asarray for axis in (x, y))
    ends = np.stack([scale_x(x.values[[0, -1]]), scale_y(y.values[[0, -1]])], axis=1)
    tracer = contour_generator(x.values, y.values, np.ma.masked_invalid(field.values))
    for level in levels:
        paths: Any = tracer.lines(level)
        points = np.concatenate([np.empty((0, 2)), *paths])
        scaled = np.stack([scale_x(points[:, 0]), scale_y(points[:, 1])], axis=1)
        spots = (scaled - ends.min(axis=0)) / np.ptp(ends, axis=0)
        room = (np.minimum(spots, 1 - spots) / label_size).min(axis=1) / 0.55
        for other in taken:
            room = np.minimum(room, (np.abs(spots - other) / label_size).max(axis=1))
        if (room >= 1).any():
            best = np.where(room >= 1, np.minimum(room, 2.5) + pull * spots[:, 0], -np.inf).argmax()
            taken.append(spots[best])
            yield label(float(level)), paths, points[best]


def doubts(result: xr.Dataset, shown: xr.DataArray) -> dict[str, np.ndarray]:
    """Where on a map the size is `short` of its power, and where that is `unchecked`.

    Thin cells cannot be checked, nor can a study with censoring, sampling or clusters.
    """
    if "refined_power" not in result or "n_verified" in result:
        return {}
    power = result["refined_power"]
    found = {"short": power < result["power"] - SHORT_BY, "unchecked": power.isnull()}
    answered = shown.notnull().values
    return {name: answered & spread(cells.variable, shown.sizes) for name, cells in found.items()}


def has_ridge(result: xr.Dataset, name: str, y: str) -> bool:
    on_curve = "auc" in result.coords and y in ("threshold", "se", "sp")
    return on_curve and "efficiency" in result and name != "d_efficiency"


def ridge(merit: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The best value up each column. The line breaks where the best jumps to another peak."""
    y, x = (merit[dim] for dim in merit.dims)
    filled = np.nan_to_num(merit.values, nan=-np.inf)
    best = filled.argmax(axis=0)
    interior = np.isfinite(filled.max(axis=0)) & (best > 0) & (best < y.size - 1)
    height = np.where(interior, y.values[best], np.nan)
    jumps = np.flatnonzero(np.abs(np.diff(best)) > max(y.size // 8, 2)) + 1
    return np.insert(x.values.astype(float), jumps, np.nan), np.insert(height, jumps, np.nan)
