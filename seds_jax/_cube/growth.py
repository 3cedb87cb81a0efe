"""Which cells of a wanted cube a stored one holds already, and their values."""

import itertools
import json
from collections.abc import Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._errors import CubeError
from .._vocabulary.inputs import INPUTS
from .._waiting import mapped
from .chunks import chunk_key, decode, is_intact
from .folders import Folder
from .inventory import take_inventory
from .manifest import Manifest
from .reader import open_cube
from .writer import REPAIR_ADVICE


def _texts(values: Any) -> np.ndarray:
    return np.asarray(values).astype(object).astype(str)


def _are_same(a: Any, b: Any, noise: float = 0) -> Any:
    """Two spacings of one axis give the same value with other rounding errors."""
    if np.asarray(a).dtype.kind not in "fiu" or np.asarray(b).dtype.kind not in "fiu":
        return _texts(a) == _texts(b)
    return np.isclose(a, b, rtol=1e-13, atol=noise, equal_nan=True)


def _noise(values: np.ndarray) -> float:
    """Along an axis that passes through 0, rounding errors go by its ends."""
    finite = values[np.isfinite(values)] if values.dtype.kind == "f" else np.ones(1)
    return 1e-15 * float(np.abs(finite).max()) if finite.size and finite.min() <= 0 else 0


def _along_an_axis(dim: Hashable, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The position of each stored value among the wanted ones."""
    if new.dtype.kind in "fiu" and old.dtype.kind in "fiu":
        order = np.argsort(new)
        above = np.searchsorted(new[order], old).clip(max=new.size - 1)
        is_above = _are_same(new[order][above], old, _noise(new))
        found = order[np.where(is_above, above, np.maximum(above - 1, 0))]
    else:
        first = np.unique(_texts(new), return_index=True)
        found = first[1][pd.Index(first[0]).get_indexer(_texts(old))]
    if (absent := ~_are_same(new[found], old, _noise(new))).any():
        raise CubeError(f"{dim} has the value {old[absent][0]} there, and not here")
    return found


def _positions(
    dim: Hashable, size: int, cube: xr.Dataset, old: Mapping[Any, xr.Variable], labels: xr.Dataset
) -> Any:
    """Where the stored cells lie along a wanted dimension: one place if the cube lacks it."""
    if dim in cube.dims and dim in old and dim in labels.variables:
        return _along_an_axis(dim, old[dim].values, labels.variables[dim].values)
    if dim in cube.dims:  # a table of scenarios grows at its end
        if cube.sizes[dim] > size:
            raise CubeError(f"{dim} has {cube.sizes[dim]:,} rows there, and {size:,} here")
        return np.arange(cube.sizes[dim])
    along = [n for n, v in labels.variables.items() if v.dims == (dim,) and n in old]
    matches = [
        _are_same(labels.variables[n].values, old[n].values) for n in along if not old[n].ndim
    ]
    if not (matches and np.all(matches, axis=0).any()):
        there = f"is {old[dim].values} there" if dim in old else "is not given there"
        raise CubeError(f"{dim} {there}, and its values here do not include that")
    return int(np.all(matches, axis=0).argmax())


def _check_inputs(old: Mapping[Any, xr.Variable], labels: xr.Dataset, places: Any) -> None:
    # The default analysis follows from other inputs, which are the better explanation.
    for name in sorted(dict.fromkeys([*old, *labels.variables]), key=lambda n: n == "analysis"):
        new = labels.variables.get(name)
        if new is None:
            raise CubeError(f"{name} is given there, and not here")
        if name in old:
            there = new.to_base_variable().isel(places, missing_dims="ignore")
            sizes = {**old[name].sizes, **there.sizes}
            a, b = (each.to_base_variable().set_dims(sizes).values for each in (there, old[name]))
            if not np.all(_are_same(a, b, _noise(new.values))):
                raise CubeError(f"{name} has other values there")
        elif name in INPUTS and name != "null_ratio":  # which only labels the null
            raise CubeError(f"{name} is given here, and not there")


@dataclass(frozen=True)
class KeptCells:
    folder: Folder
    manifest: Manifest
    # For each wanted dimension, each position's place in the stored cube; -1 if it is new.
    sources: dict[str, np.ndarray]

    def _sources_in(self, region: tuple[slice, ...]) -> dict[str, np.ndarray]:
        return {
            dim: own[span] for (dim, own), span in zip(self.sources.items(), region, strict=True)
        }

    def mask(self, region: tuple[slice, ...]) -> np.ndarray:
        """The cells of a region of the wanted cube that are kept."""
        found = np.ones((), bool)
        for own in self._sources_in(region).values():
            found = np.logical_and.outer(found, own >= 0)
        return np.asarray(found)

    def _chunk(self, name: str, index: tuple[int, ...]) -> np.ndarray:
        content = self.folder.read(key := chunk_key(name, index))
        if content is None or not is_intact(content):
            raise CubeError(f"chunk {key} of {self.folder.name} is damaged: {REPAIR_ADVICE}")
        dtype = self.manifest.arrays[name]["data_type"]
        return decode(content, dtype, self.manifest.chunk_shape())

    def values(self, name: str, region: tuple[slice, ...]) -> np.ndarray:
        """Those of the cells in `mask`, in its order."""
        wanted = {dim: own[own >= 0] for dim, own in self._sources_in(region).items()}
        dims = self.manifest.arrays[name].get("dimension_names") or []
        pairs = zip(dims, self.manifest.chunk_shape(), strict=True)
        split = [np.divmod(wanted[dim], step) for dim, step in pairs]
        indices = list(itertools.product(*(np.unique(chunk).tolist() for chunk, _ in split)))
        out = np.empty([wanted[dim].size for dim in dims], self.manifest.arrays[name]["data_type"])

        def fetch(index: tuple[int, ...]) -> None:
            inside = [chunk == own for (chunk, _), own in zip(split, index, strict=True)]
            offsets = (offset[own] for (_, offset), own in zip(split, inside, strict=True))
            out[np.ix_(*inside)] = self._chunk(name, index)[np.ix_(*offsets)]

        if self.folder.remote:
            with ThreadPoolExecutor(8) as pool:
                list(mapped(pool, fetch, indices))
        else:
            list(map(fetch, indices))
        return out.transpose([dims.index(dim) for dim in wanted if dim in dims]).ravel()


def kept_cells(folder: Folder, stored: Manifest, wanted: Manifest, labels: xr.Dataset) -> KeptCells:
    """Raises `CubeError`, with the reason, unless the wanted cube includes the stored one."""
    if not stored.finished:
        raise CubeError("it is unfinished, so first run the command that began it")
    if difference := stored.other_settings(wanted):
        raise CubeError(difference)
    if dropped := [name for name in stored.computed if name not in wanted.computed]:
        raise CubeError(f"it has {', '.join(dropped)}, which this call leaves out of its variables")
    cube, status = open_cube(folder.name), wanted.arrays["status"]
    sizes = dict(zip(status.get("dimension_names") or [], status["shape"], strict=True))
    for dim in cube["status"].dims:
        if dim not in sizes:
            raise CubeError(f"{dim} is an axis there, and not here")
    old = {name: cube.variables[name] for name in json.loads(stored.attrs["inputs"])}
    places = {dim: _positions(dim, size, cube, old, labels) for dim, size in sizes.items()}
    _check_inputs(old, labels, places)
    if not take_inventory(folder, stored).whole:
        raise CubeError(f"it has lost chunks, so first {REPAIR_ADVICE}")
    sources = {dim: np.full(size, -1) for dim, size in sizes.items()}
    for dim, found in places.items():
        sources[dim][found] = np.arange(np.size(found)).reshape(np.shape(found))
    return KeptCells(folder, stored, sources)
