"""Reads from a cube only the part that the page asks for."""

import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import xarray as xr

from .._cube import slicing
from .._cube.folders import folder_at
from .._cube.inventory import take_inventory
from .._cube.manifest import NotOursError, read_manifest
from .._cube.reader import open_cube
from .._errors import CubeError, InputError
from .fields import fields_of, needed_for
from .packing import pack

MOST_READ = 1024  # along each axis of a slice


class Source:
    def __init__(self, store: str, select: Mapping[str, Any] | None = None) -> None:
        self._folder = folder_at(store)
        self.name = self._folder.name.rstrip("/\\").replace("\\", "/").rpartition("/")[2]
        try:
            self.finished = read_manifest(self._folder).finished
        except NotOursError:
            self.finished = True
        cube = open_cube(store, partial=not self.finished)
        if "status" not in cube:
            raise CubeError(f"{self._folder.name} has no variable status, which the page needs")
        cube = slicing.select(cube, select or {})
        cube = cube.drop_dims([dim for dim in cube.dims if dim not in cube["status"].dims])
        self.cube = slicing.in_order(cube)
        if not self.cube["status"].size:
            raise InputError(f"{self._folder.name} has no cells to draw")
        self._chunks_done = 0
        self._read = functools.lru_cache(maxsize=12)(self._read_variable)

    def progress(self) -> tuple[int, int] | None:
        """Chunks done and in all, if it was unfinished. Slices from before are then forgotten."""
        if self.finished:
            return None
        done = take_inventory(self._folder, read_manifest(self._folder)).done
        if done.sum() != self._chunks_done:
            self._chunks_done = int(done.sum())
            self._read.cache_clear()
        return self._chunks_done, done.size

    def _lazy(self, held: tuple[tuple[str, int], ...]) -> xr.Dataset:
        part = self.cube.isel(dict(held))
        return slicing.thinned(part, MOST_READ, *part.dims)

    def _read_variable(self, name: str, held: tuple[tuple[str, int], ...]) -> xr.Variable:
        return self._lazy(held).variables[name].compute()

    def part(self, names: Collection[str], at: Sequence[int | None]) -> bytes:
        """These fields, at a position along each dimension; or all along it, where that is None."""
        dims = map(str, self.cube["status"].dims)
        held = tuple((dim, i) for dim, i in zip(dims, at, strict=True) if i is not None)
        lazy = self._lazy(held)
        # Only a slice is worth keeping, and the lines through it would push it out.
        read = self._read if len(lazy.dims) > 1 else self._read_variable
        part = lazy[[]].assign_coords(lazy.coords)
        part = part.assign({name: read(name, held) for name in needed_for(self.cube, names)})
        steps = {str(dim): -(-self.cube.sizes[dim] // MOST_READ) for dim in lazy.dims}
        return pack(*fields_of(part, names), steps)
