"""Opens a result that another program, such as xarray, has saved as zarr."""

import json
from typing import Any

import xarray as xr

from .._errors import CubeError
from .._vocabulary.variables import CATALOGUE, LEADING, attributes
from .chunks import ROOT
from .folders import Folder

# xarray keeps these attributes, but they are true only of the cube that a Dataset came from.
_STALE = ("seds_format_version", "state", "repairing", "computed", "inputs")


def _is_a_result(cube: xr.Dataset) -> bool:
    """Say whether a Dataset has a result's attributes, or its `status` and another known name."""
    known = [name for name in cube.variables if name in CATALOGUE]
    return ("status" in known and len(known) > 1) or {"function", "settings"} <= cube.attrs.keys()


def open_saved(folder: Folder, store: Any) -> xr.Dataset:
    """Open the result in `folder` through its zarr `store`. Raise `CubeError` if it holds none.

    xarray leaves out a chunk that holds no value, so here an absent chunk is not taken for a loss.
    """
    refusal = CubeError(f"{folder.name} is not a seds_jax cube")
    root = folder.read(ROOT)
    if root is None and folder.read(".zgroup") is None:
        raise refusal
    try:
        if root:
            zarr_format = 3
            consolidated = bool(json.loads(root).get("consolidated_metadata"))
        else:
            zarr_format = 2
            consolidated = bool(folder.read(".zmetadata"))
        cube = xr.open_zarr(store, chunks=None, zarr_format=zarr_format, consolidated=consolidated)
    except CubeError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, OSError):
        raise refusal from None
    if not _is_a_result(cube):
        raise refusal
    for name, variable in cube.variables.items():
        if name in CATALOGUE and not variable.attrs:  # xarray's arithmetic may drop them
            variable.attrs = attributes(str(name))
    first = [*str(cube.attrs.get("computed", "")).split(), *LEADING]
    order = [name for name in dict.fromkeys([*first, *cube.data_vars]) if name in cube.data_vars]
    cube = cube[order].assign_coords(cube.coords)
    cube.attrs = {name: value for name, value in cube.attrs.items() if name not in _STALE}
    return cube
