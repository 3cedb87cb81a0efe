"""Runs a program by NumPy or by XLA, whichever answers sooner.

A program is a hashable function of float64 arrays, with their `argument_shapes` and the
`compiler_options` for a platform. A small job starts in NumPy, and is compiled once it has spent
as long there as compiling would take. Both forms are kept on disk for later processes.
"""

import contextlib
import functools
import os
import threading
import time
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, Protocol

import jax
import numpy as np

from ..._errors import InputError
from ..._waiting import waiting
from .. import devices, task
from ..forks import refuse_if_forked
from ..settings import own_settings
from .cache import Entry

if TYPE_CHECKING:
    from .numpy_tier import Script

# To compile one step of a script, or to load it compiled, takes about as long as so many additions
# in Python. These are rough figures, and a wrong one costs only time.
_COMPILING = 100_000
_LOADING = 10_000
_FIXED_STEPS = 200  # what any program costs to compile, in steps; a rough figure too
_GRACE = 0.5  # seconds that a call in NumPy may overrun, since stopping it wastes its work
# A CPU executable holds up to a few thousand memory maps, of the 65,530 that Linux allows.
_MOST_COMPILED = 24
# A script holds about 0.2 MB, and each new function of a user's makes new programs.
_MOST_PROGRAMS = 96
_lock = threading.RLock()
_tracing = threading.RLock()


class Traceable(Protocol):
    """A program: a hashable JAX function that knows its arguments' shapes and XLA's options."""

    @property
    def argument_shapes(self) -> tuple[tuple[int, ...], ...]: ...

    def compiler_options(self, platform: str) -> dict[str, Any]: ...

    def __call__(self, *arguments: Any) -> list[Any]: ...

    def __hash__(self) -> int: ...


@functools.cache
def _addition_seconds() -> float:
    """Time one addition in Python, as a measure of how long this machine will take to compile."""
    seconds = []
    for _ in range(3):  # by hand, since `timeit` would switch the garbage collector off
        start = time.perf_counter()
        sum(range(10_000))
        seconds.append(time.perf_counter() - start)
    return min(seconds) / 10_000


def _numpy_tier_is_on() -> bool:
    """Read the switch SEDS_NUMPY_TIER, and raise InputError if it is neither 0 nor 1."""
    setting = os.environ.get("SEDS_NUMPY_TIER") or "1"
    if setting not in ("0", "1"):
        raise InputError(f"SEDS_NUMPY_TIER is 0 (off) or 1 (on), not {setting!r}")
    return setting == "1"


def _has_failed(future: Future[Any]) -> bool:
    return future.done() and future.exception() is not None


def _without_locations(lowered: Any) -> Any:
    """Strip a lowered program of its source lines, in place, and return it.

    They are a third of an executable, and slow its loading.
    """
    with contextlib.suppress(Exception):  # `jax.extend` may move in any release
        from jax.extend.mlir.passmanager import PassManager

        module = lowered.compiler_ir()
        PassManager.parse("builtin.module(strip-debuginfo)", module.context).run(module.operation)
    return lowered


def _without_barriers(lowered: Any) -> Any:
    """Remove a lowered program's optimization barriers, in place, and return it."""
    pending = [lowered.compiler_ir().operation]
    while pending:
        operation = pending.pop()
        if operation.name == "stablehlo.optimization_barrier":
            for result, operand in zip(operation.results, operation.operands, strict=True):
                result.replace_all_uses_with(operand)
            operation.erase()
        else:
            blocks = (block for region in operation.regions for block in region)
            pending += (inner.operation for block in blocks for inner in block)
    return lowered


def _settings_for(device: Any) -> contextlib.AbstractContextManager[None]:
    return own_settings(float64=devices.has_float64(device))


def _jax_has_a_cache() -> bool:
    settings = jax.config.values
    return bool(settings["jax_compilation_cache_dir"] and settings["jax_enable_compilation_cache"])


class _Stored:
    """An executable from the cache, which is not trusted until it has run."""

    def __init__(self, executable: Any) -> None:
        self._executable = executable
        self._has_run = False
        self.has_failed = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._executable, name)

    def __call__(self, *arguments: np.ndarray) -> list[Any]:
        found = list(self._executable(*arguments))
        if not self._has_run:
            jax.block_until_ready(found)
            self._has_run = True
        return found


class Tiers:
    """Holds one program's script for NumPy and its executable for each device, and runs them."""

    def __init__(self, program: Traceable) -> None:
        self.program = program
        self._compiled: dict[Any, Future[Any]] = {}  # by device
        self._time_left: float | None = None  # the seconds that it may still spend in NumPy

    def _trace(self) -> Any:
        shapes = (
            jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(float))
            for shape in self.program.argument_shapes
        )
        return jax.jit(self.program.__call__).trace(*shapes)

    @functools.cached_property
    def script(self) -> "Script | None":
        """The program for NumPy, or None if it has a step that NumPy cannot take."""
        from . import numpy_tier

        entry = Entry(self.program, "numpy")
        with waiting("Preparing the formulas"), own_settings(), np.errstate(all="ignore"):
            script = entry.read()
            if script is None:
                traced = _traced(self, True)
                try:
                    script = numpy_tier.translate(traced.jaxpr)
                except Exception:  # a step is unknown, or JAX now describes it in another way
                    script = False  # this is stored too, so that no later process tries again
                entry.write(script)
        return script or None

    def _entry(self, device: Any) -> Entry:
        """Return the cache's entry for the executable on a device. None means the first CPU."""
        usual = device is not None and (device.platform, device.id) == ("cpu", 0)
        if device is None or (usual and devices.has_float64(device)):
            return Entry(self.program, "cpu")
        form = f"{device} {device.device_kind} {device.client.platform_version}"
        return Entry(self.program, form)

    @property
    def is_compiled(self) -> bool:
        """Whether this process has an executable for it, or the cache has one for the CPU."""
        return bool(self._compiled) or self._entry(None).exists()

    def _load(self, device: Any) -> Any:
        """Load the executable that the cache has for this device, or return None."""
        stored = self._entry(device).read()
        if stored is None:
            return None
        with contextlib.suppress(Exception), _settings_for(device), jax.default_device(device):
            from jax.experimental import serialize_executable

            code, inputs, outputs = stored
            load = serialize_executable.deserialize_and_load
            return _Stored(load(code, inputs, outputs, device.client, [device]))
        return None

    def _compile(self, device: Any) -> Any:
        """Compile the program for a device, store the executable in the cache, and return it."""
        with _settings_for(device), jax.default_device(device):
            with _tracing:
                lowered = _without_locations(_traced(self, devices.has_float64(device)).lower())
            try:
                compiled = lowered.compile(self.program.compiler_options(device.platform))
            except (RuntimeError, ValueError) as error:
                if "RESOURCE_EXHAUSTED" in str(error):
                    raise
                # Another XLA may have renamed an option, or a pass that the barriers need skipped.
                compiled = _without_barriers(lowered).compile()
            with contextlib.suppress(Exception):
                from jax.experimental import serialize_executable

                # A call into LAPACK or the like would crash a process that has not loaded it. An
                # executable that came from JAX's own cache does not survive being stored again.
                if '_ffi"' not in compiled.as_text() and not _jax_has_a_cache():
                    self._entry(device).write(serialize_executable.serialize(compiled))
        return compiled

    def compiled(self, device: Any) -> Any:
        """Return the executable for a device, which is loaded or compiled on first use.

        Threads that ask for one device share a compilation. Those for different devices run at the
        same time.
        """
        with _lock:
            future = self._compiled.get(device)
            if future is None or _has_failed(future):
                loaded = self._load(device)
                if loaded is None:
                    future = task.aside(self._compile, device)
                else:
                    future = Future()
                    future.set_result(loaded)
                self._compiled[device] = future
            _holders[self] = _holders.pop(self, None)
            if len(_holders) > _MOST_COMPILED:
                oldest = next(iter(_holders))
                oldest._compiled.clear()
                del _holders[oldest]
        if future.done():
            return future.result()
        with waiting("Compiling the formulas"):
            return task.result_of(future)

    def bytes_needed(self, device: Any) -> int:
        """Return the memory that one call takes on a device, by XLA's own account."""
        use = self.compiled(device).memory_analysis()
        parts = ("argument", "output", "temp")
        return sum(getattr(use, f"{part}_size_in_bytes", 0) for part in parts)

    def on(self, device: Any, *arguments: np.ndarray) -> list[Any]:
        """Run the compiled program on a device, and return its results."""
        compiled = self.compiled(device)
        # Settings are per thread, and without these the arguments would be cut to float32.
        with _settings_for(device):
            try:
                return list(compiled(*arguments))
            except (RuntimeError, ValueError, TypeError) as error:
                if not isinstance(compiled, _Stored) or "RESOURCE_EXHAUSTED" in str(error):
                    raise
        with _lock:  # it is made again, once for all the threads that found that it does not run
            if not compiled.has_failed:
                compiled.has_failed = True
                self._entry(device).remove()
                self._compiled[device] = task.aside(self._compile, device)
        return self.on(device, *arguments)

    def _seconds_to_compile(self) -> float:
        """Estimate the time to compile the program or to load it; 0 if NumPy cannot run it."""
        if self.script is None:
            return 0.0
        additions = _LOADING if self.is_compiled else _COMPILING
        return _addition_seconds() * additions * (_FIXED_STEPS + self.script.size)

    def on_cpu(self, *arguments: np.ndarray, patience: float | None = None) -> list[Any]:
        """Run the program on the CPU, by NumPy until it has had its time there and then compiled.

        That time is as long as compiling it would take, unless `patience` gives the seconds.
        """
        if not _numpy_tier_is_on() or self._compiled:
            return self.on(devices.cpus()[0], *arguments)
        if self._time_left is None:
            with _lock:
                self._time_left = self._seconds_to_compile() if patience is None else patience
        script = self.script if self._time_left > 0 else None
        if script is not None:
            start = time.monotonic()
            deadline = start + self._time_left + _GRACE
            try:
                with contextlib.suppress(TimeoutError), np.errstate(all="ignore"):
                    return script.run_until(deadline, *arguments)
            except Exception:  # NumPy has changed, or a step was misread; XLA will do
                self.script = None
            finally:
                self._time_left -= time.monotonic() - start
        return self.on(devices.cpus()[0], *arguments)


# The programs that hold executables, with the one that was used longest ago first.
_holders: dict[Tiers, None] = {}


@functools.lru_cache(maxsize=8)
def _traced(tier: Tiers, float64: bool) -> Any:
    """Trace a program, once for both tiers and every device. Traces are large, so few are kept."""
    with own_settings(float64=float64):
        return tier._trace()


@functools.lru_cache(maxsize=_MOST_PROGRAMS)
def _tiers(program: Traceable) -> Tiers:
    return Tiers(program)


def runnable(program: Traceable) -> Tiers:
    """Return the program ready to run `on` a device or `on_cpu`. Equal programs share one."""
    refuse_if_forked()
    return _tiers(program)
