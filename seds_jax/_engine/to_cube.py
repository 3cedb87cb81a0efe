"""Streams a grid into a cube. Each task computes, compresses and writes its own chunks."""

import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .._cube.chunks import chunk_key, encode
from .._cube.folders import Folder
from .._cube.growth import kept_cells
from .._cube.manifest import Manifest
from .._cube.skeleton import build_skeleton
from .._cube.writer import Fill, Mode, write_cube
from .._errors import CubeError
from .._vocabulary.variables import Describe, dtype_of
from .._words.layout import size_in_words
from .cluster import ClusterRunner
from .evaluator import Evaluator, demands_of, scaled_points, tile_points
from .extension import Extension
from .layout import lay_out
from .local import LocalRunner, Wait, busy_threads
from .problem import Grid, Kernel, KernelForAdded
from .progress import progress_bar
from .rows import RowEvaluator
from .tiling import Shape, chunk_shape, counts, extent_of, region_at, tile_shape

_LEAST_FILE_BYTES = 4096  # what a file takes at least on the usual file systems
_SAMPLED_BLOCKS = 12  # to estimate a cube's size; a judgement, since only a rough one is needed
# Many threads may wait on a network, but only these may compute at once.
_computing = threading.Semaphore(busy_threads())


@dataclass(frozen=True)
class _Blocks:
    """Divides a grid into numbered blocks, each one task, and computes their chunks.

    A block has `group` chunks along each axis: one on a CPU, and several on a GPU.
    """

    evaluator: Evaluator | RowEvaluator | Extension
    chunk: Shape
    group: Shape

    @property
    def shape(self) -> Shape:
        return tuple(c * g for c, g in zip(self.chunk, self.group, strict=True))

    @property
    def counts(self) -> Shape:
        return counts(self.evaluator.grid.shape, self.shape)

    def holding(self, todo: np.ndarray) -> np.ndarray:
        """Return the numbers of the blocks that hold a chunk which is marked in `todo`."""
        todo = np.asarray(todo.any(axis=tuple(range(todo.ndim - len(self.chunk)))))
        for axis, step in enumerate(self.group):
            todo = np.logical_or.reduceat(todo, np.arange(0, todo.shape[axis], step), axis)
        return np.flatnonzero(todo)

    def encoded(self, number: int, device: Any) -> Iterator[tuple[str, tuple[bytes, bytes]]]:
        """Compute a block, and yield each of its chunks' key and compressed bytes.

        The status comes last, so that it never vouches for absent values.
        """
        grid = self.evaluator.grid
        index = tuple(map(int, np.unravel_index(number, self.counts)))
        region = region_at(index, self.shape, grid.shape)
        arrays = self.evaluator.padded(region, self.shape, device)
        for name, layer in sorted(arrays, key=lambda key: key[0] == "status"):
            for offset in np.ndindex(counts(extent_of(region), self.chunk)):
                position = (i * g + o for i, g, o in zip(index, self.group, offset, strict=True))
                values = arrays[name, layer][region_at(offset, self.chunk, self.shape)]
                yield chunk_key(name, (*layer, *position)), encode(values)

    def stored_size(self, number: int, device: Any) -> int:
        """Compute a block, and return the bytes that it would take on a disk."""
        return sum(
            max(len(parts[0]), _LEAST_FILE_BYTES) for _, parts in self.encoded(number, device)
        )


@dataclass(frozen=True)
class _BlockWriter:
    """The work of a task, which can be pickled: it computes a block and writes its chunks."""

    blocks: _Blocks
    folder: Folder

    def __call__(self, number: int, device: Any) -> None:
        chunks: Iterable[tuple[str, tuple[bytes, bytes]]] = self.blocks.encoded(number, device)
        if self.folder.remote:
            with _computing:
                chunks = list(chunks)
        try:
            for _, together in itertools.groupby(chunks, lambda c: c[0].startswith("status/")):
                self.folder.write_all(together)
        except FileNotFoundError:
            raise CubeError(
                f"{self.folder.path} is not there to write to: it was removed, or a worker "
                "does not share this file system"
            ) from None


def plan_blocks(kernel: Kernel, grid: Grid, dtype: str, platform: str) -> _Blocks:
    """Choose a grid's chunks, its blocks and their evaluator, for a platform such as "cpu".

    The chunk shape does not depend on the platform, so any device can resume any other's cube.
    """
    chunk = chunk_shape(grid.shape, scaled_points(kernel.chunk_points, kernel, grid))
    # A chunk may pass its budget by a quarter, and is then still one tile.
    points = tile_points(kernel, grid, platform) * 5 // 4
    chunks = 1 if platform == "cpu" or kernel.in_python else points // math.prod(chunk)
    group = tile_shape(counts(grid.shape, chunk), chunks)
    block = tuple(c * g for c, g in zip(chunk, group, strict=True))
    return _Blocks(lay_out(kernel, grid, dtype, block, points, platform == "cpu"), chunk, group)


def write(
    kernel: Kernel,
    grid: Grid,
    labels: xr.Dataset,
    runner: LocalRunner | ClusterRunner,
    folder: Folder,
    *,
    dtype: str,
    describe: Describe,
    progress: bool,
    mode: Mode,
    kernel_for_added: KernelForAdded | None,
) -> None:
    """Map a kernel over a grid into the cube in `folder`, which `mode` may resume or extend.

    `labels` holds the coordinates, the attributes and any ready-made variables.
    """
    blocks = plan_blocks(kernel, grid, dtype, runner.platform)
    dtypes = {name: dtype_of(name, dtype) for name in kernel.variables}
    demands = demands_of(kernel, grid, dtype, blocks.shape)
    chunks = (1,) * len(grid.label_dims) + blocks.chunk
    manifest, files = build_skeleton(labels, grid.result_sizes, chunks, dtypes, describe)

    def check_room(todo: np.ndarray) -> None:
        """Raise CubeError if the chunks in `todo` are unlikely to fit on the disk."""
        numbers = blocks.holding(todo)
        free = folder.free_bytes()
        cells = math.prod(blocks.shape) * len(grid.layers) * numbers.size
        if cells * sum(np.dtype(kind).itemsize for kind in dtypes.values()) < free:
            return
        # Compression ranges from 1.3x to 100x, so only a sample can tell.
        sample = np.random.default_rng(0).choice(numbers, _SAMPLED_BLOCKS).tolist()
        sizes: list[int] = []
        runner.run(blocks.stored_size, sample, len(sample), lambda _, n: sizes.append(n), demands)
        needed = float(np.mean(sizes)) * numbers.size
        if 0.8 * needed > free:
            raise CubeError(
                f"{folder.name} needs about {size_in_words(needed)} and its disk has "
                f"{size_in_words(free)} free: use fewer cells or variables, float32, "
                "or another disk"
            )

    def fill(
        blocks: _Blocks, target: Folder, todo: np.ndarray, check_claim: Callable[[], None]
    ) -> None:
        """Compute and write the blocks that hold a chunk in `todo`."""
        numbers = blocks.holding(todo)
        share = grid.cells / math.prod(blocks.counts)
        with progress_bar(
            progress, grid.cells, round(grid.cells - share * numbers.size)
        ) as advance:

            def collect(number: int, _: None) -> None:
                check_claim()
                advance(int(share))

            # A GPU's block has chunks enough to overlap by itself.
            wait: Wait = "network" if target.remote and runner.platform == "cpu" else "disk"
            work = _BlockWriter(blocks, target)
            runner.run(
                work, map(int, numbers), numbers.size, collect, demands._replace(waits_on=wait)
            )

    def reuse(stored: Manifest) -> Fill:
        """Return a `fill` that copies what the stored cube has, and computes only the rest."""
        kept = kept_cells(folder, stored, manifest, labels)
        names = tuple(name for name in kernel.variables if name not in stored.computed)
        added = None
        if names:
            if kernel_for_added is not None:
                added = kernel_for_added(names)
            if added is None:
                added = kernel
        assert not isinstance(blocks.evaluator, Extension)
        extension = Extension(blocks.evaluator, kernel, added, kept, dtype)
        return functools.partial(fill, replace(blocks, evaluator=extension))

    write_cube(folder, manifest, files, check_room, functools.partial(fill, blocks), reuse, mode)
