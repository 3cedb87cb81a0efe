"""One writer at a time. The claim sits beside the cube and ends with the process that holds it."""

import contextlib
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator

from filelock import FileLock, Timeout

from .._errors import CubeError
from .folders import Folder, S3Folder

HEARTBEAT_SECONDS = 2.0
MISSED_BEATS = 5
_SUFFIX = ".seds-lock"


def _busy(folder: Folder) -> CubeError:
    return CubeError(f"another process is writing {folder.name}: wait for it, or stop it")


@contextlib.contextmanager
def _file_lock(folder: Folder) -> Iterator[Callable[[], None]]:
    path = folder.beside(_SUFFIX).path
    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise _busy(folder) from None
    try:
        yield lambda: None
    finally:
        # Removed while still held; filelock retries when it wins a file that has been unlinked.
        if os.name == "posix":
            path.unlink(missing_ok=True)
        lock.release()


@contextlib.contextmanager
def _lease(folder: S3Folder) -> Iterator[Callable[[], None]]:
    """An object that its holder keeps changing. No two machines' clocks are compared."""
    lease, key, token = folder.beside(_SUFFIX), "holder", uuid.uuid4().hex.encode()
    if (seen := lease.read(key)) is not None:
        for _ in range(MISSED_BEATS):
            time.sleep(HEARTBEAT_SECONDS)
            if lease.read(key) not in (seen, None):
                raise _busy(folder)
        lease.delete(key)
    try:
        with folder.client() as s3:
            s3.pipe_file(f"{lease.path}/{key}", token, mode="create")
    except FileExistsError:
        raise _busy(folder) from None
    stop, lost = threading.Event(), threading.Event()

    def is_ours() -> bool:
        return (lease.read(key) or b"").startswith(token)

    def beat() -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            # A missed beat is harmless unless the lease is taken, which the next one finds.
            with contextlib.suppress(CubeError, OSError):
                if not is_ours():
                    return lost.set()
                lease.write(key, token, uuid.uuid4().bytes)

    def check() -> None:
        if lost.is_set():
            raise _busy(folder)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield check
    finally:
        stop.set()
        heart.join()
        if is_ours():
            lease.delete(key)


def claim(folder: Folder) -> contextlib.AbstractContextManager[Callable[[], None]]:
    """Hold the right to write `folder`. Yields a check that raises if the right is lost."""
    return _lease(folder) if isinstance(folder, S3Folder) else _file_lock(folder)
