"""Calls a JAX kernel on flat arrays of any length, in batches that one program serves."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._vocabulary.variables import dtype_of
from . import task
from .machine import keep_freed_memory
from .problem import DENSE_WIDTH, USUAL_WIDTH, Convention, Kernel
from .program import Program
from .startup import runnable

_ONE_BY_ONE = 12  # up to about this many designs are quicker one at a time than in a padded batch


class Call:
    """Runs a JAX kernel on the CPU, in batches of `width` designs.

    `varying` names the inputs that each call gives as flat arrays. `fixed` holds the others.
    """

    def __init__(
        self,
        kernel: Kernel,
        fixed: Mapping[str, float],
        varying: tuple[str, ...],
        width: int,
        *,
        dtype: str = "float64",
        **labels: Any,
    ) -> None:
        keep_freed_memory()
        names = sorted(fixed)
        dims = ("point",) if width > 1 else ()
        self._dtypes = {name: dtype_of(name, dtype) for name in kernel.variables}
        self._width = width
        self._fixed = np.array([fixed[name] for name in names], float)
        program = Program(
            Kernel(
                kernel.function, kernel.variables, kernel.convention, scalar_inputs=tuple(names)
            ),
            tuple((dim, width) for dim in dims),
            (*((name, dims) for name in varying), *((name, ()) for name in names)),
            tuple((dim, (value,)) for dim, value in labels.items()),
            dtype,
        )
        patience = 0 if kernel.long_loops else None
        self._run = functools.partial(runnable(program).on_cpu, patience=patience)
        self._is_slow = kernel.is_slow(width)

    def _packed(self, columns: tuple[Any, ...], start: int) -> np.ndarray:
        """Pack the batch that begins at `start`. A short batch repeats its last design."""
        width = self._width
        packed = np.empty(len(columns) * width + self._fixed.size)
        packed[len(columns) * width :] = self._fixed
        for place, column in enumerate(columns):
            values = column[start : start + width]
            into = packed[place * width : (place + 1) * width]
            into[: len(values)] = values
            into[len(values) :] = values[-1]
        return packed

    def __call__(self, *columns: Any) -> dict[str, np.ndarray]:
        """Take a flat array for each varying input, and return one for each variable."""
        size = len(columns[0]) if columns else 1
        batches = []
        for start in range(0, size, self._width):
            packed = self._packed(columns, start)
            task.stop_if_asked()
            if self._is_slow:
                batches.append(task.result_of(task.aside(self._run, packed)))
            else:
                batches.append(self._run(packed))
        answers = {}
        for place, (name, dtype) in enumerate(self._dtypes.items()):
            pieces = [np.empty(0, dtype), *(batch[place] for batch in batches)]
            answers[name] = np.concatenate(pieces, axis=None)[:size]
        return answers


def for_each_design(
    function: Callable[..., Mapping[str, Any]],
    variables: tuple[str, ...],
    inputs: Mapping[str, Any],
    width: int = USUAL_WIDTH,
    shared: tuple[str, ...] = (),
    **labels: Any,
) -> dict[str, np.ndarray]:
    """Map a JAX function of one design over `inputs`, and return each variable as a flat array.

    The inputs are numbers, or flat arrays of one length, and are taken `width` designs at a time.
    Those named in `shared` have one value for all designs, so what follows from them is found once.
    """
    spread = np.broadcast_arrays(*map(np.atleast_1d, inputs.values()))
    columns = dict(sorted(zip(inputs, spread, strict=True)))
    if spread[0].size > _ONE_BY_ONE and width > 1:
        fixed = {name: columns.pop(name)[0] for name in shared}
    else:
        fixed = {}
        width = 1
    call = Call(Kernel(function, variables), fixed, tuple(columns), width, **labels)
    return call(*columns.values())


@dataclass(frozen=True)
class InBatches:
    """A function of flat NumPy arrays that runs a JAX kernel on them, `width` designs at a time."""

    kernel: Kernel
    width: int
    dtype: str

    def __call__(self, inputs: Mapping[str, Any], **labels: Any) -> dict[str, np.ndarray]:
        fixed = {name: inputs[name] for name in inputs.keys() & self.kernel.scalar_inputs}
        varying = tuple(sorted(inputs.keys() - fixed.keys()))
        call = Call(self.kernel, fixed, varying, self.width, dtype=self.dtype, **labels)
        return call(*(inputs[name] for name in varying))


def in_batches(kernel: Kernel, width: int, dtype: str) -> Kernel:
    """Turn a JAX kernel into a kernel in Python, which calls it for `width` designs at a time."""
    function = InBatches(kernel, width, dtype)
    return replace(kernel, function=function, convention=Convention.NUMPY_ARRAYS)


def _in_fitting_batches(kernel: Kernel, inputs: Mapping[str, Any], **labels: Any) -> Any:
    """Run a JAX kernel on flat arrays, in batches of a width that suits their length."""
    size = max(map(np.size, inputs.values()))
    widest = DENSE_WIDTH if kernel.dense and size > DENSE_WIDTH // 4 else USUAL_WIDTH
    width = 1 if size == 1 else min(widest, kernel.tile_points)
    return InBatches(kernel, width, "float64")(inputs, **labels)


def in_python(kernel: Kernel) -> Kernel:
    """Return a kernel that takes flat NumPy arrays, so that a kernel in Python can call it."""
    if kernel.in_python:
        return kernel
    function = functools.partial(_in_fitting_batches, kernel)
    return replace(kernel, function=function, convention=Convention.NUMPY_ARRAYS)
