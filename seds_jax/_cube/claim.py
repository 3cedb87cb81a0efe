"""Lets one process at a time write a cube.

The right to write is a claim, which is kept beside the cube. On a disk it is a file lock, which
ends with its process. Where there are no file locks it is a lease, which its holder keeps renewing
and which another writer may take once the renewals have stopped.
"""

import contextlib
import errno
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator

from filelock import FileLock, SoftFileLease, Timeout

from .._errors import CubeError
from .._waiting import POLL_SECONDS, waiting
from .folders import Folder
from .s3 import S3Folder

CheckClaim = Callable[[], None]  # raises `CubeError` if another process has taken the claim

# A lease is renewed this often, and lapses after so many renewals are missed. Both are judgements:
# a short stall must not lose it, and a resume after a kill must not wait long.
HEARTBEAT_SECONDS = 2.0
MISSED_BEATS = 5
_LOCK_SUFFIX = ".seds-lock"
_LEASE_SUFFIX = ".seds-claim"
_HOLDER = "holder"  # the key of a lease on S3
_WAITING_FOR_A_LEASE = "Making sure that the last writer is dead"
# The errors by which a file system, as some on clusters do, says that it has no file locks.
_NO_FILE_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


def _busy(folder: Folder, lock: object) -> CubeError:
    """Return the error that says that another process holds `lock`, the claim on `folder`."""
    return CubeError(
        f"another process is writing {folder.name}, and holds {lock}: wait for it, or stop it"
    )


@contextlib.contextmanager
def _claim_on_disk(folder: Folder) -> Iterator[CheckClaim]:
    """Hold a file lock beside a local cube, or a lease if its file system has no locks."""
    path = folder.beside(_LOCK_SUFFIX).path
    # filelock's own fallback would leave, after a kill, a file that no other machine ever breaks.
    lock = FileLock(path, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise _busy(folder, path) from None
    except OSError as error:
        if error.errno not in _NO_FILE_LOCKS:
            raise
    if not lock.is_locked:
        path.unlink(missing_ok=True)
        with _lease_on_disk(folder) as check:
            yield check
        return
    try:
        yield lambda: None  # a file lock cannot be lost
    finally:
        # Removed while still held; filelock retries when it wins a file that has been unlinked.
        if os.name == "posix":
            path.unlink(missing_ok=True)
        lock.release()


@contextlib.contextmanager
def _lease_on_disk(folder: Folder) -> Iterator[CheckClaim]:
    """Hold filelock's lease beside a local cube, after waiting for any dead writer's to lapse."""
    path = folder.beside(_LEASE_SUFFIX).path
    duration = MISSED_BEATS * HEARTBEAT_SECONDS
    lease = SoftFileLease(path, lease_duration=duration, heartbeat_interval=HEARTBEAT_SECONDS)
    try:
        with waiting(_WAITING_FOR_A_LEASE):
            lease.acquire(timeout=duration + 2 * HEARTBEAT_SECONDS)
    except Timeout:
        raise _busy(folder, path) from None

    def check() -> None:
        if lease.compromise is not None:
            raise _busy(folder, path)

    try:
        yield check
    finally:
        lease.release()


class _S3Lease:
    """Is the object beside a cube on S3 that names its writer. Only conditional writes change it.

    Each renewal gives the object a new version, so no two machines' clocks are compared.
    """

    def __init__(self, folder: S3Folder) -> None:
        self._folder = folder.beside(_LOCK_SUFFIX)
        self._owner = uuid.uuid4().hex.encode()
        self.name = f"{self._folder.name}/{_HOLDER}"

    def version(self) -> str | None:
        """Return the object's present version, or None if nobody has the lease."""
        return self._folder.version(_HOLDER)

    def _is_ours(self) -> bool:
        return (self._folder.read(_HOLDER) or b"").startswith(self._owner)

    def take(self, version: str | None) -> str | None:
        """Take or renew the lease if it still has this version. Return the new version, or None."""
        new = self._folder.write_if(version, _HOLDER, self._owner + uuid.uuid4().bytes)
        # A write whose answer was lost is tried again, and is then refused on its own account.
        if new is None and self._is_ours():
            return self.version()
        return new

    def release(self) -> None:
        """Delete the object, unless another writer has taken it."""
        if self._is_ours():
            self._folder.delete_one(_HOLDER)


def _wait_until_lapsed(folder: S3Folder, lease: _S3Lease) -> str | None:
    """Return the version of a dead writer's lease, or None if it is free. Raise if it is alive."""
    first = lease.version()
    if first is None:
        return None
    with waiting(_WAITING_FOR_A_LEASE):
        for _ in range(MISSED_BEATS):
            time.sleep(HEARTBEAT_SECONDS)
            now = lease.version()
            if now is None:
                return None
            if now != first:
                raise _busy(folder, lease.name)
    return first


@contextlib.contextmanager
def _claim_on_s3(folder: S3Folder) -> Iterator[CheckClaim]:
    """Hold the lease on a cube in S3, and renew it in a thread."""
    lease = _S3Lease(folder)
    held_version = lease.take(_wait_until_lapsed(folder, lease))
    stop = threading.Event()

    def check() -> None:
        if held_version is None:
            raise _busy(folder, lease.name)

    def keep_renewing() -> None:
        nonlocal held_version
        while held_version and not stop.wait(HEARTBEAT_SECONDS):
            # A missed renewal is harmless unless the lease is taken, which the next one finds.
            with contextlib.suppress(CubeError, OSError):
                held_version = lease.take(held_version)

    check()
    renewer = threading.Thread(target=keep_renewing, daemon=True)
    renewer.start()
    try:
        yield check
    finally:
        stop.set()
        while renewer.is_alive():
            renewer.join(POLL_SECONDS)
        if held_version:
            lease.release()


def claim(folder: Folder) -> contextlib.AbstractContextManager[CheckClaim]:
    """Return a context that holds the right to write `folder`, or raises `CubeError` if taken.

    The context gives a function that raises `CubeError` if the right has since been lost.
    """
    if isinstance(folder, S3Folder):
        return _claim_on_s3(folder)
    return _claim_on_disk(folder)
