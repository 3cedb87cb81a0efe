"""Chooses the program for a grid. One that fits many grids spares most of the compiling.

| Layout | For | Its program depends on |
|---|---|---|
| points | a small grid | the names of the inputs; it starts in NumPy |
| rows | a large grid of closed forms | which inputs vary along the last axis, and which elsewhere |
| one row | a large grid of costly designs | which inputs vary |
| fitted | the rest | the grid's shape |

The first two run more slowly than a fitted one, which takes over for a shape once they have lost as
much time on it as compiling would take. Rows have a few programs, and each serves every shape:
one that is compiled already is used on the same terms.
"""

import math
from collections.abc import Hashable, Iterator

from .call import in_batches
from .evaluator import Evaluator, fitted_tile, scaled_points, tile_points
from .problem import DENSE_POINTS, Grid, Kernel
from .rows import WIDEST, RowEvaluator
from .tiling import Shape, counts

_COMPILE_SECONDS = 2.5
_WIDTHS = 4096, 64  # points in one call: of closed forms, and of anything else
_CALLS = 8, 4  # and the most calls that make a small grid
_ROW_POINTS = DENSE_POINTS // 2  # less to pad, and less new memory for a first call to touch
# The lengths of a segment, and their costs: a short one pads less, but repeats a row's work.
_SEGMENTS = {16: 1.1, 4: 1.4, 2: 1.75}
# Rough seconds for each value of a result: in points, and in fitted tiles.
_BY_POINTS, _FITTED = 1e-7, 1.5e-9


# For each program that it has not compiled, the time that this process has lost by doing without.
_seconds_lost: dict[Hashable, float] = {}
_MOST_REMEMBERED = 256


def lose(program: Hashable, seconds: float) -> float:
    """Add to the time lost for want of this program, and return the total."""
    total = _seconds_lost[program] = _seconds_lost.pop(program, 0.0) + seconds
    for oldest in list(_seconds_lost)[:-_MOST_REMEMBERED]:
        _seconds_lost.pop(oldest, None)
    return total


def is_small(kernel: Kernel, grid: Grid) -> bool:
    kind = int(not kernel.dense)
    return math.prod(grid.shape) <= _CALLS[kind] * min(_WIDTHS[kind], kernel.tile_points)


def _cost(shape: Shape, rows: RowEvaluator) -> float:
    """The time for this shape with its padding, where long segments and no padding give 1."""
    padded = math.prod(counts(shape, rows.tile)) * math.prod(rows.tile) / math.prod(shape)
    return padded * (1 if rows.segment is None else _SEGMENTS[rows.segment])


def _row_programs(
    kernel: Kernel, grid: Grid, dtype: str, shape: Shape, size: int
) -> list[RowEvaluator]:
    """Each program of `size` points at the width that suits this shape, the quickest first."""
    if math.prod(grid.shape) == grid.shape[-1]:
        return [RowEvaluator(kernel, grid, dtype, (1, size))]
    size = max(size // WIDEST, 1) * WIDEST

    def widths(segment: int) -> Iterator[RowEvaluator]:
        for doublings in range((WIDEST // segment).bit_length()):
            width = segment << doublings
            yield RowEvaluator(kernel, grid, dtype, (size // width, width), segment)

    def time(rows: RowEvaluator) -> float:
        # A tile that is narrower than the rows is slower to copy out: a twentieth for each halving.
        return float(_cost(shape, rows) * min(rows.tile[1], shape[-1]) ** -0.07)

    return sorted((min(widths(segment), key=time) for segment in _SEGMENTS), key=time)


def _for_an_accelerator(
    kernel: Kernel, grid: Grid, dtype: str, block: Shape
) -> RowEvaluator | None:
    """It compiles slowly and pads cheaply, so one program serves every shape of a large grid."""
    scalars = grid.inputs.keys() & kernel.scalar_inputs
    if is_small(kernel, grid) or any(grid.inputs[name].dims for name in scalars):
        return None
    size = tile_points(kernel, grid, "gpu")
    if not kernel.dense:
        return RowEvaluator(kernel, grid, dtype, (1, size), as_one_row=True)
    choices = _row_programs(kernel, grid, dtype, (math.prod(block[:-1]), block[-1]), size)
    return min(choices, key=lambda rows: rows.segment or 0)


def lay_out(
    kernel: Kernel, grid: Grid, dtype: str, block: Shape, points: int, on_cpu: bool
) -> Evaluator | RowEvaluator:
    """How to compute the grid in regions of at most `block`, and tiles of at most `points`."""
    fitted = Evaluator(kernel, grid, dtype, fitted_tile(kernel, grid, block, points))
    if kernel.in_python:
        return fitted
    if not on_cpu:
        return _for_an_accelerator(kernel, grid, dtype, block) or fitted
    dense, values = kernel.dense, grid.cells * len(kernel.variables)
    if is_small(kernel, grid):
        if lose(fitted.program, dense * values * _BY_POINTS) < _COMPILE_SECONDS:
            width = (
                1 if math.prod(fitted.tile) == 1 else min(_WIDTHS[not dense], kernel.tile_points)
            )
            return Evaluator(in_batches(kernel, width, dtype), grid, dtype, fitted.tile)
    elif kernel.by_points:
        return RowEvaluator(kernel, grid, dtype, (1, points), as_one_row=True)
    elif dense:
        shape = math.prod(block[:-1]), block[-1]
        choices = _row_programs(
            kernel, grid, dtype, shape, scaled_points(_ROW_POINTS, kernel, grid)
        )
        rows = next((choice for choice in choices if choice.ready), choices[0])
        loss, least = (values * _FITTED * (_cost(shape, r) - 0.9) for r in (rows, choices[0]))
        if lose(fitted.program, loss) < _COMPILE_SECONDS:
            return rows
        if rows is not choices[0] and least < _COMPILE_SECONDS:
            _seconds_lost[fitted.program] = least
            return choices[0]  # unlike a fitted one, it will serve other shapes too
    return fitted
