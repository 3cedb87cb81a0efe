"""Builds a cube's skeleton: its metadata, inputs and summaries, without the computed chunks."""

import hashlib
import json
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from .._errors import InputError
from .._vocabulary.variables import Describe, attributes
from .chunks import ROOT, codecs
from .manifest import FORMAT_VERSION, Manifest

# The longest chunk of an input's array. A judgement: 8 MB, so that nearly every axis is one chunk.
_LONGEST_INPUT_CHUNK = 1 << 20


def described(variable: xr.Variable) -> Any:
    """Return what a cube's root records of an input, by which a later call is compared with it.

    That is the value of a scalar. For an array it is the extent, and a digest of all the values.
    """
    values = variable.values
    if values.ndim == 0 and values.dtype.kind in "fiuOU":
        value = values.item()
        return "NaN" if isinstance(value, float) and math.isnan(value) else value
    if not values.size:  # an empty selection that xarray saved
        return "no values"
    if values.dtype.hasobject:
        content = json.dumps(values.tolist(), default=str).encode()
    else:
        content = values.tobytes()
    digest = hashlib.sha256(content).hexdigest()[:16]
    extent = f"{values.size} values from {values.flat[0]} to {values.flat[-1]}"
    return f"{extent} along {', '.join(map(str, variable.dims))} (digest {digest})"


def _portable(variable: xr.Variable) -> xr.Variable:
    """Return an input in the form in which it is stored, which any zarr reader can take.

    Fixed-width text is not standard zarr, so text gets a variable length.
    """
    values = variable.values
    if values.dtype.kind in "OU":
        values = values.astype(str).astype(object)
    elif values.dtype.kind in "iu":  # zarr knows only one of C's two names for 64 bits
        values = values.view(values.dtype.str)
    # Given as an array of objects, a scalar would be turned back into fixed-width text.
    portable = xr.Variable(variable.dims, values, variable.attrs, fastpath=True)
    portable.encoding = {
        "compressors": [{"name": "crc32c"}],
        "chunks": tuple(min(size, _LONGEST_INPUT_CHUNK) for size in values.shape),
    }
    return portable


def build_skeleton(
    labels: xr.Dataset,
    sizes: Mapping[str, int],
    chunks: tuple[int, ...],
    dtypes: Mapping[str, str],
    describe: Describe = attributes,
) -> tuple[Manifest, dict[str, bytes]]:
    """Return the manifest of a new, unfinished cube, and the content of its files by key.

    `labels` holds its inputs, summaries and attributes. `dtypes` names the computed variables,
    which have the dimensions in `sizes` and the chunk shape `chunks`. `describe` gives the
    attributes of each.
    """
    for name in map(str, labels.variables):
        is_one_word = name.split() == [name]
        if not is_one_word or "/" in name or "\\" in name or name.startswith(".") or name == ROOT:
            raise InputError(f"{name!r} cannot name an array in a cube: use letters, digits and _")
    attrs = {
        **labels.attrs,
        "seds_format_version": FORMAT_VERSION,
        "state": "unfinished",
        "computed": " ".join(dtypes),
        "inputs": json.dumps({name: described(v) for name, v in labels.variables.items()}),
    }
    portable = xr.Dataset(
        {name: _portable(labels.variables[name]) for name in labels.data_vars},
        {name: _portable(labels.variables[name]) for name in labels.coords},
        attrs,
    )
    memory: dict[str, Any] = {}
    store = MemoryStore(memory)
    portable.to_zarr(store, zarr_format=3, consolidated=False, write_empty_chunks=True)
    # xarray takes the arrays that this attribute names for coordinates, though they are no axes.
    auxiliary = " ".join(str(name) for name in labels.coords if name not in labels.dims)
    for name, dtype in dtypes.items():
        zarr.create_array(
            store,
            name=name,
            shape=tuple(sizes.values()),
            chunks=chunks,
            dtype=dtype,
            fill_value=0 if dtype == "uint8" else np.nan,
            compressors=codecs(dtype),
            dimension_names=tuple(sizes),
            attributes={**describe(name), "coordinates": auxiliary},
        )
    with warnings.catch_warnings():
        # Not in the version 3 specification yet, but plain HTTP has no other way to list arrays.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    files = {key: buffer.to_bytes() for key, buffer in memory.items()}
    manifest = Manifest(json.loads(files[ROOT]))
    return manifest, {**files, ROOT: manifest.root(finished=False)}
