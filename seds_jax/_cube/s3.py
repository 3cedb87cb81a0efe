"""A cube under a prefix in an S3 bucket.

s3fs's own listing, copying and deleting expand `[`, `*` and `?`, and would reach other cubes. So
every call here names its keys literally.
"""

import asyncio
import contextlib
import errno
import functools
import hashlib
import itertools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._errors import CubeError, import_extra
from .._version import __version__
from .._waiting import awaited
from .chunks import ROOT

_IN_FLIGHT = 64
_BATCH = 1000  # the most keys that one request lists or deletes
_SMALL = 1 << 20  # bytes; aiohttp warns of a larger body unless it is streamed
_CONFIG = {
    "max_pool_connections": _IN_FLIGHT + 1,
    "parameter_validation": False,
    "request_checksum_calculation": "when_required",  # a chunk has its own, which readers check
    "user_agent": f"seds_jax/{__version__}",  # botocore's own is built anew for each request
}
_OPTIONS = {"use_listings_cache": False, "max_concurrency": 1, "config_kwargs": _CONFIG}
_FILES = {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"}
_NOT_IMPLEMENTED = 501
_connecting = threading.Lock()
_slots = asyncio.Semaphore(_IN_FLIGHT)  # which leaves a connection for the lease's heartbeat
_readers = ThreadPoolExecutor(_IN_FLIGHT, "seds-s3")


def _batches(items: Iterable[Any]) -> Iterator[list[Any]]:
    items = iter(items)
    while batch := list(itertools.islice(items, _BATCH)):
        yield batch


def _body(parts: tuple[bytes, ...]) -> bytes | bytearray:
    """botocore streams bytes, after a round trip to ask leave. A bytearray goes at once."""
    return (bytearray() if sum(map(len, parts)) <= _SMALL else b"").join(parts)


def _vouches(key: str) -> bool:
    return key == ROOT or key.startswith("status/")


def _status(error: BaseException) -> int | None:
    response = getattr(error.__cause__ or error, "response", {})
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode")


def _state_of_credentials() -> bytes:
    """It changes when they are renewed, in the environment or in their files."""
    state: list[Any] = sorted((k, os.environ[k]) for k in os.environ if k.startswith("AWS_"))
    for variable, usual in _FILES.items():
        with contextlib.suppress(OSError):
            details = os.stat(os.path.expanduser(os.environ.get(variable, usual)))
            state.append((details.st_mtime_ns, details.st_size, details.st_ino))
    return hashlib.sha256(repr(state).encode()).digest()


@functools.lru_cache(maxsize=1)
def _file_system(credentials: bytes) -> Any:
    """fsspec's own cache would keep the first credentials for as long as the process lives."""
    return import_extra("s3fs", "s3").S3FileSystem(**_OPTIONS, skip_instance_cache=True)


class S3Folder:
    """Keys are objects. Credentials come from the AWS environment and are never held here."""

    remote = True

    def __init__(self, url: str) -> None:
        self.name = url.rstrip("/")
        self.path = self.name.removeprefix("s3://")
        if any(mark in self.path for mark in "@?"):
            raise CubeError("an S3 address takes no credentials: set them in the AWS environment")
        self._bucket, _, self._prefix = self.path.partition("/")
        if not self._prefix:
            raise CubeError(f"{url} names only a bucket: use s3://bucket/name.zarr")

    @contextlib.contextmanager
    def _client(self) -> Iterator[Any]:
        with _connecting:
            files = _file_system(_state_of_credentials())
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield files
        except (BotoCoreError, ClientError, PermissionError, FileNotFoundError) as error:
            if not isinstance(error, FileNotFoundError):
                _file_system.cache_clear()  # the next try looks for credentials anew
            raise CubeError(f"cannot use {self.name}: {error}") from None

    def _request(self, s3: Any, method: str, key: str | None, **more: Any) -> Any:
        more |= {} if key is None else {"Key": f"{self._prefix}/{key}"}
        if hasattr(s3, "_call_s3"):  # s3fs names its coroutines so
            return s3._call_s3(method, Bucket=self._bucket, **more)
        return asyncio.to_thread(s3.call_s3, method, Bucket=self._bucket, **more)

    def _call(self, method: str, key: str | None = None, allowed: Any = (), **more: Any) -> Any:
        """The response; None if its HTTP status is one of those `allowed`."""
        with self._client() as s3:
            try:
                request = self._request(s3, method, key, **more)
                return awaited(asyncio.run_coroutine_threadsafe(request, s3.loop))
            except OSError as error:
                if _status(error) in allowed:
                    return None
                raise

    def _call_all(self, method: str, items: Iterable[Any], given: Callable[[Any], Any]) -> None:
        """A request for each item, overlapped. None is on its way when this returns or raises."""

        async def send(item: Any) -> None:
            async with _slots:
                await self._request(s3, method, **given(item))

        async def gather(batch: list[Any]) -> list[Any]:
            return await asyncio.gather(*map(send, batch), return_exceptions=True)

        for batch in _batches(items):
            with self._client() as s3:
                for fault in awaited(asyncio.run_coroutine_threadsafe(gather(batch), s3.loop)):
                    if fault is not None:
                        raise fault

    def _objects(self, under: str = "") -> Iterator[tuple[str, int]]:
        """Each key and its size, a page at a time. A console's folder markers are not keys."""
        query: dict[str, Any] = {"Prefix": f"{self._prefix}/{under}", "MaxKeys": _BATCH}
        while True:
            page = self._call("list_objects_v2", **query)
            for entry in page.get("Contents", ()):
                if not entry["Key"].endswith("/"):
                    yield entry["Key"][len(self._prefix) + 1 :], entry["Size"]
            if not page["IsTruncated"]:
                return
            query["ContinuationToken"] = page["NextContinuationToken"]

    def beside(self, suffix: str) -> "S3Folder":
        return S3Folder(self.name + suffix)

    def exists(self) -> bool:
        return any(self.keys()) or bool(self._call("head_object", None, (404,), Key=self._prefix))

    def read(self, key: str) -> bytes | None:
        with self._client() as s3, contextlib.suppress(FileNotFoundError):
            return bytes(s3.cat_file(f"{self.path}/{key}"))
        return None

    def write(self, key: str, *parts: bytes) -> None:
        self._call("put_object", key, Body=_body(parts))

    def write_all(self, files: Iterable[tuple[str, tuple[bytes, ...]]]) -> None:
        self._call_all("put_object", files, lambda file: {"key": file[0], "Body": _body(file[1])})

    def version(self, key: str) -> str | None:
        return (self._call("head_object", key, (404,)) or {}).get("ETag")

    def write_if(self, version: str | None, key: str, content: bytes) -> str | None:
        """The new version; None if another writer has been there, or is there at this moment."""
        condition = {"IfNoneMatch": "*"} if version is None else {"IfMatch": version}
        refusals = (409, 412) if version is None else (404, 409, 412)
        try:
            done = self._call("put_object", key, refusals, Body=content, **condition)
        except OSError as error:
            if _status(error) != _NOT_IMPLEMENTED and error.errno != errno.ENOSYS:
                raise
            raise CubeError(
                f"the store of s3://{self._bucket} has no conditional writes, which keep two "
                "writers apart: write the cube to a local path, and then copy it there"
            ) from None
        return (done or {}).get("ETag")

    def create(self, files: dict[str, bytes]) -> None:
        """Write the root first: it marks the prefix as a cube, and a resume writes the rest."""
        self.write(ROOT, files[ROOT])
        self.write_all((key, (content,)) for key, content in files.items() if key != ROOT)

    def keys(self, under: str = "") -> Iterator[str]:
        return (key for key, _ in self._objects(under))

    def delete_one(self, key: str) -> None:
        self._call("delete_object", key)

    def delete(self, keys: Iterable[str]) -> None:
        for batch in _batches(keys):
            objects = {
                "Objects": [{"Key": f"{self._prefix}/{key}"} for key in batch],
                "Quiet": True,
            }
            # Some stores refuse a batch, since botocore no longer sends its Content-MD5.
            done = self._call("delete_objects", None, (400, _NOT_IMPLEMENTED), Delete=objects)
            if done is None:
                self._call_all("delete_object", batch, lambda key: {"key": key})
            for fault in (done or {}).get("Errors", ()):
                raise CubeError(
                    f"cannot delete s3://{self._bucket}/{fault['Key']}: {fault['Code']}"
                )

    def _clear_all_but_root(self) -> None:
        self.delete(self.keys("status/"))  # first, so that it never vouches for absent values
        self.delete(key for key in self.keys() if key != ROOT)

    def remove(self) -> None:
        self._clear_all_but_root()
        self.delete([ROOT])

    def replace_with(self, new: "S3Folder", old_root: bytes | None, new_root: bytes) -> None:
        """S3 cannot rename, so copy. The roots that are given say "unfinished".

        At every step the root describes all the chunks under it, so any resume is sound.
        """

        def copy(key: str) -> dict[str, Any]:
            source = {"Bucket": new._bucket, "Key": f"{new._prefix}/{key}"}
            return {"key": key, "CopySource": source}

        if old_root is not None:
            self.write(ROOT, old_root)
            self._clear_all_but_root()
        self.write(ROOT, new_root)
        for keys in (itertools.filterfalse(_vouches, new.keys()), new.keys("status/"), [ROOT]):
            self._call_all("copy_object", keys, copy)

    def stored_bytes(self) -> int:
        return sum(size for _, size in self._objects())

    def free_bytes(self) -> float:
        return float("inf")

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore

        read = self.read

        class Store(FsspecStore):
            async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
                """By the writer's session, which s3fs closes at exit. Chunks are read whole."""
                content = await asyncio.wrap_future(_readers.submit(read, key))
                return None if content is None else prototype.buffer.from_bytes(content)

        files = import_extra("s3fs", "s3").S3FileSystem(**_OPTIONS, asynchronous=True)
        return Store(files, read_only=True, path=self.path)
