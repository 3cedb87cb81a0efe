"""Everything in a cube but its computed chunks: metadata, labels and summaries."""

import hashlib
import json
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

_LABEL_CHUNK = 1 << 20


def described(variable: xr.Variable) -> Any:
    """A scalar itself; for an array, its extent and a digest that any change alters."""
    values = variable.values
    if values.ndim == 0 and values.dtype.kind in "fiuOU":
        return values.item() if values == values else "NaN"
    exact = json.dumps(values.tolist(), default=str).encode() if values.dtype.hasobject else values
    digest = hashlib.sha256(np.ascontiguousarray(exact).tobytes()).hexdigest()[:16]
    extent = f"{values.size} values from {values.flat[0]} to {values.flat[-1]}"
    return f"{extent} along {', '.join(map(str, variable.dims))} (digest {digest})"


def _portable(variable: xr.Variable) -> xr.Variable:
    """Fixed-width text is not standard zarr; variable-length text is."""
    values = variable.values
    if values.dtype.kind in "OU":
        values = values.astype(str).astype(object)
    elif values.dtype.kind in "iu":  # zarr knows only one of C's two names for 64 bits
        values = values.view(values.dtype.str)
    # Given as an array of objects, a scalar would be turned back into fixed-width text.
    portable = xr.Variable(variable.dims, values, variable.attrs, fastpath=True)
    portable.encoding = {
        "compressors": [{"name": "crc32c"}],
        "chunks": tuple(min(size, _LABEL_CHUNK) for size in values.shape),
    }
    return portable


def build_skeleton(
    labels: xr.Dataset,
    sizes: Mapping[str, int],
    chunks: tuple[int, ...],
    dtypes: Mapping[str, str],
    describe: Describe = attributes,
) -> tuple[Manifest, dict[str, bytes]]:
    """The manifest and the files of an unfinished cube around the coordinates in `labels`."""
    for name in map(str, labels.variables):
        if "/" in name or "\\" in name or name.split() != [name] or name[0] == "." or name == ROOT:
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
