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
from .problem import DENSE_POINTS, DENSE_WIDTH, USUAL_WIDTH, Grid, Kernel
from .rows import WIDEST, RowEvaluator
from .tiling import Shape, counts

# The times and ratios here are rough figures for one CPU core. A wrong one costs only time.
_COMPILE_SECONDS = 2.5  # to compile a fitted program
_SECONDS_BY_POINTS = 1e-7  # for each value of a result, in the layout of points
_SECONDS_FITTED = 1.5e-9  # and in fitted tiles
_FITTED_COST = 0.9  # the time of fitted tiles, on the scale of `_SEGMENTS`
# The lengths of a segment, and their costs: a short one pads less, but repeats a row's work.
_SEGMENTS = {16: 1.1, 4: 1.4, 2: 1.75}
_ROW_POINTS = DENSE_POINTS // 2  # less to pad, and less new memory for a first call to touch
# A grid is small if it takes at most so many batches. Both are judgements.
_SMALL_DENSE_BATCHES = 8
_SMALL_COSTLY_BATCHES = 4

# For each program that it has not compiled, the time that this process has lost by doing without.
_seconds_lost: dict[Hashable, float] = {}
_MOST_REMEMBERED = 256  # programs; any bound would do that keeps a long process from growing


def lose(program: Hashable, seconds: float) -> float:
    """Add to the time lost for want of this program, and return the total."""
    total = _seconds_lost[program] = _seconds_lost.pop(program, 0.0) + seconds
    for oldest in list(_seconds_lost)[:-_MOST_REMEMBERED]:
        _seconds_lost.pop(oldest, None)
    return total


def _batch_width(kernel: Kernel) -> int:
    """Return the number of designs in one call, in the layout of points."""
    return min(DENSE_WIDTH if kernel.dense else USUAL_WIDTH, kernel.tile_points)


def is_small(kernel: Kernel, grid: Grid) -> bool:
    """Say whether the grid takes so few batches that it needs no program of its own."""
    batches = _SMALL_DENSE_BATCHES if kernel.dense else _SMALL_COSTLY_BATCHES
    return math.prod(grid.shape) <= batches * _batch_width(kernel)


def _cost(shape: Shape, rows: RowEvaluator) -> float:
    """Return the relative time of `rows` on a shape: 1 with no padding and no segments."""
    padded = math.prod(counts(shape, rows.tile)) * math.prod(rows.tile) / math.prod(shape)
    return padded * (1 if rows.segment is None else _SEGMENTS[rows.segment])


def _row_programs(
    kernel: Kernel, grid: Grid, dtype: str, shape: Shape, size: int
) -> list[RowEvaluator]:
    """List the ways to compute `shape` in tiles of rows with `size` designs, the quickest first.

    There is one for each length of segment, at the width of tile that suits the shape best.
    """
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
    """Lay out a large grid in rows for an accelerator, or return None if it needs a fitted tile.

    An accelerator compiles slowly and pads cheaply, so one program should serve every shape.
    """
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
    """Choose the evaluator for a grid, whose regions will be at most of the shape `block`.

    A fitted tile has at most `points` designs. The module's docstring gives the choices.
    """
    fitted = Evaluator(kernel, grid, dtype, fitted_tile(kernel, grid, block, points))
    if kernel.in_python:
        return fitted
    if not on_cpu:
        return _for_an_accelerator(kernel, grid, dtype, block) or fitted
    values = grid.cells * len(kernel.variables)
    if is_small(kernel, grid):
        # A costly design takes as long in a batch as in a fitted tile.
        loss = values * _SECONDS_BY_POINTS if kernel.dense else 0.0
        if lose(fitted.program, loss) < _COMPILE_SECONDS:
            width = 1 if math.prod(fitted.tile) == 1 else _batch_width(kernel)
            return Evaluator(in_batches(kernel, width, dtype), grid, dtype, fitted.tile)
    elif kernel.by_points:
        return RowEvaluator(kernel, grid, dtype, (1, points), as_one_row=True)
    elif kernel.dense:
        shape = math.prod(block[:-1]), block[-1]
        size = scaled_points(_ROW_POINTS, kernel, grid)
        choices = _row_programs(kernel, grid, dtype, shape, size)

        def loss_with(rows: RowEvaluator) -> float:
            return values * _SECONDS_FITTED * (_cost(shape, rows) - _FITTED_COST)

        quickest = choices[0]
        rows = next((choice for choice in choices if choice.is_compiled), quickest)
        if lose(fitted.program, loss_with(rows)) < _COMPILE_SECONDS:
            return rows
        if rows is not quickest and loss_with(quickest) < _COMPILE_SECONDS:
            _seconds_lost[fitted.program] = loss_with(quickest)
            return quickest  # unlike a fitted one, it will serve other shapes too
    return fitted
