"""Reads from a cube only the part that the page asks for."""

import functools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import xarray as xr

from .._cube import slicing
from .._cube.folders import folder_at
from .._cube.inventory import take_inventory
from .._cube.reader import open_watched
from .._cube.watch import Watch
from .._errors import CubeError, InputError
from .fields import fields_of, needed_for
from .packing import pack

MOST_READ = 1024  # cells along each axis of a slice: about as many as a map has pixels
MOST_IN_BLOCK = 2_000_000  # cells in a part with three axes, for the best over one; a judgement
_SLICES_KEPT = 12  # each of one variable, and so of up to 8 MB; a judgement

_Held = tuple[tuple[str, int], ...]  # the dimensions that a part holds fixed, and the positions


class Source:
    """A result that the page shows under a `name`."""

    def __init__(self, result: xr.Dataset, name: str) -> None:
        self.name = name
        if "status" not in result:
            raise CubeError(f"{name} has no variable status, which the page needs")
        result = result.drop_dims([dim for dim in result.dims if dim not in result["status"].dims])
        self.cube = slicing.in_order(result)
        if not self.cube["status"].size:
            raise InputError(f"{name} has no cells to draw")
        self._read_cached = functools.lru_cache(maxsize=_SLICES_KEPT)(self._read_variable)

    def progress(self) -> tuple[int, int] | None:
        """Count the chunks that are done, and all chunks; None if the result is finished."""
        return None

    def _lazy(self, held: _Held) -> xr.Dataset:
        """Return the part of the cube at these positions, thinned and not yet read."""
        part = self.cube.isel(dict(held))
        return slicing.thinned(part, MOST_READ, *part.dims)

    def _read_variable(self, name: str, held: _Held) -> xr.Variable:
        return self._lazy(held).variables[name].compute()

    def part(self, names: Collection[str], at: Sequence[int | None]) -> bytes:
        """Pack these fields at a position along each dimension; all along it, for None."""
        dims = map(str, self.cube["status"].dims)
        held = tuple((dim, i) for dim, i in zip(dims, at, strict=True) if i is not None)
        lazy = self._lazy(held)
        # Only a slice is worth keeping, and the lines through it would push it out.
        read = self._read_cached if len(lazy.dims) > 1 else self._read_variable
        part = lazy[[]].assign_coords(lazy.coords)
        part = part.assign({name: read(name, held) for name in needed_for(self.cube, names)})
        steps = {str(dim): math.ceil(self.cube.sizes[dim] / MOST_READ) for dim in lazy.dims}
        return pack(*fields_of(part, names), steps)


class StoredSource(Source):
    """An open cube, or a selection from one, which may still be being written."""

    def __init__(self, store: str, select: Mapping[str, Any] | None = None) -> None:
        self.watch = Watch(folder_at(store))
        manifest = self.watch.manifest
        self.finished = manifest is None or manifest.finished
        cube = open_watched(self.watch, partial=not self.finished)
        name = self.watch.folder.name.rstrip("/\\").replace("\\", "/").rpartition("/")[2]
        super().__init__(slicing.select(cube, select or {}), name)
        self._chunks_done = 0

    def progress(self) -> tuple[int, int] | None:
        """Count the chunks that are done, and all chunks; None if the cube was found finished.

        If more are done than before, the slices that were read are forgotten.
        """
        if self.finished or self.watch.manifest is None:
            return None
        done = take_inventory(self.watch.folder, self.watch.manifest).done
        self.watch.check()
        if done.sum() != self._chunks_done:
            self._chunks_done = int(done.sum())
            self._read_cached.cache_clear()
        return self._chunks_done, done.size
