"""Computes a large grid as rows and columns, by a program that serves grids of every shape."""

import dataclasses
import math
from typing import Any

import numpy as np

from .evaluator import Evaluator
from .problem import Grid, InputArray, Kernel
from .startup import runnable
from .tiling import Region, Shape, extent_of, whole

WIDEST = 512
_LOOPS = "row", "segment", "column"


def _in_rows(grid: Grid, region: Region) -> Grid:
    """A region as a grid of rows and columns. The columns are the last axis."""
    extent, labels = extent_of(region), grid.label_dims
    *leading, last = grid.sizes
    inputs = {}
    for name, given in grid.inputs.items():
        by_row, by_column = bool(set(given.dims) & set(leading)), last in given.dims
        index: Any = (
            *(slice(None) if dim in given.dims else 0 for dim in labels),
            *(region[:-1] if by_row else [0] * len(leading)),
            region[-1] if by_column else 0,
            ...,
        )
        values, own = grid.broadcast(name)[index], [dim for dim in labels if dim in given.dims]
        shape = (*values.shape[: len(own)], *[-1] * by_row, *extent[-1:] * by_column)
        inputs[name] = InputArray(
            (*own, *["row"] * by_row, *["column"] * by_column), values.reshape(shape)
        )
    sizes = {"row": math.prod(extent[:-1]), "column": extent[-1]}
    return Grid(sizes, inputs, grid.labels, labels)


def _in_one_row(grid: Grid, region: Region) -> Grid:
    """A region as one row, which holds a value of each varying input for each of its designs."""
    labels, inputs = grid.label_dims, {}
    for name, given in grid.inputs.items():
        if not given.dims:
            inputs[name] = given
            continue
        index: Any = (*(slice(None) if dim in given.dims else 0 for dim in labels), *region)
        values, own = grid.broadcast(name)[index], [dim for dim in labels if dim in given.dims]
        inputs[name] = InputArray((*own, "column"), values.reshape(*values.shape[: len(own)], -1))
    return Grid({"row": 1, "column": math.prod(extent_of(region))}, inputs, grid.labels, labels)


class _Segmented(Evaluator):
    """One program for tiles of any width that is a power of two, from `segment` to WIDEST.

    It sees a tile as segments of rows, and each is given its row's inputs and its columns'. So a
    wide tile has segments side by side where a narrow one has them one below another.
    """

    def __init__(self, kernel: Kernel, grid: Grid, dtype: str, tile: Shape, segment: int) -> None:
        super().__init__(kernel, grid, dtype, tile, short_loop=0)
        (rows, width), inputs = tile, []
        for name, dims in self.program.inputs:
            own = {*dims, "segment"} if {"row", "column"} & set(dims) else dims
            inputs.append((name, tuple(d for d in (*grid.label_dims, *_LOOPS) if d in own)))
        extents = rows * width // WIDEST, WIDEST // segment, segment
        self.program = dataclasses.replace(
            self.program, tile=tuple(zip(_LOOPS, extents, strict=True)), inputs=tuple(inputs)
        )

    def _place(self, piece: np.ndarray, axes: list[int | None], into: np.ndarray) -> None:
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
    segment: int | None = None
    as_one_row: bool = False

    def of(self, region: Region) -> Evaluator:
        rows = (_in_one_row if self.as_one_row else _in_rows)(self.grid, region)
        given = self.kernel, rows, self.dtype, self.tile
        return Evaluator(*given) if self.segment is None else _Segmented(*given, self.segment)

    @property
    def ready(self) -> bool:
        return runnable(self.of((slice(0, 1),) * len(self.grid.shape)).program).is_compiled

    def padded(self, region: Region, shape: Shape, device: Any) -> dict[tuple[str, Shape], Any]:
        """As `Evaluator.padded`."""
        evaluator, extent = self.of(region), extent_of(region)
        found = evaluator.compute(whole(evaluator.grid.shape), device)
        padding = [(0, full - used) for full, used in zip(shape, extent, strict=True)]
        layers = {
            (n, layer): found[n][layer].reshape(extent) for n in found for layer in self.grid.layers
        }
        return layers if shape == extent else {key: np.pad(v, padding) for key, v in layers.items()}
