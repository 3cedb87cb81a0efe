"""Finds which chunks a cube has, and which are damaged.

The values cannot show this, since zarr reads an absent chunk as if it held no answers.
"""

import itertools
import json
import operator
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from .._waiting import mapped
from .chunks import ROOT, chunk_key, is_intact, parse_key
from .folders import SCRATCH_SUFFIX, Folder
from .manifest import Manifest

# What the file managers of macOS and Windows leave in any folder that they show.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
# Judgements: the threads that read chunks to check them, with more where they wait on a network,
# and how many keys they are given at a time.
_LOCAL_READERS = 8
_REMOTE_READERS = 32
_KEYS_AT_ONCE = 1024


@dataclass
class Inventory:
    """Sorts the files in a cube's folder into its chunks, scratch files, and foreign ones."""

    present: dict[str, np.ndarray]  # for each array, a mask of the chunks that exist
    done: np.ndarray  # a mask of the chunk positions that every computed variable has
    scratch: list[str]  # the keys that killed writers left half-written
    foreign: list[str]  # the keys of files that are no part of the cube

    @property
    def whole(self) -> bool:
        """A cube is whole if every chunk of every array exists."""
        return all(mask.all() for mask in self.present.values())

    def keys(self, *, present: bool) -> Iterator[str]:
        """Yield the keys of the chunks that exist, or with `present=False`, of the rest."""
        for name, mask in self.present.items():
            for place in np.flatnonzero(mask == present):
                yield chunk_key(name, tuple(map(int, np.unravel_index(place, mask.shape))))


def _is_within(index: tuple[int, ...], shape: tuple[int, ...]) -> bool:
    """Say whether an index is a position in an array of this shape."""
    return len(index) == len(shape) and all(map(operator.lt, index, shape))


def take_inventory(folder: Folder, manifest: Manifest) -> Inventory:
    """List the files in `folder`, and compare them with the chunks in `manifest`."""
    present = {name: np.zeros(manifest.chunk_counts(name), bool) for name in manifest.arrays}
    metadata = {ROOT, *(f"{name}/{ROOT}" for name in present)}
    scratch = []
    foreign = []
    for key in folder.keys():  # noqa: SIM118
        name, index = parse_key(key) or ("", ())
        if name in present and _is_within(index, present[name].shape):
            present[name][index] = True
        elif key.endswith(SCRATCH_SUFFIX):
            scratch.append(key)
        elif key not in metadata and not key.endswith(_LITTER):
            foreign.append(key)
    done = np.asarray(np.logical_and.reduce([present[name] for name in manifest.computed]))
    return Inventory(present, done, scratch, foreign)


def find_damage(folder: Folder, manifest: Manifest, inventory: Inventory) -> list[str]:
    """Return the keys of chunks that fail their checksum, and of metadata that the root denies."""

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
    with ThreadPoolExecutor(_REMOTE_READERS if folder.remote else _LOCAL_READERS) as pool:
        while batch := list(itertools.islice(keys, _KEYS_AT_ONCE)):
            verdicts = mapped(pool, is_sound, batch)
            damaged += [key for key, sound in zip(batch, verdicts, strict=True) if not sound]
    return damaged
