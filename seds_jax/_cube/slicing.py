"""Choosing a part of a result to look at, without reading the rest."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError, unknown

_ACROSS = ("n", "prevalence", "sp", "auc")
_UP = ("threshold", "se", "sp", "auc", "cutoff")


def is_numeric(axis: xr.DataArray) -> bool:
    return axis.dtype.kind in "fiu"


def is_geometric(axis: xr.DataArray) -> bool:
    """Whether the values are spaced by a common ratio, and so read best on a log scale."""
    if not is_numeric(axis) or axis.size < 3 or (axis.values <= 0).any():
        return False
    steps = np.diff(np.log(axis.values))
    return bool(np.ptp(steps) < 0.1 * np.abs(steps).max() and np.abs(steps.sum()) > 2)


def label(value: Any) -> str:
    value = value.item() if hasattr(value, "item") else value
    return f"{value:,.6g}" if isinstance(value, float) else str(value)


def briefly(value: Any) -> str:
    """Whole numbers in full, and others to three figures, with more for a rate that is near 1."""
    value = value.item() if hasattr(value, "item") else value
    if not isinstance(value, float) or not np.isfinite(value):
        return str(value)
    if abs(value) >= 100:
        return f"{value:,.0f}" if abs(value) < 1e12 else f"{value:.3g}"
    nines = int(-np.log10(1 - value)) if 0.99 < value < 1 else 0
    return f"{value:.{max(3, nines + 2)}g}"


def position(axis: xr.DataArray, wanted: Any) -> int:
    """The nearest value of a numeric axis within its range, or a label in any letter case."""
    if not is_numeric(axis):
        names = [str(value).casefold() for value in axis.values]
        for spelling in (str(wanted).casefold(), f"log{wanted}".casefold()):
            if spelling in names:
                return names.index(spelling)
        raise unknown(str(axis.name), wanted, axis.values)
    finite = axis.values[np.isfinite(axis.values)]
    try:
        number, low, high = float(wanted), finite.min(), finite.max()
    except (TypeError, ValueError):
        raise InputError(f"{axis.name} takes a number, not {wanted!r}") from None
    slack = 1e-6 * max(abs(low), abs(high))
    if not low - slack <= number <= high + slack:
        raise InputError(f"{axis.name} runs from {low:g} to {high:g}, so it has no {number:g}")
    return int(np.abs(axis.values - number).argmin())


def select(result: xr.Dataset, choices: Mapping[str, Any]) -> xr.Dataset:
    """The result at one value, or at a list of values, of each named dimension."""
    positions: dict[str, Any] = {}
    for dim, wanted in choices.items():
        if dim not in result.dims:
            raise unknown("dimension", dim, result.dims)
        found = [position(result[dim], one) for one in np.atleast_1d(wanted).tolist()]
        positions[dim] = list(dict.fromkeys(found)) if np.ndim(wanted) else found[0]
    return result.isel(positions)


def in_order(result: xr.Dataset) -> xr.Dataset:
    """The result with a coordinate for every dimension, and its numeric axes finite and rising."""
    result = result.assign_coords({d: result[d] for d in result.dims if d not in result.coords})
    for dim in result.dims:
        if is_numeric(result[dim]) and np.isinf(result[dim].values).any():  # an ROC table's ends
            result = result.isel({dim: np.isfinite(result[dim].values)})
        if is_numeric(result[dim]) and not result.indexes[dim].is_monotonic_increasing:
            result = result.sortby(dim)
    return result


def thinned(result: xr.Dataset, most: int, *dims: Hashable) -> xr.Dataset:
    """At most `most` evenly strided values along each of these dimensions."""
    return result.isel({dim: slice(None, None, -(-result.sizes[dim] // most)) for dim in dims})


def default_axes(result: xr.Dataset, x: str | None, y: str | None) -> tuple[str | None, str | None]:
    """The numeric dimensions to put across and up, where the caller has not chosen."""
    dims = [str(dim) for dim in result["status"].dims]
    for chosen in filter(None, (x, y)):
        if chosen not in dims:
            raise unknown("dimension", chosen, dims)
    if x is not None and x == y:
        raise InputError(f"x and y are both {x}: choose two dimensions")

    def pick(preferred: tuple[str, ...], taken: str | None) -> str | None:
        free = [d for d in dims if d != taken and result.sizes[d] > 1 and is_numeric(result[d])]
        # A handful of values makes better panels than an axis.
        ranked = sorted(free, key=lambda d: (result.sizes[d] <= 5, (*preferred, d).index(d)))
        return next(iter(ranked), None)

    x = x or pick(_ACROSS, y)
    return x, y or pick(_UP, x)
