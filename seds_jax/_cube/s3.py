"""Keeps a cube's files as the objects under a prefix in an S3 bucket.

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
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import Any

from .._errors import CubeError, import_extra
from .._version import __version__
from .._waiting import awaited
from .chunks import ROOT

_IN_FLIGHT = 64  # requests at once; a judgement of how many hide the wait for each answer
_BATCH = 1000  # the most keys that S3 lists or deletes in one request
_MOST_UNSTREAMED_BYTES = 1 << 20  # aiohttp warns of a larger body unless it is streamed
# A streamed body has so many of s3fs's time-outs, of 15 s, for each megabyte. With every request in
# flight, that takes an uplink of 3.6 Mbit/s.
_TIME_OUTS_A_MEGABYTE = 10
# botocore's settings, chosen to spend little processor time on each request.
_CONFIG = {
    "max_pool_connections": _IN_FLIGHT + 1,
    "parameter_validation": False,
    "request_checksum_calculation": "when_required",  # a chunk has its own, which readers check
    "user_agent": f"seds_jax/{__version__}",  # botocore's own is built anew for each request
}
_S3FS_OPTIONS = {"use_listings_cache": False, "max_concurrency": 1, "config_kwargs": _CONFIG}
# The variables that name the files of AWS credentials, and where those are by default.
_CREDENTIAL_FILES = {
    "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials",
    "AWS_CONFIG_FILE": "~/.aws/config",
}
_connecting = threading.Lock()
_slots = asyncio.Semaphore(_IN_FLIGHT)  # which leaves a connection for the lease's heartbeat
_readers = ThreadPoolExecutor(_IN_FLIGHT, "seds-s3")


def _batches(items: Iterable[Any]) -> Iterator[list[Any]]:
    """Yield the items in lists that are each short enough for one request."""
    items = iter(items)
    while batch := list(itertools.islice(items, _BATCH)):
        yield batch


def _body(parts: tuple[bytes, ...]) -> bytes | bytearray:
    """Join the parts of an object into the body of a request.

    botocore streams bytes, after a round trip to ask leave. It sends a bytearray at once.
    """
    if sum(map(len, parts)) <= _MOST_UNSTREAMED_BYTES:
        return bytearray().join(parts)
    return b"".join(parts)


def _http_status(error: BaseException) -> int | None:
    """Return the HTTP status behind an error from s3fs or botocore, or None if it has none."""
    response = getattr(error.__cause__ or error, "response", None) or {}  # a time-out's is None
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode")


def _slice_of(byte_range: Any) -> tuple[int | None, int | None]:
    """Return the start and the end of the bytes that zarr asks for, as it does within a shard."""
    from zarr.abc.store import OffsetByteRequest, RangeByteRequest

    if byte_range is None:
        return None, None
    if isinstance(byte_range, RangeByteRequest):
        return byte_range.start, byte_range.end
    if isinstance(byte_range, OffsetByteRequest):
        return byte_range.offset, None
    return -byte_range.suffix, None


def _state_of_credentials() -> bytes:
    """Return a digest that changes when the AWS variables or the files of credentials do."""
    state: list[Any] = sorted((k, os.environ[k]) for k in os.environ if k.startswith("AWS_"))
    for variable, usual in _CREDENTIAL_FILES.items():
        with contextlib.suppress(OSError):
            details = os.stat(os.path.expanduser(os.environ.get(variable, usual)))
            state.append((details.st_mtime_ns, details.st_size, details.st_ino))
    return hashlib.sha256(repr(state).encode()).digest()


@functools.lru_cache(maxsize=1)
def _file_system(credentials: bytes) -> Any:
    """Return the s3fs client, which is made anew for each `_state_of_credentials`.

    fsspec's own cache would keep the first credentials for as long as the process lives.
    """
    return import_extra("s3fs", "s3").S3FileSystem(**_S3FS_OPTIONS, skip_instance_cache=True)


class S3Folder:
    """Implements `Folder` in S3. Credentials come from the AWS environment, and are not kept."""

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
        """Give the s3fs client, and turn its refusals into `CubeError`."""
        with _connecting:
            files = _file_system(_state_of_credentials())
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield files
        except (
            BotoCoreError,
            ClientError,
            PermissionError,
            FileNotFoundError,
            TimeoutError,
        ) as error:
            if not isinstance(error, FileNotFoundError):
                _file_system.cache_clear()  # the next try looks for credentials anew
            reason = str(error) or "the request timed out"
            raise CubeError(f"cannot use {self.name}: {reason}") from None

    def _request(self, s3: Any, method: str, key: str | None, **more: Any) -> Any:
        """Return a coroutine that calls one method of the S3 API, on `key` if one is given."""
        if key is not None:
            more["Key"] = f"{self._prefix}/{key}"
        if hasattr(s3, "_call_s3"):  # the coroutine behind `call_s3`, which needs no thread
            request = s3._call_s3(method, Bucket=self._bucket, **more)
        else:
            request = asyncio.to_thread(s3.call_s3, method, Bucket=self._bucket, **more)
        if not isinstance(more.get("Body"), bytes):
            return request
        # aiohttp starts its timer only once a streamed body has been accepted and sent.
        megabytes = len(more["Body"]) / _MOST_UNSTREAMED_BYTES
        return asyncio.wait_for(request, _TIME_OUTS_A_MEGABYTE * s3.read_timeout * megabytes)

    def _call(self, method: str, key: str | None = None, allowed: Any = (), **more: Any) -> Any:
        """Make one request and return its response, or None for a failing status in `allowed`."""
        with self._client() as s3:
            try:
                request = self._request(s3, method, key, **more)
                return awaited(asyncio.run_coroutine_threadsafe(request, s3.loop))
            except OSError as error:
                if _http_status(error) in allowed:
                    return None
                raise

    def _call_all(self, method: str, items: Iterable[Any], arguments: Callable[[Any], Any]) -> None:
        """Make a request for each item, many at once. `arguments` gives an item's keywords.

        No request is still on its way when this returns or raises.
        """

        async def send(item: Any) -> None:
            async with _slots:
                await self._request(s3, method, **arguments(item))

        async def gather(batch: list[Any]) -> list[Any]:
            return await asyncio.gather(*map(send, batch), return_exceptions=True)

        for batch in _batches(items):
            with self._client() as s3:
                faults = awaited(asyncio.run_coroutine_threadsafe(gather(batch), s3.loop))
                for fault in faults:
                    if fault is not None:
                        raise fault

    def _objects(self, under: str = "") -> Iterator[tuple[str, int]]:
        """Yield the key and size of each object whose key starts with `under`.

        The empty objects by which a web console marks folders are passed over.
        """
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
        if any(self.keys()):
            return True
        # A single object may have the folder's own name.
        return bool(self._call("head_object", None, [HTTPStatus.NOT_FOUND], Key=self._prefix))

    def read(self, key: str, start: int | None = None, end: int | None = None) -> bytes | None:
        """Return an object's content, or the part that `start` and `end` slice; None if absent."""
        with self._client() as s3, contextlib.suppress(FileNotFoundError):
            return bytes(s3.cat_file(f"{self.path}/{key}", start=start, end=end))
        return None

    def stamp(self, key: str) -> Hashable:
        response = self._call("head_object", key, [HTTPStatus.NOT_FOUND])
        return (response.get("ETag"), response.get("LastModified")) if response else None

    def write(self, key: str, *parts: bytes) -> None:
        self._call("put_object", key, Body=_body(parts))

    def write_all(self, files: Iterable[tuple[str, tuple[bytes, ...]]]) -> None:
        self._call_all("put_object", files, lambda file: {"key": file[0], "Body": _body(file[1])})

    def version(self, key: str) -> str | None:
        """Return an object's ETag, which changes with its content, or None if it is absent."""
        response = self._call("head_object", key, [HTTPStatus.NOT_FOUND])
        return response.get("ETag") if response else None

    def write_if(self, version: str | None, key: str, content: bytes) -> str | None:
        """Write an object only if it has this `version`, or for None, only if it is absent.

        Return its new version, or None if another writer has been there first.
        """
        refusals = [HTTPStatus.CONFLICT, HTTPStatus.PRECONDITION_FAILED]
        if version is None:
            condition = {"IfNoneMatch": "*"}
        else:
            condition = {"IfMatch": version}
            refusals.append(HTTPStatus.NOT_FOUND)
        try:
            response = self._call("put_object", key, refusals, Body=_body((content,)), **condition)
        except OSError as error:
            if _http_status(error) != HTTPStatus.NOT_IMPLEMENTED and error.errno != errno.ENOSYS:
                raise
            raise CubeError(
                f"the store of s3://{self._bucket} has no conditional writes, which keep two "
                "writers apart: write the cube to a local path, and then copy it there"
            ) from None
        return response.get("ETag") if response else None

    def create(self, files: dict[str, bytes]) -> None:
        # The root goes first: it marks the prefix as a cube, and a resume writes the rest.
        self.write(ROOT, files[ROOT])
        self.write_all((key, (content,)) for key, content in files.items() if key != ROOT)

    def keys(self, under: str = "") -> Iterator[str]:
        return (key for key, _ in self._objects(under))

    def delete_one(self, key: str) -> None:
        """Delete one object by a plain request, which every store supports."""
        self._call("delete_object", key)

    def delete(self, keys: Iterable[str]) -> None:
        for batch in _batches(keys):
            objects = {
                "Objects": [{"Key": f"{self._prefix}/{key}"} for key in batch],
                "Quiet": True,
            }
            # Some stores refuse a batch, since botocore no longer sends its Content-MD5.
            refusals = [HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_IMPLEMENTED]
            response = self._call("delete_objects", None, refusals, Delete=objects)
            if response is None:
                self._call_all("delete_object", batch, lambda key: {"key": key})
            elif response.get("Errors"):
                fault = response["Errors"][0]
                raise CubeError(
                    f"cannot delete s3://{self._bucket}/{fault['Key']}: {fault['Code']}"
                )

    def _clear_all_but_root(self) -> None:
        """Delete every object but the root, which goes on marking the prefix as a cube."""
        self.delete(self.keys("status/"))  # first, so that no status outlives its cell's values
        self.delete(key for key in self.keys() if key != ROOT)

    def remove(self) -> None:
        self._clear_all_but_root()
        self.delete([ROOT])

    def replace_with(self, new: "S3Folder", old_root: bytes | None, new_root: bytes) -> None:
        """Copy the cube in `new` over this one, since S3 cannot rename.

        The two roots that are given say "unfinished". At every step the root describes all the
        chunks under it, so any resume is sound.
        """

        def copy(key: str) -> dict[str, Any]:
            source = {"Bucket": new._bucket, "Key": f"{new._prefix}/{key}"}
            return {"key": key, "CopySource": source}

        if old_root is not None:
            self.write(ROOT, old_root)
            self._clear_all_but_root()
        self.write(ROOT, new_root)
        # A status says that its cell's values are there, and the root that everything is.
        values = (key for key in new.keys() if key != ROOT and not key.startswith("status/"))  # noqa: SIM118
        self._call_all("copy_object", values, copy)
        self._call_all("copy_object", new.keys("status/"), copy)
        self._call_all("copy_object", [ROOT], copy)

    def stored_bytes(self) -> int:
        return sum(size for _, size in self._objects())

    def free_bytes(self) -> float:
        return float("inf")

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore

        read = self.read

        class Store(FsspecStore):
            async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
                """Read through `S3Folder`'s session, which s3fs closes at exit."""
                reading = _readers.submit(read, key, *_slice_of(byte_range))
                content = await asyncio.wrap_future(reading)
                return None if content is None else prototype.buffer.from_bytes(content)

        files = import_extra("s3fs", "s3").S3FileSystem(**_S3FS_OPTIONS, asynchronous=True)
        return Store(files, read_only=True, path=self.path)
