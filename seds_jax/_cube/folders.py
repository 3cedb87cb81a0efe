"""The two places a cube can live: a local folder, and a prefix in an S3 bucket."""

import contextlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol, Self

from .._errors import CubeError, import_extra

ROOT = "zarr.json"
SCRATCH_SUFFIX = ".partial"


class Folder(Protocol):
    """What a cube's reader and writer need of its place."""

    name: str
    path: Any

    def beside(self, suffix: str) -> Self: ...
    def exists(self) -> bool: ...
    def read(self, key: str) -> bytes | None: ...
    def write(self, key: str, *parts: bytes) -> None: ...
    def create(self, files: dict[str, bytes]) -> None: ...
    def keys(self) -> Iterator[str]: ...
    def delete(self, key: str) -> None: ...
    def remove(self) -> None: ...
    def replace_with(self, new: Self, unfinished_root: bytes) -> None: ...
    def stored_bytes(self) -> int: ...
    def free_bytes(self) -> float: ...
    def zarr_store(self) -> Any: ...


class LocalFolder:
    """Keys are files. Writes are atomic renames, so a kill leaves no half-written key."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().resolve()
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

    def delete(self, key: str) -> None:
        (self.path / key).unlink(missing_ok=True)

    def remove(self) -> None:
        if self.exists():
            # Renamed first, so that a kill cannot leave half a cube under a cube's name.
            rubbish = self.beside(".seds-deleting").path
            shutil.rmtree(rubbish, ignore_errors=True)
            shutil.rmtree(self.path.rename(rubbish))

    def replace_with(self, new: "LocalFolder", unfinished_root: bytes) -> None:
        old = self.beside(".seds-old")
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


class S3Folder:
    """Keys are objects. Credentials come from the AWS environment and are never held here."""

    def __init__(self, url: str) -> None:
        self.name = url.rstrip("/")
        self.path = self.name.removeprefix("s3://")
        if any(mark in self.path for mark in "@?"):
            raise CubeError("an S3 address takes no credentials: set them in the AWS environment")
        if "/" not in self.path:
            raise CubeError(f"{url} names only a bucket: use s3://bucket/name.zarr")

    @contextlib.contextmanager
    def client(self) -> Iterator[Any]:
        s3fs = import_extra("s3fs", "s3")
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield s3fs.S3FileSystem(use_listings_cache=False)
        except (BotoCoreError, ClientError, PermissionError, FileNotFoundError) as error:
            raise CubeError(f"cannot use {self.name}: {error}") from None

    def beside(self, suffix: str) -> "S3Folder":
        return S3Folder(self.name + suffix)

    def exists(self) -> bool:
        with self.client() as s3:
            return bool(s3.exists(self.path))

    def read(self, key: str) -> bytes | None:
        with self.client() as s3, contextlib.suppress(FileNotFoundError):
            return bytes(s3.cat_file(f"{self.path}/{key}"))
        return None

    def write(self, key: str, *parts: bytes) -> None:
        with self.client() as s3:
            s3.pipe_file(f"{self.path}/{key}", b"".join(parts))

    def create(self, files: dict[str, bytes]) -> None:
        """Write the root first: it marks the prefix as a cube, and a resume writes the rest."""
        for key in sorted(files, key=lambda key: key != ROOT):
            self.write(key, files[key])

    def _objects(self) -> dict[str, Any]:
        with self.client() as s3:
            return dict(s3.find(self.path, detail=True))

    def keys(self) -> Iterator[str]:
        return (name.removeprefix(self.path + "/") for name in self._objects())

    def delete(self, key: str) -> None:
        with self.client() as s3:
            s3.rm_file(f"{self.path}/{key}")

    def _clear_all_but_root(self) -> None:
        if names := [name for name in self._objects() if name != f"{self.path}/{ROOT}"]:
            with self.client() as s3:
                s3.rm(names)

    def remove(self) -> None:
        self._clear_all_but_root()
        self.delete(ROOT)

    def replace_with(self, new: "S3Folder", unfinished_root: bytes) -> None:
        """S3 cannot rename, so copy; until the last object the cube reads as unfinished."""
        self.write(ROOT, unfinished_root)
        self._clear_all_but_root()
        with self.client() as s3:
            keys = set(new.keys()) - {ROOT}
            for batch in (sorted(keys), [ROOT]):
                s3.copy([f"{new.path}/{k}" for k in batch], [f"{self.path}/{k}" for k in batch])
        new.remove()

    def stored_bytes(self) -> int:
        return sum(details["size"] for details in self._objects().values())

    def free_bytes(self) -> float:
        return float("inf")

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(self.name, {"use_listings_cache": False}, read_only=True)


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
    return S3Folder(os.fspath(store))
