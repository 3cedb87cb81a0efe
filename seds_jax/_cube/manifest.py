"""A cube's root document: what the cube holds, what made it, and whether it is finished."""

import json
import math
from dataclasses import dataclass
from typing import Any

from .._errors import CubeError, UnfinishedCubeError
from .chunks import ROOT
from .folders import OLD_SUFFIX, Folder

FORMAT_VERSION = 1
# Settings that come with an estimand, and so may be added with it.
_OF_AN_ESTIMAND = ("contrast ", "objective for ")


class NotOursError(CubeError):
    """Something is there, and it is not a cube as we wrote it."""


def _first_difference(stored: dict[str, Any], asked: dict[str, Any]) -> str | None:
    for name in {**stored, **asked}:
        if stored.get(name) != asked.get(name):
            was, now = (recipe.get(name, "not given") for recipe in (stored, asked))
            return f"{name} is {was} there and {now} here"
    return None


@dataclass(frozen=True)
class Manifest:
    document: dict[str, Any]

    @property
    def attrs(self) -> dict[str, Any]:
        return self.document["attributes"]

    @property
    def arrays(self) -> dict[str, dict[str, Any]]:
        return self.document["consolidated_metadata"]["metadata"]

    @property
    def finished(self) -> bool:
        return self.attrs["state"] == "finished"

    @property
    def computed(self) -> list[str]:
        """The variables that are written tile by tile, as opposed to labels and summaries."""
        return self.attrs["computed"].split()

    def chunk_shape(self, name: str = "status") -> tuple[int, ...]:
        return tuple(self.arrays[name]["chunk_grid"]["configuration"]["chunk_shape"])

    def chunk_counts(self, name: str = "status") -> tuple[int, ...]:
        pairs = zip(self.arrays[name]["shape"], self.chunk_shape(name), strict=True)
        return tuple(math.ceil(size / step) for size, step in pairs)

    def root(self, *, finished: bool, repairing: bool = False) -> bytes:
        attrs = {**self.attrs, "state": "finished" if finished else "unfinished"}
        attrs |= {"repairing": True} if repairing else {}
        return json.dumps({**self.document, "attributes": attrs}, allow_nan=False).encode()

    def _recipe(self) -> dict[str, Any]:
        return {
            "function": self.attrs["function"],
            **json.loads(self.attrs["inputs"]),
            **json.loads(self.attrs["settings"]),
            "variables": sorted(self.computed),
            "package version": self.attrs["package_version"],
            "chunk shape": self.chunk_shape(),
        }

    def difference(self, wanted: "Manifest") -> str | None:
        """The first way in which this cube was made differently from `wanted`, in words."""
        return _first_difference(self._recipe(), wanted._recipe())

    def _settings(self) -> dict[str, Any]:
        made_by = {
            "function": self.attrs["function"],
            "package version": self.attrs["package_version"],
        }
        return {**made_by, **json.loads(self.attrs["settings"])}

    def other_settings(self, wanted: "Manifest") -> str | None:
        """`difference`, in what no extension may change."""
        stored = self._settings()
        asked = wanted._settings().items()
        return _first_difference(
            stored, {n: v for n, v in asked if n in stored or not n.startswith(_OF_AN_ESTIMAND)}
        )

    @property
    def is_as_written(self) -> bool:
        """xarray keeps a root's attributes whatever became of the arrays, and marks its floats."""
        inputs = json.loads(self.attrs["inputs"])
        sizes = {name: math.prod(array["shape"]) for name, array in self.arrays.items()}
        return (
            sizes.keys() == {*inputs, *self.computed}
            and not any("_FillValue" in self.arrays[name]["attributes"] for name in self.computed)
            and all(
                not self.arrays[name]["shape"] or str(said).startswith(f"{sizes[name]} values")
                for name, said in inputs.items()
            )
        )


def read_manifest(folder: Folder) -> Manifest:
    """The manifest of the cube in `folder`, or an error that says what is there instead."""
    content = folder.read(ROOT)
    if content is None and not folder.exists():
        if (old := folder.beside(OLD_SUFFIX)).exists():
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
        manifest._recipe()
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
