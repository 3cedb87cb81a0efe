"""Calls a kernel on arrays of any length, for searches that are steered from Python."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from .evaluator import keep_freed_memory
from .problem import Kernel
from .program import Program, executable


class Call:
    """`function(inputs, **labels)` on the CPU, compiled for `width` points at a time.

    `varying` names the inputs that each call gives, as flat arrays; the others are `fixed`. With
    `flat`, the function is not vmapped: it gets those arrays as they are, padded with zeros.
    """

    def __init__(
        self,
        function: Callable[..., Mapping[str, Any]],
        variables: tuple[str, ...],
        fixed: Mapping[str, float],
        varying: tuple[str, ...],
        width: int,
        *,
        flat: bool = False,
        **labels: Any,
    ) -> None:
        keep_freed_memory()
        names = sorted(fixed)
        self._variables, self._width = variables, width
        self._fixed = np.array([fixed[name] for name in names], float)
        program = Program(
            Kernel(function, variables, uniform=tuple(names) if flat else None),
            (("point", width),),
            (*((name, ("point",)) for name in varying), *((name, ()) for name in names)),
            tuple((dim, (value,)) for dim, value in labels.items()),
            "float64",
        )
        self._compiled = executable(program, jax.local_devices(backend="cpu")[0])

    def __call__(self, *columns: Any) -> dict[str, np.ndarray]:
        """Each variable along the columns."""
        with jax.enable_x64(True):
            size, width = len(columns[0]), self._width
            tiles = []
            for start in range(0, size, width):
                packed = np.zeros(len(columns) * width + self._fixed.size)
                packed[len(columns) * width :] = self._fixed
                for place, column in enumerate(columns):
                    part = column[start : start + width]
                    packed[place * width : place * width + len(part)] = part
                tiles.append(self._compiled(packed)[0])
        return {
            name: np.concatenate([np.empty(0), *(tile[place] for tile in tiles)])[:size]
            for place, name in enumerate(self._variables)
        }


def evaluate(
    function: Callable[..., Mapping[str, Any]],
    variables: tuple[str, ...],
    inputs: Mapping[str, Any],
    width: int = 64,
    **labels: Any,
) -> dict[str, np.ndarray]:
    """A kernel of one design, over inputs that are numbers or flat arrays of one length."""
    names = tuple(sorted(inputs))
    columns = np.broadcast_arrays(*(np.atleast_1d(inputs[name]) for name in names))
    return Call(function, variables, {}, names, width, **labels)(*columns)
