"""Gathers the facts about a cube that `seds info` prints."""

import json
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .chunks import chunk_key
from .folders import Folder, folder_at
from .inventory import find_damage, take_inventory
from .manifest import NotOursError, read_manifest
from .migration import unrecorded_inputs
from .reader import open_cube
from .skeleton import described


def _unreadable_chunks(cube: xr.Dataset) -> Iterator[str]:
    """Read every chunk of a lazily opened Dataset, and yield the key of each that fails."""
    for name, variable in cube.variables.items():
        steps = variable.encoding.get("chunks") or variable.shape
        if not variable.size:
            continue
        counts = [math.ceil(size / step) for size, step in zip(variable.shape, steps, strict=True)]
        for index in np.ndindex(*counts):
            region = [slice(i * step, (i + 1) * step) for i, step in zip(index, steps, strict=True)]
            try:
                variable[tuple(region)].load()
            except (ValueError, RuntimeError):
                yield chunk_key(str(name), index)


def _summarise_saved_result(folder: Folder, verify: bool) -> dict[str, Any]:
    """Return what `summarise` does for a result that another program saved, from its arrays."""
    cube = open_cube(folder.name)
    widest = max(cube.variables.values(), key=lambda variable: variable.size)
    axes = {**cube.get("status", widest).sizes, **cube.sizes}
    inputs = {name: described(cube.variables[name]) for name in cube.coords}
    summary = {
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
        "chunks": None,
        "chunks_done": None,
        "missing": [],
        "file_notes": cube.attrs.get("file_notes", "").splitlines(),
    }
    if verify:
        summary["damaged"] = list(_unreadable_chunks(cube))
    return summary


def summarise(store: str | os.PathLike[str], *, verify: bool = False) -> dict[str, Any]:
    """Return the inputs, variables, size and progress of the cube at a path or an address.

    With `verify`, every chunk is read, and the entry `damaged` lists the keys of those that fail.
    """
    folder = folder_at(store)
    try:
        manifest = read_manifest(folder)
    except NotOursError:
        return _summarise_saved_result(folder, verify)
    inventory = take_inventory(folder, manifest)
    inputs = manifest.inputs
    inputs |= unrecorded_inputs(manifest.attrs, inputs)
    summary = {
        "cube": folder.name,
        "function": manifest.attrs["function"],
        "format_version": manifest.attrs["seds_format_version"],
        "package_version": manifest.attrs["package_version"],
        "finished": manifest.finished,
        "axes": manifest.sizes,
        "inputs": {**inputs, **manifest.settings},
        "variables": manifest.computed,
        "cells": math.prod(manifest.sizes.values()),
        "bytes": folder.stored_bytes(),
        "chunks": inventory.done.size,
        "chunks_done": int(inventory.done.sum()),
        # An unfinished cube's absent chunks are work to come, not losses.
        "missing": list(inventory.keys(present=False)) if manifest.finished else [],
        "file_notes": manifest.attrs.get("file_notes", "").splitlines(),
    }
    if verify:
        summary["damaged"] = find_damage(folder, manifest, inventory)
    return summary
