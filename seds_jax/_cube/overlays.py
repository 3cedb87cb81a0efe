"""Works out what a figure and the explorer both draw over a map of designs.

A map shows one variable over two axes. Over it go the contours of a size, marks on the cells where
the formula is in doubt, and the ridge: the line through the best design at each value across.
"""

import functools
import operator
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
_TRUE_SIZES = ("n_verified", "n_refined")  # the more trusted first
TRUE_POWERS = ("exact_power", "empirical_power")
_POWERS_AT_N = (*TRUE_POWERS, "achieved_power", "refined_power", "formula_power")  # likewise
_OF_THE_LEVEL = ("type1_inflated", "type1_upper", "n_verified_type1_upper")
# The variables that `doubtful_cells` reads.
DOUBTED_BY = (
    *_TRUE_SIZES,
    *_POWERS_AT_N,
    *_OF_THE_LEVEL,
    *SIZES_BY_FORMULA,
)
# The sizes that get a contour: round numbers, about evenly spaced on a log scale.
SIZE_LEVELS = (20, 30, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 1e5, 1e6)
# The formula is marked short only if the refined size exceeds it by both this factor and so many
# patients. These are a judgement of the refined size's own error.
_REFINED_SIZE_FACTOR = 1.01
_REFINED_SIZE_PATIENTS = 2
# Chosen for their look, in units of a label's size: a label's centre keeps this far from the map's
# edge, and more room than the second is no better.
_EDGE_MARGIN = 0.55
_AMPLE_ROOM = 2.5
# The ridge breaks where it moves by more than this share of the axis, and so many cells, in one
# step. Both are chosen for their look.
_JUMP_SHARE = 1 / 8
_JUMP_CELLS = 2


def _first_present(result: xr.Dataset, names: Iterable[str]) -> str | None:
    """Return the first of these variables that the result has, or None."""
    return next((name for name in names if name in result), None)


def contoured(result: xr.Dataset, name: str) -> str | None:
    """Return the size whose contours belong on a map of the variable `name`, or None."""
    size = name
    if name == "efficiency":
        size = _first_present(result, _TRUE_SIZES) or "n_final"
    return size if size in result and result[size].attrs.get("units") == "patients" else None


def _as_share_of_axis(axis: xr.DataArray, values: np.ndarray) -> np.ndarray:
    """Return how far along an axis these values are drawn, from 0 at its low end to 1."""
    ends = axis.values[[0, -1]]
    if is_geometric(axis):
        ends = np.log(ends)
        values = np.log(values)
    return (values - ends.min()) / np.ptp(ends)


def contours(
    field: xr.DataArray,
    levels: Iterable[float],
    label_size: tuple[float, float],
    taken: list[np.ndarray],
    pull: float = -0.5,
) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Yield the label, the paths and the label's place, for each contour that has room for one.

    `field` is the map's values. `label_size` is a label's width and height, and `taken` lists the
    places of other labels, to which these are added; both are in shares of the map. A positive
    `pull` favours places on the right, and a negative one the left.
    """
    y, x = (field[dim] for dim in field.dims)
    tracer = contour_generator(x.values, y.values, np.ma.masked_invalid(field.values))
    for level in levels:
        paths: Any = tracer.lines(level)
        points = np.concatenate([np.empty((0, 2)), *paths])
        across = _as_share_of_axis(x, points[:, 0])
        places = np.stack([across, _as_share_of_axis(y, points[:, 1])], axis=1)
        # A room of 1 is just enough for a label.
        room = (np.minimum(places, 1 - places) / label_size).min(axis=1) / _EDGE_MARGIN
        for other in taken:
            room = np.minimum(room, (np.abs(places - other) / label_size).max(axis=1))
        if (room >= 1).any():
            merit = np.minimum(room, _AMPLE_ROOM) + pull * across
            best = np.where(room >= 1, merit, -np.inf).argmax()
            taken.append(places[best])
            yield label(float(level)), paths, points[best]


def _formula_doubts(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the masks `short` and `unchecked` of `doubtful_cells`, as far as the result tells."""
    true_size = _first_present(result, _TRUE_SIZES)
    if true_size is not None:
        formula_size = _first_present(result, SIZES_BY_FORMULA)
        if formula_size is None:
            return {}
        needed = result[true_size]
        planned = result[formula_size]
        if true_size == "n_verified":
            return {"short": needed > planned, "unchecked": needed.isnull()}
        allowed = np.maximum(_REFINED_SIZE_FACTOR * planned, planned + _REFINED_SIZE_PATIENTS)
        return {"short": needed > allowed}
    name = _first_present(result, (*TRUE_POWERS, "refined_power"))
    if name is None or "power" not in result.coords:
        return {}
    power = result[name]
    return {"short": power < result["power"] - SHORT_BY, "unchecked": power.isnull()}


def has_given_size(result: xr.Dataset) -> bool:
    """Say whether a result's cells are studies of a given `n`, which may lack their power."""
    has_its_power = result.attrs.get("function") in ("boundary", "analyse", "assurance")
    return "n" in result.coords and not has_its_power


def power_at_n(result: xr.Dataset) -> str | None:
    """Name the most trusted power that a result has at its given `n`, or None."""
    return _first_present(result, _POWERS_AT_N)


def _doubts_at_n(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the masks `short` and `unchecked` of `doubtful_cells`, for studies of a given size."""
    target = _first_present(result, ("power", "target"))
    powers = [result[name] for name in _POWERS_AT_N if name in result]
    if target and powers:
        power = functools.reduce(xr.DataArray.fillna, powers)
        checked = [each.notnull() for each in powers if each.name != "formula_power"]
        is_checked = functools.reduce(operator.or_, checked, xr.DataArray(False))
        return {"short": power < result[target], "unchecked": ~is_checked}
    size = _first_present(result, (*_TRUE_SIZES, *SIZES_BY_FORMULA))
    return {"short": result["n"] < result[size], "unchecked": result[size].isnull()} if size else {}


def doubtful_cells(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return a mask of the result's cells for each doubt that its variables can show.

    In a `short` cell the given size, or else the formula's, lacks its power; and in an `unchecked`
    one that could not be told. In an `inflated` cell the test exceeds its level.
    """
    found = _doubts_at_n(result) if has_given_size(result) else _formula_doubts(result)
    upper = "type1_upper" if has_given_size(result) else "n_verified_type1_upper"
    if "type1_inflated" in result:
        found["inflated"] = result["type1_inflated"] == 1
    elif upper in result and {"alpha", "sides"} <= result.coords.keys():
        found["inflated"] = result[upper] > INFLATED * result["alpha"] / result["sides"]
    return found


def is_doubted(result: xr.Dataset, name: Any) -> bool:
    """Say whether a map of the variable `name` should mark where the formula is in doubt."""
    return (
        has_given_size(result)
        or name in FORMULA_SIZES
        or _first_present(result, _TRUE_SIZES) is None
    )


def doubts(result: xr.Dataset, shown: xr.DataArray) -> dict[str, np.ndarray]:
    """Return those masks of `doubtful_cells` that belong on a map of `shown`, in its shape."""
    return {
        name: shown.notnull().values & spread(cells.variable, shown.sizes)
        for name, cells in doubtful_cells(result).items()
        if name == "inflated" or is_doubted(result, shown.name)
    }


def ridge_of(result: xr.Dataset, name: str, y: str) -> str | None:
    """Return the variable whose best values make the ridge on a map of `name`, or None.

    A map has a ridge only if its upward axis `y` moves along an ROC curve.
    """
    if "auc" not in result.coords or y not in ("threshold", "se", "sp") or name == "d_efficiency":
        return None
    choices = ("efficiency",) if name == "efficiency" else (*_TRUE_SIZES, "efficiency")
    return _first_present(result, choices)


def needed_for(result: xr.Dataset, name: str, y: str) -> list[str]:
    """Return the variables that are read to draw a map of `name`, whose upward axis is `y`."""
    marks = DOUBTED_BY if is_doubted(result, name) else ["n_verified", *_OF_THE_LEVEL]
    wanted = dict.fromkeys([name, contoured(result, name), ridge_of(result, name, y), *marks])
    return [each for each in wanted if each and each in result.data_vars]


def ridge(merit: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the x and y of the line through the best value in each column of the map `merit`.

    The best is the least of a size and the greatest of anything else; of equals, it is the middle
    one. NaN breaks the line where the best is at the map's edge, or jumps to another peak.
    """
    y, x = (merit[dim] for dim in merit.dims)
    sign = -1 if merit.attrs.get("units") == "patients" else 1
    filled = np.nan_to_num(sign * merit.values, nan=-np.inf)
    peak = filled.max(axis=0)
    equals_so_far = (filled == peak).cumsum(axis=0)
    best = (2 * equals_so_far >= equals_so_far[-1]).argmax(axis=0)
    is_interior = np.isfinite(peak) & (best > 0) & (best < y.size - 1)
    height = np.where(is_interior, y.values[best], np.nan)
    jumps = np.flatnonzero(np.abs(np.diff(best)) > max(_JUMP_SHARE * y.size, _JUMP_CELLS)) + 1
    return np.insert(x.values.astype(float), jumps, np.nan), np.insert(height, jumps, np.nan)
