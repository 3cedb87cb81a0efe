"""What `seds info` knows about a cube, from its manifest and its listing."""

import json
import math
import os
from typing import Any

from .folders import folder_at
from .inventory import find_damage, take_inventory
from .manifest import read_manifest


def summarise(store: str | os.PathLike[str], *, verify: bool = False) -> dict[str, Any]:
    folder = folder_at(store)
    manifest = read_manifest(folder)
    inventory, status = take_inventory(folder, manifest), manifest.arrays["status"]
    inputs = json.loads(manifest.attrs["inputs"])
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
