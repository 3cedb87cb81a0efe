"""Reads a cube's root, which says what the cube holds, what made it, and if it is finished."""

import json
import math
from dataclasses import dataclass
from typing import Any

from .._errors import CubeError, UnfinishedCubeError
from .chunks import ROOT
from .folders import OLD_SUFFIX, Folder

FORMAT_VERSION = 1  # docs/cubes.md specifies it
# The starts of the names of settings that come with an estimand, and so may be added with one.
_OF_AN_ESTIMAND = ("contrast ", "objective for ")


class NotOursError(CubeError):
    """The path holds something other than a cube as this package wrote it."""


def _first_difference(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    """Word the first entry in which two recipes differ, or return None if they are equal."""
    for name in {**stored, **wanted}:
        if stored.get(name) != wanted.get(name):
            there = stored.get(name, "not given")
            here = wanted.get(name, "not given")
            return f"{name} is {there} there and {here} here"
    return None


@dataclass(frozen=True)
class Manifest:
    """Wraps the JSON document in a cube's root. docs/cubes.md lists its attributes."""

    document: dict[str, Any]

    @property
    def attrs(self) -> dict[str, Any]:
        """These are the attributes of the whole cube."""
        return self.document["attributes"]

    @property
    def arrays(self) -> dict[str, dict[str, Any]]:
        """This maps the name of each array to its zarr metadata."""
        return self.document["consolidated_metadata"]["metadata"]

    @property
    def finished(self) -> bool:
        """A cube is finished once its writer has stored every chunk."""
        return self.attrs["state"] == "finished"

    @property
    def computed(self) -> list[str]:
        """These variables are written chunk by chunk, unlike the inputs and the summaries."""
        return self.attrs["computed"].split()

    @property
    def inputs(self) -> dict[str, Any]:
        """This maps each array that is not computed to its value, or to its extent and digest."""
        return json.loads(self.attrs["inputs"])

    @property
    def settings(self) -> dict[str, Any]:
        """This maps each input that is not stored as an array, such as `dtype`, to its value."""
        return json.loads(self.attrs["settings"])

    @property
    def sizes(self) -> dict[str, int]:
        """This maps each dimension of the computed variables to its size, in their order."""
        status = self.arrays["status"]
        return dict(zip(status.get("dimension_names") or [], status["shape"], strict=True))

    def chunk_shape(self, name: str = "status") -> tuple[int, ...]:
        """Return the shape of an array's chunks. All computed variables have that of `status`."""
        return tuple(self.arrays[name]["chunk_grid"]["configuration"]["chunk_shape"])

    def chunk_counts(self, name: str = "status") -> tuple[int, ...]:
        """Return how many chunks an array has along each of its dimensions."""
        pairs = zip(self.arrays[name]["shape"], self.chunk_shape(name), strict=True)
        return tuple(math.ceil(size / step) for size, step in pairs)

    def root(self, *, finished: bool, repairing: bool = False) -> bytes:
        """Return the content of the cube's root file, marked with this state."""
        attrs = {**self.attrs, "state": "finished" if finished else "unfinished"}
        if repairing:
            attrs["repairing"] = True
        return json.dumps({**self.document, "attributes": attrs}, allow_nan=False).encode()

    def is_same_cube(self, other: "Manifest") -> bool:
        """Say whether two roots describe the same values, however far each has been written."""

        def lasting(manifest: Manifest) -> dict[str, Any]:
            return {**manifest.attrs, "state": None, "repairing": None}

        return self.arrays == other.arrays and lasting(self) == lasting(other)

    def recipe(self) -> dict[str, Any]:
        """Return everything that decides the cube's chunks, under the names that messages use."""
        return {
            "function": self.attrs["function"],
            **self.inputs,
            **self.settings,
            "variables": sorted(self.computed),
            "package version": self.attrs["package_version"],
            "chunk shape": self.chunk_shape(),
        }

    def difference(self, wanted: "Manifest") -> str | None:
        """Word the first way in which this cube's recipe differs from `wanted`'s, or give None."""
        return _first_difference(self.recipe(), wanted.recipe())

    def _fixed_recipe(self) -> dict[str, Any]:
        """Return the part of the recipe that an extension may not change."""
        return {
            "function": self.attrs["function"],
            "package version": self.attrs["package_version"],
            **self.settings,
        }

    def difference_in_settings(self, wanted: "Manifest") -> str | None:
        """Word the first difference from `wanted` that no extension may make, or give None."""
        stored = self._fixed_recipe()
        asked = {
            name: value
            for name, value in wanted._fixed_recipe().items()
            if name in stored or not name.startswith(_OF_AN_ESTIMAND)
        }
        return _first_difference(stored, asked)

    @property
    def is_as_written(self) -> bool:
        """This is false if another program, such as xarray, has saved the cube anew.

        xarray keeps the root's attributes whatever became of the arrays. So the arrays are compared
        with them, and searched for the `_FillValue` that xarray gives to floats.
        """
        if self.arrays.keys() != {*self.inputs, *self.computed}:
            return False
        if any("_FillValue" in self.arrays[name]["attributes"] for name in self.computed):
            return False
        for name, description in self.inputs.items():
            shape = self.arrays[name]["shape"]
            if shape and not str(description).startswith(f"{math.prod(shape)} values"):
                return False
        return True


def read_manifest(folder: Folder) -> Manifest:
    """Return the manifest of the cube in `folder`. Otherwise `CubeError` says what is there."""
    content = folder.read(ROOT)
    if content is None and not folder.exists():
        old = folder.beside(OLD_SUFFIX)
        if old.exists():
            raise UnfinishedCubeError(
                f"{folder.name} is unfinished, since replacing it was cut short: run the same "
                f"command again. The old cube is at {old.name}"
            )
        raise CubeError(f"there is no cube at {folder.name}")
    was_a_result = False
    try:
        manifest = Manifest(json.loads(content or b""))
        was_a_result = "package_version" in manifest.attrs
        version = manifest.attrs["seds_format_version"]
        if version > FORMAT_VERSION:
            raise CubeError(
                f"{folder.name} has cube format version {version}, and this seds_jax reads up to "
                f"{FORMAT_VERSION}: upgrade seds_jax"
            )
        manifest.recipe()  # which raises if the root lacks any part of it
        if manifest.is_as_written:
            return manifest
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        pass
    if was_a_result:
        raise NotOursError(
            f"{folder.name} was saved by another program, such as xarray, so it is not ours to "
            "resume, repair, extend or replace"
        )
    raise NotOursError(f"{folder.name} is not a seds_jax cube")
