"""Which chunks a cube has. Values cannot show this: zarr reads an absent chunk as fill."""

import itertools
import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from .._waiting import mapped
from .chunks import ROOT, chunk_key, is_intact, parse_key
from .folders import SCRATCH_SUFFIX, Folder
from .manifest import Manifest

_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


@dataclass
class Inventory:
    present: dict[str, np.ndarray]  # for each array, a mask over its chunks
    done: np.ndarray  # the chunk positions that every computed variable has
    scratch: list[str]  # what killed writers left half-written
    foreign: list[str]  # files that are no part of the cube

    @property
    def whole(self) -> bool:
        return all(mask.all() for mask in self.present.values())

    def keys(self, *, present: bool) -> Iterator[str]:
        for name, mask in self.present.items():
            for place in np.flatnonzero(mask == present):
                yield chunk_key(name, tuple(map(int, np.unravel_index(place, mask.shape))))


def take_inventory(folder: Folder, manifest: Manifest) -> Inventory:
    present = {name: np.zeros(manifest.chunk_counts(name), bool) for name in manifest.arrays}
    metadata = {ROOT, *(f"{name}/{ROOT}" for name in present)}
    scratch, foreign = [], []
    for key in folder.keys():  # noqa: SIM118
        name, index = parse_key(key) or ("", ())
        shape = present[name].shape if name in present else None
        if shape is not None and len(index) == len(shape) and all(map(int.__lt__, index, shape)):
            present[name][index] = True
        elif key.endswith(SCRATCH_SUFFIX):
            scratch.append(key)
        elif key not in metadata and not key.endswith(_LITTER):
            foreign.append(key)
    done = np.asarray(np.logical_and.reduce([present[name] for name in manifest.computed]))
    return Inventory(present, done, scratch, foreign)


def find_damage(folder: Folder, manifest: Manifest, inventory: Inventory) -> list[str]:
    """The chunks that fail their checksum, and the arrays' metadata that the root contradicts."""

    def is_sound(key: str) -> bool:
        content = folder.read(key) or b""
        if not key.endswith(ROOT):
            return is_intact(content)
        try:
            return bool(json.loads(content) == manifest.arrays[key.partition("/")[0]])
        except ValueError:
            return False

    keys = itertools.chain(
        (f"{name}/{ROOT}" for name in manifest.arrays), inventory.keys(present=True)
    )
    damaged: list[str] = []
    with ThreadPoolExecutor(32 if folder.remote else 8) as pool:
        while batch := list(itertools.islice(keys, 1024)):
            damaged += (
                key
                for key, sound in zip(batch, mapped(pool, is_sound, batch), strict=True)
                if not sound
            )
    return damaged
