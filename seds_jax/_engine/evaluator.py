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
from .local import Demands, Wait
from .machine import keep_freed_memory
from .problem import Grid, Kernel
from .program import Program
from .startup import runnable
from .tiling import Region, Shape, extent_of, regions, shifted, tile_shape, whole

_GPU_TILE_FACTOR = 32
_FULL_SIZE_ARRAYS = 16


def scaled_points(points: int, kernel: Kernel, grid: Grid) -> int:
    """Fewer designs at once when each has many outputs, so that memory stays bounded."""
    arrays = len(kernel.variables) * len(grid.layers)
    return (
        points if points < 1 << 14 else points * _FULL_SIZE_ARRAYS // max(arrays, _FULL_SIZE_ARRAYS)
    )


def tile_points(kernel: Kernel, grid: Grid, platform: str) -> int:
    """A CPU's tile fits its caches; a GPU's is large enough to occupy it."""
    factor = 1 if platform == "cpu" or kernel.in_python else _GPU_TILE_FACTOR
    return scaled_points(kernel.tile_points, kernel, grid) * factor


def demands_of(
    kernel: Kernel, grid: Grid, dtype: str, block: Shape, waits_on: Wait = None
) -> Demands:
    """Of a task that holds a block's values twice: as they come, and in their place."""
    each = sum(np.dtype(dtype_of(name, dtype)).itemsize for name in kernel.variables)
    held = 2 * each * math.prod(block) * len(grid.layers)
    return Demands(held, kernel.in_python, kernel.uses_devices, waits_on)


def fitted_tile(kernel: Kernel, grid: Grid, block: Shape, points: int) -> Shape:
    """The tile of at most `points` designs that cuts `block` with the least waste."""
    single = {
        d for name in grid.inputs.keys() & kernel.scalar_inputs for d in grid.inputs[name].dims
    }
    spans = (1 if dim in single else size for dim, size in zip(grid.sizes, block, strict=True))
    return tile_shape(tuple(spans), points)


class Evaluator:
    """Evaluates regions in tiles of this shape, which may reach past the grid's edge."""

    def __init__(
        self, kernel: Kernel, grid: Grid, dtype: str, tile: Shape, short_loop: int = 32
    ) -> None:
        self.grid, self._kernel, self.in_python = grid, kernel, kernel.in_python
        self.dtypes = {name: dtype_of(name, dtype) for name in kernel.variables}
        dims, self._is_slow = list(grid.sizes), kernel.is_slow(math.prod(tile) * len(grid.layers))
        self.tile, self._smaller = tile, dict[Any, Evaluator]()
        # Only the innermost loop is vectorised, so a short last axis gives way to the longest.
        order = list(range(len(dims)))
        if dims and self.tile[-1] < short_loop:
            order.sort(key=lambda axis: self.tile[axis])
        self._looped, self._restore = tuple(tile[axis] for axis in order), tuple(np.argsort(order))
        loops = [*grid.label_dims, *(dims[axis] for axis in order)]
        self._inputs, signature = [], []
        for name, (own, values) in grid.inputs.items():
            ordered = tuple(dim for dim in loops if dim in own)
            axes = [dims.index(dim) if dim in dims else None for dim in ordered]
            self._inputs.append((axes, values.transpose([own.index(dim) for dim in ordered])))
            signature.append((name, ordered))
        extents = tuple((dims[axis], self.tile[axis]) for axis in order)
        kernel = dataclasses.replace(kernel, seconds_each=None)  # which changes no program
        self.program = Program(kernel, extents, tuple(signature), tuple(grid.labels.items()), dtype)
        self._outputs = [(name, layer) for layer in grid.layers for name in self.dtypes]
        # The places among them of each amount, and of its status.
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
        """Put an input over a tile where the program takes it."""
        into[...] = piece

    def _arguments(self, parts: Sequence[Region]) -> Iterator[np.ndarray]:
        """The program's argument for each tile in turn, in one array. Only what moves is new."""
        packed, last = np.empty(self.program.argument_shapes[0]), None
        inputs = list(zip(self._inputs, self.program.unpacked(packed).values(), strict=True))
        for part in parts:
            moved = last and {axis for axis, span in enumerate(part) if span != last[axis]}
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
        """One call of the kernel, for layers that differ only in its `folded_label`."""
        grid, folded, extent = self.grid, self._kernel.folded_label, extent_of(region)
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
        calls, found = defaultdict(list), {}
        for layer in self.grid.layers:
            pairs = zip(self.grid.label_dims, layer, strict=True)
            calls[tuple(at for dim, at in pairs if dim != self._kernel.folded_label)].append(layer)
        for layers in calls.values():
            for name, stacked in self._layers_in_python(layers, region, device).items():
                for layer, values in zip(layers, stacked, strict=True):
                    found[name, layer] = np.zeros(self.tile, self.dtypes[name])
                    with np.errstate(over="ignore"):
                        found[name, layer][whole(extent_of(region))] = values
        return [found[output] for output in self._outputs]

    def _without_overflow(self, outputs: list[np.ndarray]) -> list[np.ndarray]:
        """An infinite size or cost is no answer, whichever formula or type it overflowed."""
        for own, status in self._amounts:
            if np.fmax.reduce(outputs[own], None) == np.inf:
                overflowed = outputs[own] == np.inf
                answered = overflowed & np.isin(outputs[status], (Status.ok, Status.at_bound))
                outputs[own] = np.where(overflowed, np.nan, outputs[own])
                outputs[status] = np.where(answered, np.uint8(Status.out_of_range), outputs[status])
        return outputs

    def _tiles(self, parts: Sequence[Region], device: Any) -> Iterator[list[np.ndarray]]:
        """For each part, the outputs of the tile at its corner, with their padding."""
        if self.in_python:
            for part in parts:
                yield self._without_overflow(self._tile_in_python(part, device))
            return
        keep_freed_memory()
        for part, packed in zip(parts, self._arguments(parts), strict=True):
            if device not in self._smaller and (outputs := self._outputs_on(device, packed)):
                yield self._without_overflow(outputs)
                del outputs  # the next tile takes their memory, which is still in cache
            else:
                yield list(self._smaller[device].padded(part, self.tile, device).values())

    def _outputs_of(self, device: Any, packed: np.ndarray) -> list[np.ndarray]:
        return [
            np.asarray(each).reshape(self._looped).transpose(self._restore)
            for each in self._runnable.on(device, packed)
        ]

    def _outputs_on(self, device: Any, packed: np.ndarray) -> list[np.ndarray] | None:
        """None if the device cannot hold this tile, which then gives way to a smaller one."""
        program, budget, excess = self._runnable, devices.tile_budget(device), 0.0
        try:
            if budget is None or (excess := program.bytes_needed(device) / budget) <= 1:
                with devices.slot(device):
                    if self._is_slow:
                        return list(task.result_of(task.aside(self._outputs_of, device, packed)))
                    return self._outputs_of(device, packed)
        except (RuntimeError, ValueError) as error:  # the second after a program's first call
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
        if (points := math.prod(self.tile)) == 1:
            raise InputError(f"one design needs more memory than {device} has: use device 'cpu'")
        tile = tile_shape(self.tile, max(int(points / max(1.1 * excess, 2)), 1))
        self._smaller.setdefault(
            device, Evaluator(self._kernel, self.grid, self.program.dtype, tile)
        )
        return None

    def allocate(self, shape: Shape, make: Any = np.empty) -> dict[str, np.ndarray]:
        leading = tuple(len(self.grid.labels[dim]) for dim in self.grid.label_dims)
        return {name: make(leading + shape, dtype) for name, dtype in self.dtypes.items()}

    def fill(
        self, parts: Sequence[Region], out: Mapping[str, np.ndarray], origin: Region, device: Any
    ) -> None:
        """Compute parts, each a tile at most, into `out`. They count from `origin`'s corner."""
        tiles = self._tiles([shifted(part, origin) for part in parts], device)
        for part in parts:
            used = whole(extent_of(part))
            for (name, layer), values in zip(self._outputs, next(tiles), strict=True):
                out[name][layer + part] = values[used]

    def padded(self, region: Region, shape: Shape, device: Any) -> dict[tuple[str, Shape], Any]:
        """Each variable's layers over `region`, padded to `shape`; a single tile is not copied."""
        if shape == self.tile:
            return dict(zip(self._outputs, next(self._tiles([region], device)), strict=True))
        out = self.allocate(shape, np.zeros)
        self.fill(list(regions(extent_of(region), self.tile)), out, region, device)
        return {(name, layer): out[name][layer] for name, layer in self._outputs}

    def compute(self, region: Region, device: Any) -> dict[str, np.ndarray]:
        out = self.allocate(extent := extent_of(region))
        self.fill(list(regions(extent, self.tile)), out, region, device)
        return out
