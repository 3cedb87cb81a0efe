"""The command's store of compiled programs, in a folder that only its user can touch.

JAX's own cache is keyed on a traced and lowered program, and tracing is most of what a repeated
command would pay. So the engine's executables are keyed here on what determines that program.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import re
import stat
import uuid
from pathlib import Path
from typing import Any

enabled = False  # true only where the process is the command's own
_KEPT = 200


def _private_folder() -> Path | None:
    """The cache holds code that will be run, so it is used only if no one else can write it."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = os.environ.get("SEDS_CACHE_DIR", os.path.join(home, "seds_jax"))
    if not (enabled and name and hasattr(os, "getuid")):
        return None
    with contextlib.suppress(OSError):
        Path(name).mkdir(0o700, parents=True, exist_ok=True)
        details = os.stat(name)
        if details.st_uid == os.getuid() and not details.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            return Path(name)
    return None


def _environment() -> bytes:
    """All that could make a stored executable wrong: our source, JAX, its flags, the processor."""
    import jax
    import jaxlib

    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    features = ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as cpu:
        features = next((line for line in cpu if line.startswith(("flags", "Features"))), "")
    versions = jax.__version__, jaxlib.__version__, platform.python_version(), platform.machine()
    digest.update(repr((versions, flags, features)).encode())
    return digest.digest()


def _store(path: Path, content: bytes) -> None:
    scratch = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        scratch.write_bytes(hashlib.sha256(content).digest() + content)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
    for old in sorted(path.parent.glob("*.xla"), key=lambda file: file.stat().st_mtime)[:-_KEPT]:
        old.unlink()


def keep_executables() -> None:
    """Have the engine load its programs from the cache, and add those that it compiles."""
    if (folder := _private_folder()) is None:
        return
    from jax.experimental import serialize_executable

    from .._engine import program as programs

    environment = _environment()

    def obtain(program: programs.Program, device: Any) -> Any:
        description = re.sub(" at 0x[0-9a-f]+", "", f"{program!r} {device} {device.device_kind}")
        path = folder / f"{hashlib.sha256(environment + description.encode()).hexdigest()}.xla"
        with contextlib.suppress(OSError, RuntimeError):
            stored = path.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                code, in_tree, out_tree = pickle.loads(stored[32:])
                return serialize_executable.deserialize_and_load(
                    code, in_tree, out_tree, device.client, [device]
                )
        compiled = program.compile(device)
        # A cache that cannot be written costs only time.
        with contextlib.suppress(OSError, ValueError, NotImplementedError):
            _store(path, pickle.dumps(serialize_executable.serialize(compiled)))
        return compiled

    programs.obtain = obtain


def keep_traced_programs() -> None:
    """JAX's own cache, for `pilot`: its programs take their shapes from the data."""
    if (folder := _private_folder()) is not None:
        import jax

        jax.config.update("jax_compilation_cache_dir", str(folder / "jax"))
        jax.config.update("jax_compilation_cache_max_size", 1 << 28)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
