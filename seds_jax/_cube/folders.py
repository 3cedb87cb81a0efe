"""Where a cube lives: what is asked of any place, a local folder, and which an address names."""

import contextlib
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol, Self

from .._errors import CubeError
from .._files import real_path

OLD_SUFFIX = ".seds-old"
SCRATCH_SUFFIX = ".partial"


class Folder(Protocol):
    """What a cube's reader and writer need of its place."""

    name: str
    path: Any
    remote: bool  # whether a request waits on a network

    def beside(self, suffix: str) -> Self: ...
    def exists(self) -> bool: ...
    def read(self, key: str) -> bytes | None: ...
    def write(self, key: str, *parts: bytes) -> None: ...
    def write_all(self, files: Iterable[tuple[str, tuple[bytes, ...]]]) -> None: ...
    def create(self, files: dict[str, bytes]) -> None: ...
    def keys(self) -> Iterator[str]: ...
    def delete(self, keys: Iterable[str]) -> None: ...
    def remove(self) -> None: ...
    def replace_with(self, new: Self, old_root: bytes | None, new_root: bytes) -> None: ...
    def stored_bytes(self) -> int: ...
    def free_bytes(self) -> float: ...
    def zarr_store(self) -> Any: ...


class LocalFolder:
    """Keys are files. Writes are atomic renames, so a kill leaves no half-written key."""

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
        """Make the folder appear with all these files in it, or not at all."""
        draft = self.beside(".seds-draft")
        draft.remove()
        draft.path.mkdir(parents=True)
        for key, content in files.items():
            draft.write(key, content)
        draft.path.rename(self.path)

    def keys(self) -> Iterator[str]:
        for folder, _, names in os.walk(self.path):
            prefix = Path(folder).relative_to(self.path).as_posix()
            yield from names if prefix == "." else (f"{prefix}/{name}" for name in names)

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
        return shutil.disk_usage(next(p for p in self.path.parents if p.exists())).free

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=True)


def refuse_mangled_address(path: str | os.PathLike[str]) -> None:
    """`pathlib.Path` turns s3://bucket into s3:/bucket, which would pass for a local folder."""
    if re.match(r"[A-Za-z][\w+]+:[/\\](?!/)", os.fspath(path)):
        raise CubeError(
            f"{os.fspath(path)} looks like an address that lost a slash in pathlib.Path: "
            "give it as text"
        )


def folder_at(store: str | os.PathLike[str]) -> Folder:
    """The folder that a path or an s3:// address names."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store):
        raise CubeError(f"a cube's place is a path or an s3:// address, not {store!r}")
    refuse_mangled_address(store)
    scheme, separator, _ = os.fspath(store).partition("://")
    if not separator:
        return LocalFolder(store)
    if scheme != "s3":
        raise CubeError(f"cubes live on a local path or at s3://, not at {scheme}://")
    from .s3 import S3Folder  # with the codecs, which a result in memory does not need

    return S3Folder(os.fspath(store))
