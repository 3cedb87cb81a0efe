"""Notices that the cube at a path is no longer the one that a reader opened."""

import json

from .._errors import ChangedCubeError
from .chunks import ROOT
from .folders import Folder
from .manifest import Manifest, NotOursError, read_manifest

_ROOT_OF_VERSION_2 = ".zgroup"  # in the older zarr format, which xarray may have saved


class Watch:
    """Reads a cube's root, and later checks that the same cube is still there.

    A writer changes the root no later than any chunk. So a chunk belongs to the cube that was
    opened if `check` passes after the chunk has been read.
    """

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._root = ROOT
        self._stamp = folder.stamp(ROOT)
        self.manifest: Manifest | None = None  # which a result that xarray saved lacks
        try:
            self.manifest = read_manifest(folder)
        except NotOursError:
            if self._stamp is None:
                self._root = _ROOT_OF_VERSION_2
                self._stamp = folder.stamp(self._root)

    def _is_same_cube(self) -> bool:
        """Say whether a root that was written anew has only been resumed, repaired or finished."""
        content = self.folder.read(ROOT)
        if self.manifest is None or content is None:
            return False
        try:
            return self.manifest.is_same_cube(Manifest(json.loads(content)))
        except (ValueError, KeyError, TypeError):
            return False

    def check(self) -> None:
        """Raise `ChangedCubeError` unless the folder holds the cube that it held at first."""
        stamp = self.folder.stamp(self._root)
        if stamp == self._stamp:
            return
        if not self._is_same_cube():
            raise ChangedCubeError(
                f"{self.folder.name} has been extended, replaced or removed since it was opened: "
                "reopen it with open_cube"
            )
        self._stamp = stamp
