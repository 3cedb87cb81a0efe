"""Keeps traced and compiled programs between processes, in a folder that is its user's alone.

JAX's own cache is keyed on a traced program, and tracing is most of what a later process would
pay. So entries are keyed here on what determines that program. A cache that cannot be read or
written costs only time.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import stat
import sys
import uuid
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs

MAX_BYTES = 256 << 20  # for the whole folder; a judgement of what a user's disk will not miss
_SUFFIX = ".program"
_CHECKSUM_BYTES = 32  # an entry starts with the SHA-256 of its key and content
# These settings of JAX are left out of a key: we set the first two, and the third only logs.
_NO_BEARING = {"jax_enable_x64", "jax_default_device", "jax_log_compiles"}


def _folder() -> Path | None:
    """Return the cache's folder, which is made if need be, or None if there is to be no cache.

    The cache holds code that will be run, so it is used only if no one else can write it.
    """
    name = os.environ.get("SEDS_CACHE_DIR")
    if name == "":
        return None
    with contextlib.suppress(OSError):
        folder = Path(name or platformdirs.user_cache_dir("seds_jax", appauthor=False))
        folder.mkdir(0o700, parents=True, exist_ok=True)
        details = folder.stat()
        # Windows has no such modes, and keeps a user's own folders private.
        if not hasattr(os, "getuid") or (
            details.st_uid == os.getuid() and not details.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
        ):
            return folder
    return None


def _source_digest() -> bytes | None:
    """Return a hash of the package's source files, or None if it was installed without them."""
    digest = hashlib.sha256()
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    for source in sources:
        digest.update(source.read_bytes())
    return digest.digest() if sources else None


# Taken on import, so that it is of the source that runs even if the package is upgraded later.
_SOURCE = _source_digest()


@functools.cache
def _machine() -> str:
    """Describe the processor and the library versions, on which a compiled program depends."""
    try:
        features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    except AttributeError:  # so no entry is shared with another machine
        features = platform.node(), platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as cpu:
        features = features, next((x for x in cpu if x.startswith(("flags", "Features"))), "")
    versions = jax.__version__, jaxlib.__version__, np.__version__, sys.version, sys.platform
    return repr((versions, features))


def _as_python(number: Any) -> Any:
    """Return the number. In a key, a call of this stands for one of NumPy's scalars."""
    return number


class _Describer(pickle.Pickler):
    """Pickles a program to make its key, and refuses any function from outside the package.

    A function is pickled by name, which identifies it only if the source digest covers it.
    """

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, np.generic):
            return _as_python, (thing.item(),)
        if isinstance(thing, FunctionType | type) and (
            thing.__module__.partition(".")[0] != "seds_jax" or "<" in thing.__qualname__
        ):
            raise pickle.PicklingError
        return NotImplemented


class _Packer(pickle.Pickler):
    """Pickles an entry, and stores a broadcast array once where NumPy would store each copy."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, np.ndarray) and 0 in thing.strides:
            own = thing[tuple(slice(None if step else 1) for step in thing.strides)]
            if own.size < thing.size:
                return np.broadcast_to, (own, thing.shape)
        return NotImplemented


class Entry:
    """The file that keeps one `form` of a program: for NumPy, or compiled for some device.

    A program with a user's function has no file, nor has any if the cache is off. Reading then
    finds nothing, and writing does nothing.
    """

    def __init__(self, program: Any, form: str) -> None:
        self._path = None
        if _SOURCE is None:
            return
        folder = _folder()
        if folder is None:
            return
        description = io.BytesIO()
        describer = _Describer(description)
        describer.fast = True  # equal programs then give equal bytes
        with contextlib.suppress(pickle.PicklingError):
            describer.dump(program)
            flags = sorted(item for item in os.environ.items() if item[0].startswith("XLA_"))
            settings = sorted(
                (k, str(v)) for k, v in jax.config.values.items() if k not in _NO_BEARING
            )
            setting = repr((_SOURCE, _machine(), flags, settings, form)).encode()
            self._key = hashlib.sha256(setting + description.getvalue()).digest()
            self._path = folder / f"{self._key.hex()}{_SUFFIX}"

    def exists(self) -> bool:
        return self._path is not None and os.path.exists(self._path)

    def read(self) -> Any:
        """Return the value that was written, or None if it is absent or damaged."""
        if self._path is not None:
            with contextlib.suppress(Exception):  # unpickling fails in any way if a name has moved
                stored = self._path.read_bytes()
                checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(self._key + content).digest() == checksum:
                    with contextlib.suppress(OSError):
                        os.utime(self._path)
                    return pickle.loads(content)
        return None

    def remove(self) -> None:
        if self._path is not None:
            with contextlib.suppress(OSError):
                self._path.unlink()

    def write(self, value: Any) -> None:
        """Store a value, all at once or not at all. A failure is ignored."""
        if self._path is None:
            return
        packed = io.BytesIO()
        try:
            _Packer(packed).dump(value)
        except (pickle.PicklingError, TypeError, AttributeError):
            return
        content = packed.getvalue()
        scratch = self._path.with_name(f"{uuid.uuid4().hex}{_SUFFIX}")
        with contextlib.suppress(OSError):
            try:
                scratch.write_bytes(hashlib.sha256(self._key + content).digest() + content)
                scratch.replace(self._path)
            finally:
                scratch.unlink(missing_ok=True)
            _trim(self._path.parent)


def _trim(folder: Path) -> None:
    """Remove the entries that were used longest ago, until the rest are within the cap."""
    entries = []
    room = MAX_BYTES
    for path in folder.glob(f"*{_SUFFIX}"):
        with contextlib.suppress(FileNotFoundError):  # another process has moved or removed it
            entries.append((path.stat(), path))
    for details, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= details.st_size
        if room < 0:
            path.unlink(missing_ok=True)
