"""Opens a cube lazily, and refuses to pass off an absent, damaged or newer chunk as its values."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import xarray as xr
from zarr.storage import WrapperStore

from .._errors import CubeError, UnfinishedCubeError
from .._waiting import mapped
from .chunks import is_intact, parse_key
from .folders import folder_at
from .inventory import take_inventory
from .labelled import variable
from .manifest import Manifest
from .migration import unrecorded_inputs, unrecorded_study
from .saved import open_saved
from .watch import Watch
from .writer import REPAIR_ADVICE

_REMOTE_READERS = 16  # threads that read labels from S3; a judgement


class _CheckedStore(WrapperStore[Any]):
    """Is the zarr store of a watched cube. Only the arrays in `may_lack` may have absent chunks."""

    def __init__(self, store: Any, watch: Watch, may_lack: tuple[str, ...] = ()) -> None:
        super().__init__(store)
        self._watch = watch
        self._may_lack = may_lack

    def _with_store(self, store: Any) -> Self:
        return type(self)(store, self._watch, self._may_lack)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        stored = await super().get(key, prototype, byte_range)
        if self._watch.folder.remote:
            return await asyncio.to_thread(self._checked, key, stored, byte_range)
        return self._checked(key, stored, byte_range)

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        """Some of zarr's pipelines read by this, which does not pass through `get`."""
        stored = self._store.get_sync(key, prototype=prototype, byte_range=byte_range)
        return self._checked(key, stored, byte_range)

    def _checked(self, key: str, stored: Any, byte_range: Any) -> Any:
        self._watch.check()
        chunk = parse_key(key)
        if chunk is None or byte_range is not None or self._watch.manifest is None:
            return stored
        name = self._watch.folder.name
        if stored is None and chunk[0] not in self._may_lack:
            raise CubeError(f"chunk {key} of {name} is missing: {REPAIR_ADVICE}")
        if stored is not None and not is_intact(stored.to_bytes()):
            raise CubeError(f"chunk {key} of {name} is damaged: {REPAIR_ADVICE}")
        return stored


def _open_ours(watch: Watch, manifest: Manifest, partial: bool) -> xr.Dataset:
    """Open a cube that this package wrote, with its computed variables first."""
    folder = watch.folder
    if not (manifest.finished or partial):
        done = take_inventory(folder, manifest).done
        raise UnfinishedCubeError(
            f"{folder.name} is unfinished ({done.sum():,} of {done.size:,} chunks): run the same "
            "command again to finish it, or open it with partial=True"
        )
    checked = _CheckedStore(folder.zarr_store(), watch, tuple(manifest.computed) if partial else ())
    cube = xr.open_zarr(checked, chunks=None, zarr_format=3, consolidated=True)
    summaries = [name for name in cube.data_vars if name not in manifest.computed]
    return cube[manifest.computed + summaries].assign_coords(cube.coords)


def _loaded(labels: xr.Variable) -> xr.Variable:
    """Read a coordinate, with any text as Python's strings, which it has in a result in memory.

    zarr gives NumPy's `StringDType`, on which parts of xarray and Dask fail.
    """
    values = labels.values
    if labels.dtype.kind == "T":
        values = values.astype(object)
    return xr.Variable(labels.dims, values, labels.attrs, fastpath=True)


def open_watched(watch: Watch, *, partial: bool) -> xr.Dataset:
    """Open the cube that is being watched, as `open_cube` does."""
    folder = watch.folder
    if watch.manifest is None:
        cube = open_saved(folder, _CheckedStore(folder.zarr_store(), watch))
    else:
        cube = _open_ours(watch, watch.manifest, partial)
    cube.encoding["source"] = folder.name
    # Scalar labels are needed for every title and table, and are read once. So is text.
    lazy = {
        name: labels
        for name, labels in cube.coords.variables.items()
        if not labels.ndim or labels.dtype.kind == "T"
    }
    with ThreadPoolExecutor(_REMOTE_READERS if folder.remote else 1) as pool:
        loaded = dict(zip(lazy, mapped(pool, _loaded, lazy.values()), strict=True))
    for name, value in unrecorded_inputs(cube.attrs, cube.variables).items():
        loaded[name] = variable(name, (), value)
    if "study" not in cube.attrs and (study := unrecorded_study(cube.variables)):
        cube.attrs["study"] = study
    order = [name for name in getattr(cube.get("status"), "dims", ()) if name in cube.coords]
    return cube.assign_coords({**{name: cube[name].variable for name in order}, **loaded})


def open_cube(store: str | os.PathLike[str], *, partial: bool = False) -> xr.Dataset:
    """Open the cube at a path or an s3:// address. Values are read only when they are used.

    An unfinished cube raises `UnfinishedCubeError` unless `partial` is true; its unwritten
    cells are then NaN, with the status `not_computed`. Reading a chunk that is damaged, or
    that a finished cube has lost, raises `CubeError`. So does reading after the cube has been
    extended or replaced: reopen it. A result that xarray has saved opens too.
    """
    return open_watched(Watch(folder_at(store)), partial=partial)
