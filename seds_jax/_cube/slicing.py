"""Chooses a part of a result to look at, without reading the rest, and words its values."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, unknown

# The dimensions that a figure prefers to put across and up, the most preferred first.
_ACROSS = ("n", "prevalence", "sp", "auc")
_UP = ("threshold", "se", "sp", "auc", "cutoff")
# The next three are chosen for their look. So few values make better panels than an axis.
_MOST_PANELS = 5
# An axis gets a log scale if the logs of its steps agree to this share, and its ends differ by more
# than this in their logs, which is a factor of about 7.
_LOG_STEP_TOLERANCE = 0.1
_LEAST_LOG_SPAN = 2
# A number may lie this far, relatively, beyond an axis's end, which was perhaps typed in 6 figures.
_END_TOLERANCE = 1e-6


def is_numeric(axis: xr.DataArray) -> bool:
    """Say whether an axis holds numbers, and not labels."""
    return axis.dtype.kind in "fiu"


def is_geometric(axis: xr.DataArray) -> bool:
    """Say whether an axis's values have a common ratio, and so read best on a log scale."""
    if not is_numeric(axis) or axis.size < 3 or (axis.values <= 0).any():
        return False
    steps = np.diff(np.log(axis.values))
    are_even = np.ptp(steps) < _LOG_STEP_TOLERANCE * np.abs(steps).max()
    return bool(are_even and np.abs(steps.sum()) > _LEAST_LOG_SPAN)


def label(value: Any) -> str:
    """Return an axis's value as text for a title or a tick, with a float to six figures."""
    value = value.item() if hasattr(value, "item") else value
    return f"{value:,.6g}" if isinstance(value, float) else str(value)


def position(axis: xr.DataArray, wanted: Any) -> int:
    """Return the position on an axis of the value `wanted`, or raise `InputError`.

    A number within the axis's range takes the nearest value. A label may be in any letter case, and
    "RR" finds "logRR".
    """
    if not is_numeric(axis):
        names = [str(value).casefold() for value in axis.values]
        for spelling in (str(wanted).casefold(), f"log{wanted}".casefold()):
            if spelling in names:
                return names.index(spelling)
        raise unknown(str(axis.name), wanted, axis.values)
    finite = axis.values[np.isfinite(axis.values)]
    try:
        number = float(wanted)
        low, high = finite.min(), finite.max()
    except (TypeError, ValueError):
        raise InputError(f"{axis.name} takes a number, not {wanted!r}") from None
    slack = _END_TOLERANCE * max(abs(low), abs(high))
    if not low - slack <= number <= high + slack:
        raise InputError(f"{axis.name} runs from {low:g} to {high:g}, so it has no {number:g}")
    return int(np.abs(axis.values - number).argmin())


def select(result: xr.Dataset, choices: Mapping[str, Any]) -> xr.Dataset:
    """Return the result at the chosen value, or list of values, of each dimension in `choices`."""
    positions: dict[str, Any] = {}
    for dim, wanted in choices.items():
        if dim not in result.dims:
            raise unknown("dimension", dim, result.dims)
        found = [position(result[dim], one) for one in np.atleast_1d(wanted).tolist()]
        positions[dim] = list(dict.fromkeys(found)) if np.ndim(wanted) else found[0]
    return result.isel(positions)


def in_order(result: xr.Dataset) -> xr.Dataset:
    """Return the result with a coordinate for each dimension, and finite, rising numeric axes.

    Cutoffs that only other assays have are left out.
    """
    if "cutoff" in result.dims and "se" in result.coords and "cutoff" in result["se"].dims:
        others = [dim for dim in result["se"].dims if dim != "cutoff"]
        result = result.isel(cutoff=result["se"].notnull().any(others).values)
    result = result.assign_coords({d: result[d] for d in result.dims if d not in result.coords})
    for dim in result.dims:
        if is_numeric(result[dim]) and np.isinf(result[dim].values).any():  # an ROC table's ends
            result = result.isel({dim: np.isfinite(result[dim].values)})
        if is_numeric(result[dim]) and not result.indexes[dim].is_monotonic_increasing:
            result = result.sortby(dim)
    return result


def thinned(result: xr.Dataset, most: int, *dims: Hashable) -> xr.Dataset:
    """Return the result with at most `most` evenly strided values along each of `dims`."""
    strides = {dim: math.ceil(result.sizes[dim] / most) for dim in dims}
    return result.isel({dim: slice(None, None, stride) for dim, stride in strides.items()})


def default_axes(result: xr.Dataset, x: str | None, y: str | None) -> tuple[str | None, str | None]:
    """Return the dimensions to put across and up: `x` and `y`, or the best for any that is None.

    A dimension stays None if the result has no numeric one left for it.
    """
    dims = [str(dim) for dim in result["status"].dims]
    for chosen in filter(None, (x, y)):
        if chosen not in dims:
            raise unknown("dimension", chosen, dims)
    if x is not None and x == y:
        raise InputError(f"x and y are both {x}: choose two dimensions")

    def pick(preferred: tuple[str, ...], taken: str | None) -> str | None:
        free = [d for d in dims if d != taken and result.sizes[d] > 1 and is_numeric(result[d])]
        ranked = [d for d in preferred if d in free] + [d for d in free if d not in preferred]
        long = [d for d in ranked if result.sizes[d] > _MOST_PANELS]
        return next(iter(long or ranked), None)

    x = x or pick(_ACROSS, y)
    return x, y or pick(_UP, x)
