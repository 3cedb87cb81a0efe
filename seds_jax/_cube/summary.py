"""What `seds info` knows about a cube, from its manifest or else from what it holds."""

import itertools
import json
import math
import os
from collections.abc import Iterator
from typing import Any

import xarray as xr

from .chunks import chunk_key
from .folders import Folder, folder_at
from .inventory import find_damage, take_inventory
from .manifest import NotOursError, read_manifest
from .migration import unrecorded_inputs
from .reader import open_cube
from .skeleton import described


def _unreadable(cube: xr.Dataset) -> Iterator[str]:
    for name, variable in cube.variables.items():
        chunk = variable.encoding.get("chunks") or variable.shape
        starts = (range(0, size, step) for size, step in zip(variable.shape, chunk, strict=True))
        for corner in itertools.product(*starts):
            try:
                variable[tuple(slice(a, a + b) for a, b in zip(corner, chunk, strict=True))].load()
            except (ValueError, RuntimeError):
                yield chunk_key(
                    str(name), tuple(a // b for a, b in zip(corner, chunk, strict=True))
                )


def _of_a_saved_result(folder: Folder, verify: bool) -> dict[str, Any]:
    """One that another program wrote, from what it holds."""
    cube = open_cube(folder.name)
    widest = max(cube.variables.values(), key=lambda variable: variable.size)
    axes = {**cube.get("status", widest).sizes, **cube.sizes}
    inputs = {name: described(cube.variables[name]) for name in cube.coords}
    return {
        "cube": folder.name,
        "function": cube.attrs.get("function"),
        "format_version": None,
        "package_version": cube.attrs.get("package_version"),
        "finished": True,
        "axes": axes,
        "inputs": {**inputs, **json.loads(cube.attrs.get("settings", "{}"))},
        "variables": list(cube.data_vars),
        "cells": math.prod(axes.values()),
        "bytes": folder.stored_bytes(),
        **{"chunks": None, "chunks_done": None, "missing": []},
        **({"damaged": list(_unreadable(cube))} if verify else {}),
    }


def summarise(store: str | os.PathLike[str], *, verify: bool = False) -> dict[str, Any]:
    folder = folder_at(store)
    try:
        manifest = read_manifest(folder)
    except NotOursError:
        return _of_a_saved_result(folder, verify)
    inventory, status = take_inventory(folder, manifest), manifest.arrays["status"]
    inputs = json.loads(manifest.attrs["inputs"])
    inputs |= unrecorded_inputs(manifest.attrs, inputs)
    dims = status.get("dimension_names") or []
    summary = {
        "cube": folder.name,
        "function": manifest.attrs["function"],
        "format_version": manifest.attrs["seds_format_version"],
        "package_version": manifest.attrs["package_version"],
        "finished": manifest.finished,
        "axes": dict(zip(dims, status["shape"], strict=True)),
        "inputs": {**inputs, **json.loads(manifest.attrs["settings"])},
        "variables": manifest.computed,
        "cells": math.prod(status["shape"]),
        "bytes": folder.stored_bytes(),
        "chunks": inventory.done.size,
        "chunks_done": int(inventory.done.sum()),
        # An unfinished cube's absent chunks are work to come, not losses.
        "missing": list(inventory.keys(present=False)) if manifest.finished else [],
    }
    if verify:
        summary["damaged"] = find_damage(folder, manifest, inventory)
    return summary
