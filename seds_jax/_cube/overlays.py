"""What a figure and the dashboard both draw over a map of designs."""

import numpy as np
import xarray as xr

SIZE_LEVELS = (20, 30, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 1e5, 1e6)
SHORT_BY = 0.01  # about what the second-order power may be off by


def contoured(result: xr.Dataset, name: str) -> str | None:
    """The size whose contours belong on a map of this variable."""
    size = "n_final" if name == "efficiency" else name
    return size if size in result and result[size].attrs.get("units") == "patients" else None


def falls_short(result: xr.Dataset) -> xr.DataArray | None:
    """Where the size lacks its power; None if the result cannot tell."""
    if "refined_power" not in result or "n_verified" in result:
        return None
    return result["refined_power"] < result["power"] - SHORT_BY


def is_unchecked(result: xr.Dataset) -> xr.DataArray:
    """Where `falls_short` cannot tell: thin cells, or a study that is no plain cohort."""
    return result["refined_power"].isnull()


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
