"""Evaluates a grid into NumPy arrays."""

import math
from typing import Any

import numpy as np

from .._errors import InputError
from .._vocabulary.variables import dtype_of
from .._words.layout import size_in_words
from .cluster import ClusterRunner
from .evaluator import demands_of, tile_points
from .layout import lay_out
from .local import LocalRunner
from .machine import available_memory, cores
from .problem import Grid, Kernel
from .progress import progress_bar
from .rows import RowEvaluator
from .tiling import Region, counts, extent_of, regions, runs, whole

_SMALL_RESULT = 1 << 26  # bytes; by judgement, no need to ask the system whether these fit
# Tiles in a row for one thread. They share their preparation, and keep it apart from the others:
# threads that first touch one huge page together would each have the system zero one.
_LONGEST_RUN = 8  # a judgement


def _check_memory(kernel: Kernel, grid: Grid, dtype: str) -> None:
    """Raise InputError if the result would take over nine tenths of the available memory."""
    needed = grid.cells * sum(np.dtype(dtype_of(name, dtype)).itemsize for name in kernel.variables)
    if needed <= _SMALL_RESULT:
        return
    available = available_memory()
    if needed > 0.9 * available:
        raise InputError(
            f"{grid.cells:,} cells need {size_in_words(needed)} of memory and "
            f"{size_in_words(available)} is available: write a cube with store= (--out)"
        )


def compute_in_memory(
    kernel: Kernel, grid: Grid, runner: LocalRunner | ClusterRunner, dtype: str, progress: bool
) -> dict[str, np.ndarray]:
    """Map a kernel over a grid on `runner`, and return an array for each variable."""
    _check_memory(kernel, grid, dtype)
    on_cpu = runner.platform == "cpu"
    points = tile_points(kernel, grid, runner.platform)
    result_shape = tuple(grid.result_sizes.values())
    evaluator = lay_out(kernel, grid, dtype, grid.shape, points, on_cpu)
    if isinstance(evaluator, RowEvaluator):
        evaluator = evaluator.of(whole(grid.shape))
    grid = evaluator.grid  # the same designs, perhaps rearranged as rows
    arrays = evaluator.allocate(grid.shape)

    with progress_bar(progress, grid.cells) as advance:

        def fill(run: list[Region], device: Any) -> None:
            evaluator.fill(run, arrays, whole(grid.shape), device)

        def count(run: list[Region], _: None) -> None:
            advance(sum(math.prod(extent_of(region)) for region in run) * len(grid.layers))

        def collect(region: Any, returned: dict[str, np.ndarray]) -> None:
            for name, values in returned.items():
                arrays[name][..., *region] = values
            count([region], None)

        tiles = math.prod(counts(grid.shape, evaluator.tile))
        demands = demands_of(kernel, grid, dtype, evaluator.tile)
        if evaluator.in_python and not kernel.in_python:  # a small grid, in batches
            demands = demands._replace(in_python=True, uses_devices=False)
        if isinstance(runner, LocalRunner):
            longest = _LONGEST_RUN if on_cpu and kernel.dense else 1
            tasks = runs(grid.shape, evaluator.tile, longest, cores())
            runner.run(fill, tasks, tiles, count, demands)
        else:
            each = regions(grid.shape, evaluator.tile)
            runner.run(evaluator.compute, each, tiles, collect, demands)
    return {name: values.reshape(result_shape) for name, values in arrays.items()}
