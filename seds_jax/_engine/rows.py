"""Computes a large grid as rows and columns, by a program that serves grids of every shape."""

import dataclasses
import math
from typing import Any

import numpy as np

from .evaluator import Evaluator
from .problem import Grid, InputArray, Kernel
from .startup import runnable
from .tiling import Region, Shape, extent_of, whole

WIDEST = 512  # columns in a tile of rows; a judgement, and a multiple of every segment's length
_LOOPS = "row", "segment", "column"


def _in_rows(grid: Grid, region: Region) -> Grid:
    """Rearrange a region as a grid of rows and columns. The columns are its last axis."""
    extent = extent_of(region)
    *leading, last = grid.sizes
    inputs = {}
    for name, given in grid.inputs.items():
        dims = [dim for dim in grid.label_dims if dim in given.dims]
        shape = [len(grid.labels[dim]) for dim in dims]
        index: list[Any] = [slice(None) if dim in dims else 0 for dim in grid.label_dims]
        if set(given.dims) & set(leading):
            dims.append("row")
            shape.append(-1)
            index += region[:-1]
        else:
            index += [0] * len(leading)
        if last in given.dims:
            dims.append("column")
            shape.append(extent[-1])
            index.append(region[-1])
        else:
            index.append(0)
        inputs[name] = InputArray(tuple(dims), grid.broadcast(name)[*index, ...].reshape(shape))
    sizes = {"row": math.prod(extent[:-1]), "column": extent[-1]}
    return Grid(sizes, inputs, grid.labels, grid.label_dims)


def _in_one_row(grid: Grid, region: Region) -> Grid:
    """Rearrange a region as one row, in which each varying input has a value for each design."""
    labels = grid.label_dims
    inputs = {}
    for name, given in grid.inputs.items():
        if not given.dims:
            inputs[name] = given
            continue
        index: Any = (*(slice(None) if dim in given.dims else 0 for dim in labels), *region)
        values = grid.broadcast(name)[index]
        own = [dim for dim in labels if dim in given.dims]
        inputs[name] = InputArray((*own, "column"), values.reshape(*values.shape[: len(own)], -1))
    return Grid({"row": 1, "column": math.prod(extent_of(region))}, inputs, grid.labels, labels)


class _Segmented(Evaluator):
    """An evaluator whose one program serves tiles of many widths.

    The width is any power of two from `segment` to WIDEST. The program sees a tile as segments of
    rows, and each is given its row's inputs and its columns'. So a wide tile has segments side by
    side where a narrow one has them one below another.
    """

    def __init__(self, kernel: Kernel, grid: Grid, dtype: str, tile: Shape, segment: int) -> None:
        super().__init__(kernel, grid, dtype, tile, short_loop=0)
        rows, width = tile
        inputs = []
        for name, dims in self.program.inputs:
            own = {*dims, "segment"} if {"row", "column"} & set(dims) else dims
            inputs.append((name, tuple(d for d in (*grid.label_dims, *_LOOPS) if d in own)))
        extents = rows * width // WIDEST, WIDEST // segment, segment
        self.program = dataclasses.replace(
            self.program, tile=tuple(zip(_LOOPS, extents, strict=True)), inputs=tuple(inputs)
        )

    def _place(self, piece: np.ndarray, axes: list[int | None], into: np.ndarray) -> None:
        """Copy an input into the argument, once for each segment of its row or its columns."""
        if 0 in axes and 1 not in axes:
            into.reshape(*piece.shape, -1)[...] = piece[..., None]
        elif 1 in axes and 0 not in axes:
            into.reshape(*piece.shape[:-1], -1, piece.shape[-1])[...] = piece[..., None, :]
        else:
            into.reshape(piece.shape)[...] = piece


@dataclasses.dataclass(frozen=True)
class RowEvaluator:
    """Computes regions of a grid in a tile of rows and columns."""

    kernel: Kernel
    grid: Grid
    dtype: str
    tile: Shape
    segment: int | None = None  # the columns in a segment, if the rows are cut into segments
    as_one_row: bool = False  # put all the designs side by side, whatever the grid's shape

    def of(self, region: Region) -> Evaluator:
        """Return an evaluator whose grid is this region, rearranged as rows."""
        rearranged = _in_one_row if self.as_one_row else _in_rows
        rows = rearranged(self.grid, region)
        if self.segment is None:
            return Evaluator(self.kernel, rows, self.dtype, self.tile)
        return _Segmented(self.kernel, rows, self.dtype, self.tile, self.segment)

    @property
    def is_compiled(self) -> bool:
        """Whether this layout's program has been compiled, in this process or on disk."""
        return runnable(self.of((slice(0, 1),) * len(self.grid.shape)).program).is_compiled

    def padded(self, region: Region, shape: Shape, device: Any) -> dict[tuple[str, Shape], Any]:
        """Compute a region, and return an array of `shape` for each variable and layer."""
        evaluator = self.of(region)
        extent = extent_of(region)
        found = evaluator.compute(whole(evaluator.grid.shape), device)
        padding = [(0, full - used) for full, used in zip(shape, extent, strict=True)]
        layers = {
            (n, layer): found[n][layer].reshape(extent) for n in found for layer in self.grid.layers
        }
        if shape == extent:
            return layers
        return {key: np.pad(values, padding) for key, values in layers.items()}
