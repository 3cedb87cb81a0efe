"""Runs JAX functions of whole arrays, for a kernel in Python that chooses their arguments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import devices, task
from .machine import keep_freed_memory
from .program import cpu_options
from .startup import runnable

# A call on an accelerator takes this many times the work of one on a CPU. It is a judgement.
_ACCELERATOR_SCALE = 16


@dataclass(frozen=True)
class _OnArrays:
    """A JAX function with the shapes of its arguments, which makes it a program for `runnable`."""

    function: Callable[..., Any]
    argument_shapes: tuple[tuple[int, ...], ...]

    def compiler_options(self, platform: str) -> dict[str, Any]:
        if platform != "cpu":
            return {}
        return cpu_options(keep_barriers=True, in_one_thread=True)

    def __call__(self, *arrays: Any) -> list[Any]:
        return list(self.function(*arrays))


def apply(function: Callable[..., Any], *arrays: np.ndarray) -> list[np.ndarray]:
    """Call a JAX function on whole arrays in float64, and return its results as NumPy arrays.

    It runs on the CPU, and is compiled only if NumPy proves slow.
    """
    arrays = tuple(np.asarray(array, float) for array in arrays)
    program = _OnArrays(function, tuple(array.shape for array in arrays))
    return [np.asarray(result) for result in runnable(program).on_cpu(*arrays)]


class ArrayRunner:
    """Calls JAX functions on NumPy arrays for one job, on the device that its task was given.

    A job that `is_long` is compiled at once, without a start in NumPy. The caller should put
    `scale` times as much work into one call as suits a CPU's caches.
    """

    def __init__(self, *, is_long: bool) -> None:
        keep_freed_memory()
        self._accelerator = task.accelerator()
        self._is_long = is_long
        self.scale = 1 if self._accelerator is None else _ACCELERATOR_SCALE

    def __call__(self, function: Callable[..., Any], *arrays: Any) -> list[np.ndarray]:
        task.stop_if_asked()
        program = runnable(_OnArrays(function, tuple(array.shape for array in arrays)))
        if self._accelerator is not None:
            with devices.slot(self._accelerator):
                return list(map(np.asarray, program.on(self._accelerator, *arrays)))
        if self._is_long:
            return list(map(np.asarray, program.on(devices.cpus()[0], *arrays)))
        return list(map(np.asarray, program.on_cpu(*arrays)))
