"""A result that another program, such as xarray, has saved. It is known by what it holds."""

import json
from typing import Any

import xarray as xr

from .._errors import CubeError
from .._vocabulary.variables import CATALOGUE, LEADING, attributes
from .chunks import ROOT
from .folders import Folder

# xarray keeps these, but they are true only of the cube that a Dataset came from.
_STALE = ("seds_format_version", "state", "repairing", "computed", "inputs")


def open_saved(folder: Folder, store: Any) -> xr.Dataset:
    """Such a writer leaves out a chunk that holds no value, so an absent one is not a loss."""
    refusal = CubeError(f"{folder.name} is not a seds_jax cube")
    root, old_root = folder.read(ROOT), folder.read(".zgroup")
    if root is None and old_root is None:
        raise refusal
    try:
        listed = (
            json.loads(root).get("consolidated_metadata") if root else folder.read(".zmetadata")
        )
        cube = xr.open_zarr(
            store, chunks=None, zarr_format=3 if root else 2, consolidated=bool(listed)
        )
    except CubeError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, OSError):
        raise refusal from None
    known = [name for name in map(str, cube.variables) if name in CATALOGUE]
    if not (("status" in known and known[1:]) or {"function", "settings"} <= cube.attrs.keys()):
        raise refusal
    for name in known:  # which xarray's arithmetic may have dropped
        cube.variables[name].attrs = cube.variables[name].attrs or attributes(name)
    first = [*str(cube.attrs.get("computed", "")).split(), *LEADING]
    order = [name for name in dict.fromkeys([*first, *cube.data_vars]) if name in cube.data_vars]
    cube = cube[order].assign_coords(cube.coords)
    cube.attrs = {name: value for name, value in cube.attrs.items() if name not in _STALE}
    return cube
