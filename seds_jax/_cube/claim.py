"""One writer at a time. The claim sits beside the cube and ends with the process that holds it."""

import contextlib
import errno
import os
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from .._errors import CubeError
from .._waiting import POLL_SECONDS, waiting
from .folders import Folder
from .s3 import S3Folder

HEARTBEAT_SECONDS = 2.0
MISSED_BEATS = 5
_SUFFIX = ".seds-lock"


def _busy(folder: Folder, lock: object) -> CubeError:
    return CubeError(
        f"another process is writing {folder.name}, and holds {lock}: wait for it, or stop it"
    )


@contextlib.contextmanager
def _file_lock(folder: Folder) -> Iterator[Callable[[], None]]:
    path = folder.beside(_SUFFIX).path
    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise _busy(folder, path) from None
    try:
        yield lambda: None
    finally:
        # Removed while still held; filelock retries when it wins a file that has been unlinked.
        if os.name == "posix":
            path.unlink(missing_ok=True)
        lock.release()


class _ObjectToken:
    """An object that is changed only by conditional writes."""

    def __init__(self, folder: S3Folder) -> None:
        self._place, self._owner = folder.beside(_SUFFIX), uuid.uuid4().hex.encode()
        self.name = f"{self._place.name}/holder"

    def version(self) -> str | None:
        return self._place.version("holder")

    def _is_ours(self) -> bool:
        return (self._place.read("holder") or b"").startswith(self._owner)

    def swap(self, version: str | None) -> str | None:
        new = self._place.write_if(version, "holder", self._owner + uuid.uuid4().bytes)
        # A write whose answer was lost is tried again, and is then refused on its own account.
        return new or (self.version() if self._is_ours() else None)

    def drop(self, version: str) -> None:
        if self._is_ours():
            self._place.delete_one("holder")


class _FileToken:
    """The one file in a folder. Of those who rename it at once, only one succeeds."""

    def __init__(self, folder: Folder) -> None:
        self.name: Path = folder.beside(".seds-lease").path

    def version(self) -> str | None:
        with contextlib.suppress(FileNotFoundError):
            return next(iter(os.listdir(self.name)), None)
        return None

    def swap(self, version: str | None) -> str | None:
        draft = self.name.with_name(f"{self.name.name}-{(new := uuid.uuid4().hex)}")
        try:
            if version is None:
                (draft / new).mkdir(parents=True)
                draft.rename(self.name)
            else:
                (self.name / version).rename(self.name / new)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EEXIST, errno.ENOTEMPTY):
                raise
            return None
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        return new

    def drop(self, version: str) -> None:
        with contextlib.suppress(OSError):
            (self.name / version).rmdir()
            self.name.rmdir()


@contextlib.contextmanager
def _lease(folder: Folder, token: _ObjectToken | _FileToken) -> Iterator[Callable[[], None]]:
    """A token that its holder keeps changing. No two machines' clocks are compared."""
    seen = token.version()
    with waiting("Making sure that the last writer is dead"):
        for _ in range(MISSED_BEATS * (seen is not None)):
            time.sleep(HEARTBEAT_SECONDS)
            if (now := token.version()) is None:
                seen = None
                break
            if now != seen:
                raise _busy(folder, token.name)
    held, stop = token.swap(seen), threading.Event()

    def check() -> None:
        if held is None:
            raise _busy(folder, token.name)

    def beat() -> None:
        nonlocal held
        while held and not stop.wait(HEARTBEAT_SECONDS):
            # A missed beat is harmless unless the lease is taken, which the next one finds.
            with contextlib.suppress(CubeError, OSError):
                held = token.swap(held)

    check()
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield check
    finally:
        stop.set()
        while heart.is_alive():
            heart.join(POLL_SECONDS)
        if held:
            token.drop(held)


def _has_flock(folder: Path) -> bool:
    """Without it filelock leaves a file that no other machine would ever break."""
    if os.name != "posix":
        return True
    import fcntl

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def claim(folder: Folder) -> contextlib.AbstractContextManager[Callable[[], None]]:
    """Hold the right to write `folder`. Yields a check that raises if the right is lost."""
    if isinstance(folder, S3Folder):
        return _lease(folder, _ObjectToken(folder))
    return (
        _file_lock(folder) if _has_flock(folder.path.parent) else _lease(folder, _FileToken(folder))
    )
