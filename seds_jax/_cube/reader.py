"""Opens a cube lazily, and refuses to pass off an absent or damaged chunk as values."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import xarray as xr
from zarr.storage import WrapperStore

from .._errors import CubeError, UnfinishedCubeError
from .._waiting import mapped
from .chunks import is_intact, parse_key
from .folders import Folder, folder_at
from .inventory import take_inventory
from .labelled import variable
from .manifest import Manifest, NotOursError, read_manifest
from .migration import unrecorded_inputs, unrecorded_study
from .saved import open_saved
from .writer import REPAIR_ADVICE


class _CheckedStore(WrapperStore[Any]):
    name = "the cube"
    may_lack: tuple[str, ...] = ()

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return self._checked(key, await super().get(key, prototype, byte_range), byte_range)

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        """Some of zarr's pipelines read by this, which does not pass through `get`."""
        stored = self._store.get_sync(key, prototype=prototype, byte_range=byte_range)
        return self._checked(key, stored, byte_range)

    def _checked(self, key: str, stored: Any, byte_range: Any) -> Any:
        chunk = parse_key(key)
        if chunk is None or byte_range is not None:
            return stored
        if stored is None and chunk[0] not in self.may_lack:
            raise CubeError(f"chunk {key} of {self.name} is missing: {REPAIR_ADVICE}")
        if stored is not None and not is_intact(stored.to_bytes()):
            raise CubeError(f"chunk {key} of {self.name} is damaged: {REPAIR_ADVICE}")
        return stored


def open_cube(store: str | os.PathLike[str], *, partial: bool = False) -> xr.Dataset:
    """Open the cube at a path or an s3:// address. Values are read only when they are used.

    An unfinished cube raises `UnfinishedCubeError` unless `partial` is true; its unwritten
    cells are then NaN, with the status `not_computed`. Reading a chunk that is damaged, or
    that a finished cube has lost, raises `CubeError`. A result that xarray has saved opens too.
    """
    folder = folder_at(store)
    try:
        cube = _open_ours(folder, read_manifest(folder), partial)
    except NotOursError:
        cube = open_saved(folder, folder.zarr_store())
    cube.encoding["source"] = folder.name
    # Scalar labels are needed for every title and table, and are read once.
    lazy = {name: v for name, v in cube.coords.variables.items() if not v.ndim}
    with ThreadPoolExecutor(16 if folder.remote else 1) as pool:
        scalars = dict(zip(lazy, mapped(pool, xr.Variable.compute, lazy.values()), strict=True))
    for name, value in unrecorded_inputs(cube.attrs, cube.variables).items():
        scalars[name] = variable(name, (), value)
    if "study" not in cube.attrs and (study := unrecorded_study(cube.variables)):
        cube.attrs["study"] = study
    order = [name for name in getattr(cube.get("status"), "dims", ()) if name in cube.coords]
    return cube.assign_coords({**{name: cube[name].variable for name in order}, **scalars})


def _open_ours(folder: Folder, manifest: Manifest, partial: bool) -> xr.Dataset:
    if not (manifest.finished or partial):
        done = take_inventory(folder, manifest).done
        raise UnfinishedCubeError(
            f"{folder.name} is unfinished ({done.sum():,} of {done.size:,} chunks): run the same "
            "command again to finish it, or open it with partial=True"
        )
    checked = _CheckedStore(folder.zarr_store())
    checked.name, checked.may_lack = folder.name, tuple(manifest.computed) if partial else ()
    cube = xr.open_zarr(checked, chunks=None, zarr_format=3, consolidated=True)
    summaries = [name for name in cube.data_vars if name not in manifest.computed]
    return cube[manifest.computed + summaries].assign_coords(cube.coords)
