"""Defines what the engine is given: a kernel, and the grid to map it over."""

import enum
import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

DENSE_POINTS = 1 << 17  # a tile of closed forms: 1 MiB an array, so temporaries stay in cache
# The designs in one batch of flat arrays: of closed forms, and of anything costlier. Both are
# judgements, between the time to start a call and the time that padding wastes.
DENSE_WIDTH = 4096
USUAL_WIDTH = 64
# Rough times for one layer of a tile on one core: of closed forms, and of anything costlier.
_DENSE_TILE_SECONDS = 0.002
_TILE_SECONDS = 0.01


Inputs = Mapping[str, Any]  # by name: numbers, or JAX's or NumPy's arrays
Answers = dict[str, Any]


def as_numbers(inputs: Inputs) -> dict[str, float]:
    """Return one design's inputs as floats. They may come as arrays of one entry."""
    return {name: float(np.ravel(value)[0]) for name, value in inputs.items()}


class Convention(enum.Enum):
    """The ways in which the engine can call a kernel's function."""

    # Pure JAX, for one design. The engine maps it.
    ONE_DESIGN = enum.auto()
    # Pure JAX, for flat arrays with an entry for each design.
    JAX_ARRAYS = enum.auto()
    # Python on the CPU, for flat NumPy arrays. It may call other kernels.
    NUMPY_ARRAYS = enum.auto()


@dataclass(frozen=True)
class Kernel:
    """A `function(inputs, **labels)`, and how to call it.

    The function returns a mapping that holds `variables`. It must be hashable and picklable:
    equal kernels share one compilation.
    """

    function: Callable[..., Mapping[str, Any]]
    variables: tuple[str, ...]
    convention: Convention = Convention.ONE_DESIGN
    _: KW_ONLY
    tile_points: int = DENSE_POINTS  # designs in one call on a CPU
    chunk_points: int = 1 << 17  # designs in one stored chunk, which a kill may lose
    # Inputs that a function of arrays gets as scalars. No tile spans two values of one.
    scalar_inputs: tuple[str, ...] = ()
    seconds_each: float | None = None  # for a cell on one core, if a tile's time is unusual
    calls_devices: bool = False  # a function in Python whose arithmetic may go to an accelerator
    # For a function in Python: a label whose values all come in one call, so that they can share
    # work. The label is then the tuple of them, and an input of its name has each row's position.
    folded_label: str | None = None
    # Its designs share next to no work. So one program, for a row of them, serves every shape.
    by_points: bool = False
    long_loops: bool = False  # NumPy would take longer over one design than compiling does

    @property
    def in_python(self) -> bool:
        return self.convention is Convention.NUMPY_ARRAYS

    @property
    def uses_devices(self) -> bool:
        """Whether an accelerator could do any of this kernel's arithmetic."""
        return self.calls_devices or not self.in_python

    def seconds_for(self, cells: int) -> float:
        """Estimate the time that so many cells take on one core."""
        usual = (_DENSE_TILE_SECONDS if self.dense else _TILE_SECONDS) / self.tile_points
        return cells * (usual if self.seconds_each is None else self.seconds_each)

    def is_slow(self, cells: int) -> bool:
        """Say whether one call for so many cells takes too long for Ctrl-C to wait for it."""
        return self.seconds_for(cells) > 5 * _TILE_SECONDS

    @property
    def dense(self) -> bool:
        """Whether the kernel is of closed forms, which take nanoseconds for each design."""
        return self.tile_points >= DENSE_POINTS


# Given the variables that a cube is to gain: a kernel of those and of any that they change, or
# None if all must be computed again.
KernelForAdded = Callable[[tuple[str, ...]], Kernel | None]


class InputArray(NamedTuple):
    """An input's values, with the name of the dimension along each of their axes."""

    dims: tuple[str, ...]
    values: np.ndarray


@dataclass(frozen=True)
class Grid:
    """Numeric `inputs` along the dimensions in `sizes`, once for each combination of `labels`.

    A label, such as an estimand, is a Python value that is fixed at compile time. Those in
    `label_dims` are leading dimensions of the result; the others have a single value.
    """

    sizes: dict[str, int]
    inputs: dict[str, InputArray]
    labels: dict[str, tuple[Hashable, ...]] = field(default_factory=dict)
    label_dims: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def result_sizes(self) -> dict[str, int]:
        """The length of each dimension of the result, with those of the labels first."""
        return {**{dim: len(self.labels[dim]) for dim in self.label_dims}, **self.sizes}

    @property
    def cells(self) -> int:
        return math.prod(self.result_sizes.values())

    def broadcast(self, name: str) -> np.ndarray:
        """Return an input's value in each cell of the result, without a copy."""
        dims, values = self.inputs[name]
        sizes = self.result_sizes
        ordered = values.transpose([dims.index(dim) for dim in sizes if dim in dims])
        aligned = ordered.reshape([size if dim in dims else 1 for dim, size in sizes.items()])
        return np.broadcast_to(aligned, tuple(sizes.values()))

    @property
    def layers(self) -> list[tuple[int, ...]]:
        """Every position along the label dimensions, in C order."""
        return list(itertools.product(*(range(len(self.labels[d])) for d in self.label_dims)))
