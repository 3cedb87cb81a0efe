"""Finds the cells that an extension can keep from the stored cube, and reads their values.

The wanted cube is the one that the call asks for. Messages say "here" of it, and "there" of the
stored one.
"""

import itertools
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

# Two spacings of one axis, as by `linspace`, give the same value with different rounding errors. So
# values match to 13 figures. Near 0 the error is a few units in the last place of the axis's ends.
_RELATIVE_TOLERANCE = 1e-13
_ROUNDING_OF_ENDS = 1e-15
_REMOTE_READERS = 8  # threads for each region; a judgement, since many regions are read at once

_Inputs = Mapping[Any, xr.Variable]  # a cube's inputs, by name


def _is_numeric(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "fiu"


def _as_text(values: Any) -> np.ndarray:
    return np.asarray(values).astype(object).astype(str)


def _are_same(a: Any, b: Any, tolerance: float = 0) -> Any:
    """Say, for each pair, whether `a` and `b` are one label, or one number but for rounding.

    `tolerance` is an absolute difference that is allowed too.
    """
    if _is_numeric(a) and _is_numeric(b):
        return np.isclose(a, b, rtol=_RELATIVE_TOLERANCE, atol=tolerance, equal_nan=True)
    return _as_text(a) == _as_text(b)


def _tolerance_near_zero(axis: np.ndarray) -> float:
    """Return the absolute rounding error of an axis of floats that reaches 0, and else 0."""
    if axis.dtype.kind != "f":
        return 0
    finite = axis[np.isfinite(axis)]
    if not finite.size or finite.min() > 0:
        return 0
    return _ROUNDING_OF_ENDS * float(np.abs(finite).max())


def _positions_on_axis(dim: Hashable, stored: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the position of each stored value of an axis among the wanted ones, or raise."""
    tolerance = _tolerance_near_zero(wanted)
    if _is_numeric(wanted) and _is_numeric(stored):
        order = np.argsort(wanted)
        above = np.searchsorted(wanted[order], stored).clip(max=wanted.size - 1)
        matches_above = _are_same(wanted[order][above], stored, tolerance)
        found = order[np.where(matches_above, above, np.maximum(above - 1, 0))]
    else:
        texts, first_positions = np.unique(_as_text(wanted), return_index=True)
        found = first_positions[pd.Index(texts).get_indexer(_as_text(stored))]
    absent = ~_are_same(wanted[found], stored, tolerance)
    if absent.any():
        raise CubeError(f"{dim} has the value {stored[absent][0]} there, and not here")
    return found


def _positions(
    dim: Hashable, size: int, stored_sizes: Mapping[Any, int], stored: _Inputs, wanted: _Inputs
) -> Any:
    """Return where the stored cells lie along a dimension, of this size, of the wanted cube.

    That is an array of positions, or a single one if the stored cube lacks the dimension.
    """
    if dim in stored_sizes and dim in stored and dim in wanted:
        return _positions_on_axis(dim, stored[dim].values, wanted[dim].values)
    if dim in stored_sizes:  # a table of scenarios, which grows at its end
        if stored_sizes[dim] > size:
            raise CubeError(f"{dim} has {stored_sizes[dim]:,} rows there, and {size:,} here")
        return np.arange(stored_sizes[dim])
    # Inputs that were single values now vary along this dimension, and one position has them all.
    matches = [
        _are_same(variable.values, stored[name].values)
        for name, variable in wanted.items()
        if variable.dims == (dim,) and name in stored and not stored[name].ndim
    ]
    if not (matches and np.all(matches, axis=0).any()):
        there = f"is {stored[dim].values} there" if dim in stored else "is not given there"
        raise CubeError(f"{dim} {there}, and its values here do not include that")
    return int(np.all(matches, axis=0).argmax())


def _check_inputs(stored: _Inputs, wanted: _Inputs, positions: Mapping[str, Any]) -> None:
    """Raise `CubeError` unless the wanted inputs, at these `_positions`, are the stored ones."""
    # The default analysis follows from other inputs, which are the better explanation.
    for name in sorted({**stored, **wanted}, key=lambda name: name == "analysis"):
        if name not in wanted:
            raise CubeError(f"{name} is given there, and not here")
        if name in stored:
            here = wanted[name].to_base_variable().isel(positions, missing_dims="ignore")
            there = stored[name].to_base_variable()
            sizes = {**there.sizes, **here.sizes}
            tolerance = _tolerance_near_zero(wanted[name].values)
            same = _are_same(here.set_dims(sizes).values, there.set_dims(sizes).values, tolerance)
            if not np.all(same):
                raise CubeError(f"{name} has other values there")
        elif name in INPUTS and name != "null_ratio":  # which only labels the null
            raise CubeError(f"{name} is given here, and not there")


@dataclass(frozen=True)
class KeptCells:
    """Gives the stored cube's values for a region, or tuple of slices, of the wanted cube."""

    folder: Folder  # of the stored cube
    manifest: Manifest  # of the stored cube
    # For each wanted dimension, the stored position of each wanted one, or -1 if it is new.
    sources: dict[str, np.ndarray]

    def _sources_in(self, region: tuple[slice, ...]) -> dict[str, np.ndarray]:
        """Return the part of `sources` that lies in a region."""
        return {
            dim: self.sources[dim][span] for dim, span in zip(self.sources, region, strict=True)
        }

    def mask(self, region: tuple[slice, ...]) -> np.ndarray:
        """Return a mask, in a region's shape, of its cells that the stored cube has."""
        found = np.ones((), bool)
        for sources in self._sources_in(region).values():
            found = np.logical_and.outer(found, sources >= 0)
        return np.asarray(found)

    def _read_chunk(self, name: str, index: tuple[int, ...]) -> np.ndarray:
        """Return one chunk of a stored variable. Raise `CubeError` if it is lost or damaged."""
        key = chunk_key(name, index)
        content = self.folder.read(key)
        if content is None or not is_intact(content):
            raise CubeError(f"chunk {key} of {self.folder.name} is damaged: {REPAIR_ADVICE}")
        dtype = self.manifest.arrays[name]["data_type"]
        return decode(content, dtype, self.manifest.chunk_shape())

    def values(self, name: str, region: tuple[slice, ...]) -> np.ndarray:
        """Return a variable's stored values for the cells in a region's `mask`, as a flat array."""
        kept = {dim: sources[sources >= 0] for dim, sources in self._sources_in(region).items()}
        dims = list(self.manifest.sizes)
        # Along each stored dimension: the chunk of each kept position, and its offset in that.
        steps = dict(zip(dims, self.manifest.chunk_shape(), strict=True))
        chunks = [kept[dim] // steps[dim] for dim in dims]
        offsets = [kept[dim] % steps[dim] for dim in dims]
        out = np.empty([kept[dim].size for dim in dims], self.manifest.arrays[name]["data_type"])

        def copy_from_chunk(index: tuple[int, ...]) -> None:
            inside = [along == number for along, number in zip(chunks, index, strict=True)]
            within = [along[mask] for along, mask in zip(offsets, inside, strict=True)]
            out[np.ix_(*inside)] = self._read_chunk(name, index)[np.ix_(*within)]

        indices = itertools.product(*(np.unique(along).tolist() for along in chunks))
        if self.folder.remote:
            with ThreadPoolExecutor(_REMOTE_READERS) as pool:
                mapped(pool, copy_from_chunk, indices)
        else:
            for index in indices:
                copy_from_chunk(index)
        return out.transpose([dims.index(dim) for dim in kept if dim in dims]).ravel()


def kept_cells(folder: Folder, stored: Manifest, wanted: Manifest, labels: xr.Dataset) -> KeptCells:
    """Return the cells of the cube in `folder` as part of the wanted one, with the inputs `labels`.

    If the wanted cube does not include the whole stored one, raise `CubeError` with the reason.
    """
    if not stored.finished:
        raise CubeError("it is unfinished, so first run the command that began it")
    if difference := stored.difference_in_settings(wanted):
        raise CubeError(difference)
    if dropped := [name for name in stored.computed if name not in wanted.computed]:
        raise CubeError(f"it has {', '.join(dropped)}, which this call leaves out of its variables")
    cube = open_cube(folder.name)
    for dim in stored.sizes:
        if dim not in wanted.sizes:
            raise CubeError(f"{dim} is an axis there, and not here")
    stored_inputs = {name: cube.variables[name] for name in stored.inputs}
    positions = {
        dim: _positions(dim, size, cube.sizes, stored_inputs, labels.variables)
        for dim, size in wanted.sizes.items()
    }
    _check_inputs(stored_inputs, labels.variables, positions)
    if not take_inventory(folder, stored).whole:
        raise CubeError(f"it has lost chunks, so first {REPAIR_ADVICE}")
    sources = {dim: np.full(size, -1) for dim, size in wanted.sizes.items()}
    for dim, found in positions.items():
        sources[dim][found] = np.arange(np.size(found)).reshape(np.shape(found))
    return KeptCells(folder, stored, sources)
