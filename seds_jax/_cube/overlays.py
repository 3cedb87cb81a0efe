"""What a figure and the dashboard both draw over a map of designs."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from contourpy import contour_generator

from .._vocabulary.flags import INFLATED, SHORT_BY
from .._vocabulary.variables import SIZES_BY_FORMULA
from .labelled import spread
from .slicing import is_geometric, label

FORMULA_SIZES = (*SIZES_BY_FORMULA, "n_wald")
_POWERS = ("refined_power", "exact_power", "n_verified_type1_upper")
DOUBTED_BY = ("n_verified", "n_refined", *_POWERS, *SIZES_BY_FORMULA)
SIZE_LEVELS = (20, 30, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 1e5, 1e6)


def _true_size(result: xr.Dataset) -> str | None:
    return next((name for name in ("n_verified", "n_refined") if name in result), None)


def contoured(result: xr.Dataset, name: str) -> str | None:
    """The size whose contours belong on a map of this variable."""
    size = name if name != "efficiency" else _true_size(result) or "n_final"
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


def doubtful_cells(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Where the formula is `short` of its power or `unchecked`, and the test is `inflated`."""
    found, size = {}, next((name for name in SIZES_BY_FORMULA if name in result), None)
    # With a given n the exact power is that study's, and says nothing of the formula's size.
    is_at_the_answer = "n" not in result.coords or result.attrs.get("function") == "boundary"
    name = "exact_power" if "exact_power" in result and is_at_the_answer else "refined_power"
    if "n_verified" in result:
        if size:
            verified = result["n_verified"]
            found = {"short": verified > result[size], "unchecked": verified.isnull()}
    elif "n_refined" in result:
        if size:  # by more than the refined size's own error
            found = {
                "short": result["n_refined"] > np.maximum(1.01 * result[size], result[size] + 2)
            }
    elif name in result and "power" in result.coords:
        power = result[name]
        found = {"short": power < result["power"] - SHORT_BY, "unchecked": power.isnull()}
    if "n_verified_type1_upper" in result and {"alpha", "sides"} <= result.coords.keys():
        level = result["alpha"] / result["sides"]
        found["inflated"] = result["n_verified_type1_upper"] > INFLATED * level
    return found


def is_doubted(result: xr.Dataset, name: Any) -> bool:
    """Whether `short` and `unchecked` belong on a map of this variable."""
    return name in FORMULA_SIZES or _true_size(result) is None


def doubts(result: xr.Dataset, shown: xr.DataArray) -> dict[str, np.ndarray]:
    """Those of `doubtful_cells` that belong on this map."""
    return {
        name: shown.notnull().values & spread(cells.variable, shown.sizes)
        for name, cells in doubtful_cells(result).items()
        if name == "inflated" or is_doubted(result, shown.name)
    }


def ridge_of(result: xr.Dataset, name: str, y: str) -> str | None:
    """The variable whose best values make the ridge on this map, if it has one."""
    if "auc" not in result.coords or y not in ("threshold", "se", "sp") or name == "d_efficiency":
        return None
    choices = ("efficiency",) if name == "efficiency" else ("n_verified", "n_refined", "efficiency")
    return next((each for each in choices if each in result), None)


def needed_for(result: xr.Dataset, name: str, y: str) -> list[str]:
    """The variables that a map of this one reads."""
    marks = DOUBTED_BY if is_doubted(result, name) else ["n_verified", "n_verified_type1_upper"]
    wanted = dict.fromkeys([name, contoured(result, name), ridge_of(result, name, y), *marks])
    return [each for each in wanted if each and each in result.data_vars]


def ridge(merit: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The best value up each column, which for a size is the least, or the middle one of equals.

    The line breaks where the best jumps to another peak.
    """
    y, x = (merit[dim] for dim in merit.dims)
    sign = -1 if merit.attrs.get("units") == "patients" else 1
    filled = np.nan_to_num(sign * merit.values, nan=-np.inf)
    equals = (filled == filled.max(axis=0)).cumsum(axis=0)
    best = (2 * equals >= equals[-1]).argmax(axis=0)
    interior = np.isfinite(filled.max(axis=0)) & (best > 0) & (best < y.size - 1)
    height = np.where(interior, y.values[best], np.nan)
    jumps = np.flatnonzero(np.abs(np.diff(best)) > max(y.size // 8, 2)) + 1
    return np.insert(x.values.astype(float), jumps, np.nan), np.insert(height, jumps, np.nan)
