"""Computes any region of a grid, one fixed-shape tile at a time."""

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from .._vocabulary.flags import Status
from .._vocabulary.variables import dtype_of, is_an_amount
from . import devices, task
from .local import Demands
from .machine import keep_freed_memory
from .problem import Grid, Kernel
from .program import Program
from .startup import runnable
from .tiling import Region, Shape, extent_of, regions, shifted, tile_shape, whole

_GPU_TILE_FACTOR = 32  # makes a tile of closed forms 4 million designs; a judgement, not measured
_FULL_SIZE_ARRAYS = 16  # outputs, such as 4 variables of 4 estimands, above which a tile shrinks
_SMALL_TILE = 1 << 14  # designs; by judgement, fewer take little memory whatever their outputs
_SHORT_LOOP = 32  # designs, or four of the widest vectors; a shorter loop gains little from them


def scaled_points(points: int, kernel: Kernel, grid: Grid) -> int:
    """Lower a number of designs if each has many outputs, so that their memory stays bounded."""
    arrays = len(kernel.variables) * len(grid.layers)
    if points < _SMALL_TILE or arrays <= _FULL_SIZE_ARRAYS:
        return points
    return points * _FULL_SIZE_ARRAYS // arrays


def tile_points(kernel: Kernel, grid: Grid, platform: str) -> int:
    """Return the most designs in a tile: enough to fill a CPU's caches, or to occupy a GPU."""
    factor = 1 if platform == "cpu" or kernel.in_python else _GPU_TILE_FACTOR
    return scaled_points(kernel.tile_points, kernel, grid) * factor


def demands_of(kernel: Kernel, grid: Grid, dtype: str, shape: Shape) -> Demands:
    """Say what a task asks of its machine when it computes a region of this shape."""
    cell_bytes = sum(np.dtype(dtype_of(name, dtype)).itemsize for name in kernel.variables)
    # It holds the values twice: as they come, and in their place.
    held = 2 * cell_bytes * math.prod(shape) * len(grid.layers)
    return Demands(held, kernel.in_python, kernel.uses_devices)


def fitted_tile(kernel: Kernel, grid: Grid, block: Shape, points: int) -> Shape:
    """Return the tile of at most `points` designs that cuts `block` with the least padding.

    The tile is one design thick along any axis of an input that the kernel takes as a scalar.
    """
    single = {
        d for name in grid.inputs.keys() & kernel.scalar_inputs for d in grid.inputs[name].dims
    }
    spans = (1 if dim in single else size for dim, size in zip(grid.sizes, block, strict=True))
    return tile_shape(tuple(spans), points)


class Evaluator:
    """Computes regions of a grid in tiles of one shape, which may reach past the grid's edge.

    If the tile's last axis is shorter than `short_loop`, the longest axis is the innermost loop.
    """

    def __init__(
        self, kernel: Kernel, grid: Grid, dtype: str, tile: Shape, short_loop: int = _SHORT_LOOP
    ) -> None:
        self.grid = grid
        self.tile = tile
        self.in_python = kernel.in_python
        self.dtypes = {name: dtype_of(name, dtype) for name in kernel.variables}
        self._kernel = kernel
        self._is_slow = kernel.is_slow(math.prod(tile) * len(grid.layers))
        self._smaller: dict[Any, Evaluator] = {}  # for each device that cannot hold this tile

        dims = list(grid.sizes)
        # Only the innermost loop is vectorised, so a short last axis gives way to the longest.
        order = list(range(len(dims)))
        if dims and self.tile[-1] < short_loop:
            order.sort(key=lambda axis: self.tile[axis])
        self._shape_in_loop_order = tuple(tile[axis] for axis in order)
        self._to_grid_order = tuple(np.argsort(order))

        # Each input is kept in the order of the loops, with its axes in the grid (None: a label).
        loops = [*grid.label_dims, *(dims[axis] for axis in order)]
        self._inputs = []
        signature = []
        for name, (own, values) in grid.inputs.items():
            ordered = tuple(dim for dim in loops if dim in own)
            axes = [dims.index(dim) if dim in dims else None for dim in ordered]
            self._inputs.append((axes, values.transpose([own.index(dim) for dim in ordered])))
            signature.append((name, ordered))
        extents = tuple((dims[axis], self.tile[axis]) for axis in order)
        kernel = dataclasses.replace(kernel, seconds_each=None)  # which changes no program
        self.program = Program(kernel, extents, tuple(signature), tuple(grid.labels.items()), dtype)

        self._outputs = [(name, layer) for layer in grid.layers for name in self.dtypes]
        # For each size or cost, its position among the outputs and that of its layer's status.
        place = {output: place for place, output in enumerate(self._outputs)}
        self._amounts = [
            (own, place["status", layer])
            for (name, layer), own in place.items()
            if is_an_amount(name) and "status" in self.dtypes
        ]

    @functools.cached_property
    def _runnable(self) -> Any:
        return runnable(self.program)

    def _place(self, piece: np.ndarray, axes: list[int | None], into: np.ndarray) -> None:
        """Copy an input's values over one tile into their place in the program's argument."""
        into[...] = piece

    def _arguments(self, parts: Sequence[Region]) -> Iterator[np.ndarray]:
        """Yield the program's argument for each part in turn.

        It is one array throughout, in which only the inputs that change are written again.
        """
        packed = np.empty(self.program.argument_shapes[0])
        last = None
        inputs = list(zip(self._inputs, self.program.unpacked(packed).values(), strict=True))
        for part in parts:
            moved: set[int] = set()
            if last is not None:
                moved = {axis for axis, span in enumerate(part) if span != last[axis]}
            for (axes, values), into in inputs:
                if moved and moved.isdisjoint(axes):
                    continue
                if axes:
                    values = values[tuple(slice(None) if a is None else part[a] for a in axes)]
                for own, axis in enumerate(axes):
                    if axis is not None and values.shape[own] < self.tile[axis]:
                        values = values.take(np.arange(self.tile[axis]), own, mode="clip")
                self._place(values, axes, into)
            yield packed
            last = part

    def _layers_in_python(
        self, layers: list[Shape], region: Region, device: Any
    ) -> dict[str, np.ndarray]:
        """Call a kernel in Python once, for layers that differ only in its `folded_label`.

        The result holds each variable over the region, with a leading axis for those layers.
        """
        grid = self.grid
        folded = self._kernel.folded_label
        extent = extent_of(region)
        position = dict(zip(grid.label_dims, layers[0], strict=True))
        labels: dict[str, Any] = {
            dim: values[position.get(dim, 0)] for dim, values in grid.labels.items()
        }
        inputs = {}
        for name in grid.inputs:
            values = np.ravel([grid.broadcast(name)[layer + region] for layer in layers])
            inputs[name] = values[0] if name in self._kernel.scalar_inputs else values
        if folded in grid.label_dims:
            labels[folded] = grid.labels[folded]
            inputs[folded] = np.arange(len(layers)).repeat(math.prod(extent))
        with task.on_device(device if self._kernel.calls_devices else None):
            answers = self._kernel.function(inputs, **labels)
        size = len(layers) * math.prod(extent)
        return {
            name: np.broadcast_to(np.ravel(answers[name]), size).reshape(len(layers), *extent)
            for name in self.dtypes
        }

    def _tile_in_python(self, region: Region, device: Any) -> list[np.ndarray]:
        """Compute a region by a kernel in Python, and return each output padded to a tile."""
        calls = defaultdict(list)
        for layer in self.grid.layers:
            pairs = zip(self.grid.label_dims, layer, strict=True)
            calls[tuple(at for dim, at in pairs if dim != self._kernel.folded_label)].append(layer)
        found = {}
        for layers in calls.values():
            for name, stacked in self._layers_in_python(layers, region, device).items():
                for layer, values in zip(layers, stacked, strict=True):
                    found[name, layer] = np.zeros(self.tile, self.dtypes[name])
                    with np.errstate(over="ignore"):
                        found[name, layer][whole(extent_of(region))] = values
        return [found[output] for output in self._outputs]

    def _without_overflow(self, outputs: list[np.ndarray]) -> list[np.ndarray]:
        """Replace each infinite size or cost by NaN, and give its cell the status out_of_range."""
        for own, status in self._amounts:
            if np.fmax.reduce(outputs[own], None) == np.inf:
                overflowed = outputs[own] == np.inf
                answered = overflowed & np.isin(outputs[status], (Status.ok, Status.at_bound))
                outputs[own] = np.where(overflowed, np.nan, outputs[own])
                outputs[status] = np.where(answered, np.uint8(Status.out_of_range), outputs[status])
        return outputs

    def _tiles(self, parts: Sequence[Region], device: Any) -> Iterator[list[np.ndarray]]:
        """Yield, for each part, the padded outputs of the tile that starts at its corner."""
        if self.in_python:
            for part in parts:
                yield self._without_overflow(self._tile_in_python(part, device))
            return
        keep_freed_memory()
        for part, packed in zip(parts, self._arguments(parts), strict=True):
            outputs = None if device in self._smaller else self._outputs_on(device, packed)
            if outputs:
                yield self._without_overflow(outputs)
                del outputs  # the next tile takes their memory, which is still in cache
            else:
                yield list(self._smaller[device].padded(part, self.tile, device).values())

    def _outputs_of(self, device: Any, packed: np.ndarray) -> list[np.ndarray]:
        """Run the program on its packed argument, and return the outputs in the grid's order."""
        return [
            np.asarray(each).reshape(self._shape_in_loop_order).transpose(self._to_grid_order)
            for each in self._runnable.on(device, packed)
        ]

    def _outputs_on(self, device: Any, packed: np.ndarray) -> list[np.ndarray] | None:
        """Compute one tile on a device, and return its outputs.

        If the device cannot hold the tile, return None and give that device a smaller evaluator.
        """
        budget = devices.tile_budget(device)
        excess = 0.0  # the memory needed over the memory allowed
        try:
            if budget is not None:
                excess = self._runnable.bytes_needed(device) / budget
            if excess <= 1:
                with devices.slot(device):
                    if self._is_slow:
                        return list(task.result_of(task.aside(self._outputs_of, device, packed)))
                    return self._outputs_of(device, packed)
        except (RuntimeError, ValueError) as error:  # JAX raises ValueError after the first call
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
        points = math.prod(self.tile)
        if points == 1:
            raise InputError(f"one design needs more memory than {device} has: use device 'cpu'")
        # Shrink it by a tenth more than its excess, and at least by half.
        tile = tile_shape(self.tile, max(int(points / max(1.1 * excess, 2)), 1))
        self._smaller.setdefault(
            device, Evaluator(self._kernel, self.grid, self.program.dtype, tile)
        )
        return None

    def allocate(self, shape: Shape, make: Any = np.empty) -> dict[str, np.ndarray]:
        """Make an array for each variable, with the label dimensions in front of `shape`."""
        leading = tuple(len(self.grid.labels[dim]) for dim in self.grid.label_dims)
        return {name: make(leading + shape, dtype) for name, dtype in self.dtypes.items()}

    def fill(
        self, parts: Sequence[Region], out: Mapping[str, np.ndarray], origin: Region, device: Any
    ) -> None:
        """Compute `parts`, each at most a tile, into the arrays of `out`.

        The parts and the arrays are both counted from the corner of the region `origin`.
        """
        tiles = self._tiles([shifted(part, origin) for part in parts], device)
        for part in parts:
            used = whole(extent_of(part))
            for (name, layer), values in zip(self._outputs, next(tiles), strict=True):
                out[name][layer + part] = values[used]

    def padded(self, region: Region, shape: Shape, device: Any) -> dict[tuple[str, Shape], Any]:
        """Compute a region, and return an array of `shape` for each variable and layer.

        If `shape` is that of a tile, the values are not copied.
        """
        if shape == self.tile:
            return dict(zip(self._outputs, next(self._tiles([region], device)), strict=True))
        out = self.allocate(shape, np.zeros)
        self.fill(list(regions(extent_of(region), self.tile)), out, region, device)
        return {(name, layer): out[name][layer] for name, layer in self._outputs}

    def compute(self, region: Region, device: Any) -> dict[str, np.ndarray]:
        """Compute a region, and return an array for each variable that holds all its layers."""
        extent = extent_of(region)
        out = self.allocate(extent)
        self.fill(list(regions(extent, self.tile)), out, region, device)
        return out
