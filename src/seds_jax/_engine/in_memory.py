"""Evaluates a grid into NumPy arrays."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._cube.variables import dtype_of
from .._errors import InputError
from .cluster import ClusterRunner
from .evaluator import Evaluator, tile_points
from .local import LocalRunner
from .problem import Grid, Kernel
from .progress import progress_bar
from .tiling import Region, across_layers, counts, extent_of, regions

_ALWAYS_FITS = 1 << 26


def available_memory() -> int:
    import psutil

    available = int(psutil.virtual_memory().available)
    # A container's limit is not the machine's.
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            available = min(available, int(Path(limit).read_text()))
    return available


def _check_memory(kernel: Kernel, grid: Grid, dtype: str) -> None:
    needed = grid.cells * sum(np.dtype(dtype_of(name, dtype)).itemsize for name in kernel.variables)
    if needed > _ALWAYS_FITS and needed > 0.9 * (available := available_memory()):
        raise InputError(
            f"{grid.cells:,} cells need {needed / 1e9:,.1f} GB of memory and "
            f"{available / 1e9:,.1f} GB is available: write a cube with store= (--out)"
        )


def evaluate(
    kernel: Kernel, grid: Grid, runner: LocalRunner | ClusterRunner, dtype: str, progress: bool
) -> dict[str, np.ndarray]:
    _check_memory(kernel, grid, dtype)
    evaluator = Evaluator(
        kernel, grid, dtype, grid.shape, tile_points(kernel, grid, runner.platform)
    )
    arrays = evaluator.allocate(grid.shape)

    def fill_in_place(region: Region, device: Any) -> None:
        evaluator.fill(
            region, {name: a[across_layers(region)] for name, a in arrays.items()}, device
        )

    with progress_bar(progress, grid.cells) as advance:

        def collect(region: Region, returned: dict[str, np.ndarray] | None) -> None:
            for name, values in (returned or {}).items():
                arrays[name][across_layers(region)] = values
            advance(math.prod(extent_of(region)) * len(grid.layers))

        runner.run(
            fill_in_place if isinstance(runner, LocalRunner) else evaluator.compute,
            regions(grid.shape, evaluator.tile),
            math.prod(counts(grid.shape, evaluator.tile)),
            collect,
        )
    return arrays
