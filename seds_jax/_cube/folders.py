"""Defines the folder that holds a cube's files, and implements it on a local disk."""

import contextlib
import os
import re
import shutil
import uuid
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol, Self

from .._errors import CubeError
from .._files import real_path

OLD_SUFFIX = ".seds-old"  # of a cube that has been moved aside for its replacement
SCRATCH_SUFFIX = ".partial"  # of a file that is still being written


class Folder(Protocol):
    """Holds a cube's files, on a disk or in S3. A key is a file's path within it, with slashes."""

    name: str  # the path or address as the user gave it, for messages
    path: Any  # a resolved `Path` on a disk, and "bucket/prefix" in S3
    remote: bool  # whether a request waits on a network

    def beside(self, suffix: str) -> Self:
        """Return the folder whose name is this one's with `suffix` added."""

    def exists(self) -> bool:
        """Say whether anything is at this path, be it a cube or not."""

    def read(self, key: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""

    def stamp(self, key: str) -> Hashable:
        """Return a value that changes whenever a file is written, or None if it is absent."""

    def write(self, key: str, *parts: bytes) -> None:
        """Write the parts, one after another, as one file. It appears whole or not at all."""

    def write_all(self, files: Iterable[tuple[str, tuple[bytes, ...]]]) -> None:
        """Write several files, each given as its key and its parts, in any order."""

    def create(self, files: dict[str, bytes]) -> None:
        """Make the folder with these files, so that it never exists without its root."""

    def keys(self) -> Iterator[str]:
        """Yield the key of every file in the folder, at any depth."""

    def delete(self, keys: Iterable[str]) -> None:
        """Delete these files. One that does not exist is passed over."""

    def remove(self) -> None:
        """Delete the folder and all its files, if it exists."""

    def replace_with(self, new: Self, old_root: bytes | None, new_root: bytes) -> None:
        """Put the finished cube in `new` in the place of any cube in this folder.

        `old_root` and `new_root` are the two cubes' roots, marked as unfinished. A folder that
        cannot be renamed shows them while it copies.
        """

    def stored_bytes(self) -> int:
        """Return the total size of the folder's files."""

    def free_bytes(self) -> float:
        """Return how many more bytes can be written where the folder is."""

    def zarr_store(self) -> Any:
        """Return a read-only zarr store of the folder's files."""


class LocalFolder:
    """Implements `Folder` on a disk. A file appears by a rename, so no kill leaves half of it."""

    remote = False

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = real_path(path)
        self.name = os.fspath(path)

    def beside(self, suffix: str) -> "LocalFolder":
        return LocalFolder(f"{self.path}{suffix}")

    def exists(self) -> bool:
        return self.path.exists()

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def stamp(self, key: str) -> Hashable:
        try:
            details = (self.path / key).stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return details.st_ino, details.st_mtime_ns, details.st_size

    def write(self, key: str, *parts: bytes) -> None:
        target = self.path / key
        scratch = f"{target}.{uuid.uuid4().hex}{SCRATCH_SUFFIX}"
        if not target.parent.is_dir():
            # Never recreate the cube's own folder: if it has gone, the run must stop.
            for parent in reversed(Path(key).parents[:-1]):
                (self.path / parent).mkdir(exist_ok=True)
        with open(scratch, "wb") as file:
            file.writelines(parts)
        os.replace(scratch, target)

    def write_all(self, files: Iterable[tuple[str, tuple[bytes, ...]]]) -> None:
        for key, parts in files:
            self.write(key, *parts)

    def create(self, files: dict[str, bytes]) -> None:
        # The folder appears with all the files in it, or not at all.
        draft = self.beside(".seds-draft")
        draft.remove()
        draft.path.mkdir(parents=True)
        for key, content in files.items():
            draft.write(key, content)
        draft.path.rename(self.path)

    def keys(self) -> Iterator[str]:
        for folder, _, names in os.walk(self.path):
            prefix = Path(folder).relative_to(self.path).as_posix()
            for name in names:
                yield name if prefix == "." else f"{prefix}/{name}"

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            (self.path / key).unlink(missing_ok=True)

    def remove(self) -> None:
        rubbish = self.beside(".seds-deleting").path
        shutil.rmtree(rubbish, ignore_errors=True)
        if self.exists():
            # Renamed first, so that a kill cannot leave half a cube under a cube's name.
            shutil.rmtree(self.path.rename(rubbish))

    def replace_with(self, new: "LocalFolder", old_root: bytes | None, new_root: bytes) -> None:
        old = self.beside(OLD_SUFFIX)
        if self.exists():
            old.remove()
            self.path.rename(old.path)
        new.path.rename(self.path)
        old.remove()

    def stored_bytes(self) -> int:
        total = 0
        for key in self.keys():
            with contextlib.suppress(FileNotFoundError):  # a live writer's scratch file
                total += (self.path / key).stat().st_size
        return total

    def free_bytes(self) -> float:
        nearest = next(parent for parent in self.path.parents if parent.exists())
        return shutil.disk_usage(nearest).free

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=True)


def _refuse_mangled_address(path: str | os.PathLike[str]) -> None:
    """Raise `CubeError` for s3:/bucket, which is what `pathlib.Path` makes of s3://bucket.

    It would otherwise pass for a local folder.
    """
    if re.match(r"[A-Za-z][\w+]+:[/\\](?!/)", os.fspath(path)):
        raise CubeError(
            f"{os.fspath(path)} looks like an address that lost a slash in pathlib.Path: "
            "give it as text"
        )


def folder_at(store: str | os.PathLike[str]) -> Folder:
    """Return the folder that a path or an s3:// address names. It need not exist."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise CubeError(f"a cube's place is a path or an s3:// address, not {store!r}")
    _refuse_mangled_address(store)
    scheme, separator, _ = os.fspath(store).partition("://")
    if not separator:
        return LocalFolder(store)
    if scheme != "s3":
        raise CubeError(f"cubes live on a local path or at s3://, not at {scheme}://")
    from .s3 import S3Folder  # it imports the codecs, which a result in memory does not need

    return S3Folder(os.fspath(store))
