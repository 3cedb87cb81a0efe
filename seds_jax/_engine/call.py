"""Calls a kernel on flat arrays of any length, by one program whatever the grid they are from."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._vocabulary.variables import dtype_of
from . import task
from .machine import keep_freed_memory
from .problem import Convention, Kernel
from .program import Program
from .startup import runnable

_USUAL_WIDTH, _WIDE = 64, 4096
_ONE_BY_ONE = 12  # so few points are quicker as scalars


class Call:
    """A JAX kernel on the CPU, for `width` points at a time.

    `varying` names the inputs that each call gives, as flat arrays; the others are `fixed`.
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
        names, dims = sorted(fixed), ("point",) if width > 1 else ()
        self._dtypes, self._width = (
            {name: dtype_of(name, dtype) for name in kernel.variables},
            width,
        )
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

    def __call__(self, *columns: Any) -> dict[str, np.ndarray]:
        """Each variable along the columns."""
        size, width, tiles = len(columns[0]) if columns else 1, self._width, []
        for start in range(0, size, width):
            packed = np.empty(len(columns) * width + self._fixed.size)
            packed[len(columns) * width :] = self._fixed
            for place, column in enumerate(columns):
                part, own = column[start : start + width], packed[place * width :]
                own[: len(part)], own[len(part) : width] = part, part[-1]
            task.stop_if_asked()
            tiles.append(
                task.result_of(task.aside(self._run, packed))
                if self._is_slow
                else self._run(packed)
            )
        return {
            name: np.concatenate([np.empty(0, dtype), *(tile[place] for tile in tiles)], None)[
                :size
            ]
            for place, (name, dtype) in enumerate(self._dtypes.items())
        }


def for_each_design(
    function: Callable[..., Mapping[str, Any]],
    variables: tuple[str, ...],
    inputs: Mapping[str, Any],
    width: int = _USUAL_WIDTH,
    shared: tuple[str, ...] = (),
    **labels: Any,
) -> dict[str, np.ndarray]:
    """A kernel of one design, over inputs that are numbers or flat arrays of one length.

    What follows from the `shared` inputs, each of which has one value, is found only once.
    """
    spread = np.broadcast_arrays(*map(np.atleast_1d, inputs.values()))
    columns = dict(sorted(zip(inputs, spread, strict=True)))
    width = width if spread[0].size > _ONE_BY_ONE else 1
    fixed = {name: columns.pop(name)[0] for name in shared if width > 1}
    call = Call(Kernel(function, variables), fixed, tuple(columns), width, **labels)
    return call(*columns.values())


@dataclass(frozen=True)
class InBatches:
    """Runs a JAX kernel in fixed-width batches from Python."""

    kernel: Kernel
    width: int
    dtype: str

    def __call__(self, inputs: Mapping[str, Any], **labels: Any) -> dict[str, np.ndarray]:
        fixed = {name: inputs[name] for name in inputs.keys() & self.kernel.scalar_inputs}
        varying = tuple(sorted(inputs.keys() - fixed.keys()))
        call = Call(self.kernel, fixed, varying, self.width, dtype=self.dtype, **labels)
        return call(*(inputs[name] for name in varying))


def in_batches(kernel: Kernel, width: int, dtype: str) -> Kernel:
    function = InBatches(kernel, width, dtype)
    return replace(kernel, function=function, convention=Convention.NUMPY_ARRAYS)


def _in_fitting_batches(kernel: Kernel, inputs: Mapping[str, Any], **labels: Any) -> Any:
    size = max(map(np.size, inputs.values()))
    widest = _WIDE if kernel.dense and size > _WIDE // 4 else _USUAL_WIDTH
    width = 1 if size == 1 else min(widest, kernel.tile_points)
    return InBatches(kernel, width, "float64")(inputs, **labels)


def in_python(kernel: Kernel) -> Kernel:
    """A kernel of any convention, for the flat arrays that a kernel in Python was given."""
    if kernel.in_python:
        return kernel
    function = functools.partial(_in_fitting_batches, kernel)
    return replace(kernel, function=function, convention=Convention.NUMPY_ARRAYS)
