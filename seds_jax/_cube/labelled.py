"""Builds xarray objects from NumPy arrays.

xarray's usual constructors import Dask, if it is installed, only to learn that an array is not
one of Dask's. That takes longer than most answers do, and these avoid it.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._vocabulary.variables import Describe, attributes


def variable(
    name: str, dims: Sequence[Hashable], values: Any, describe: Describe = attributes
) -> xr.Variable:
    """Return an input or a result as a Variable, with the attributes that `describe` gives it."""
    return xr.Variable(dims, np.asarray(values), describe(name), fastpath=True)


def dataset(
    variables: Mapping[str, xr.Variable],
    coords: Mapping[str, xr.Variable],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Return a Dataset of these variables and coordinates, with an index for each axis."""
    labels: dict[Hashable, xr.Variable] = {}
    indexes = {}
    for name, coord in coords.items():
        labels[name] = coord
        if coord.dims == (name,):
            index = pd.Index(coord.values, dtype=coord.dtype, name=name)
            indexes[name] = xr.indexes.PandasIndex(index, name, coord.dtype)
            labels.update(indexes[name].create_variables({name: coord}))
    return xr.Dataset(variables, xr.Coordinates(labels, indexes), attrs)


def spread(values: xr.Variable, sizes: Mapping[Hashable, int]) -> np.ndarray:
    """Return a variable's value in each cell of a grid of these sizes, without copying it."""
    ordered = values.values.transpose([values.dims.index(d) for d in sizes if d in values.dims])
    aligned = ordered.reshape([size if dim in values.dims else 1 for dim, size in sizes.items()])
    return np.broadcast_to(aligned, tuple(sizes.values()))
