"""Maps a kernel over a grid, and returns a Dataset. Every labelled function comes this way."""

import contextlib
import json
import os
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import xarray as xr

from .._cube.folders import folder_at
from .._cube.labelled import dataset, variable
from .._errors import InputError, unknown
from .._version import __version__
from .._vocabulary.inputs import INPUTS
from .._vocabulary.variables import Describe, attributes
from .._waiting import is_watched, waiting
from .cluster import ClusterRunner, cluster_runner
from .devices import DEVICES
from .forks import refuse_if_forked
from .in_memory import compute_in_memory
from .layout import is_small, lose
from .local import LocalRunner
from .machine import cores
from .problem import Grid, Kernel, KernelForAdded

MAX_CELLS = 10**13  # by judgement a larger grid, of 80 TB a variable, is a mistake
_WORTH_A_BAR = 1.0  # seconds of work; by judgement a shorter job needs no progress bar
# To start a GPU and compile for it, over what compiling for a CPU takes. This is an estimate.
_GPU_START_SECONDS = 8.0
_SWITCHES = ("overwrite", "repair", "extend", "progress")


class RunOptions(TypedDict, total=False):
    """The keywords that say where and how any labelled function runs."""

    store: str | os.PathLike[str] | None  # write a cube here and return it, opened lazily
    overwrite: bool  # replace a cube that is there
    repair: bool  # recompute only the missing and damaged chunks of a cube that is there
    extend: bool  # grow a cube that is there by new axis values or variables
    dtype: Any  # "float64" or "float32"
    device: str  # "auto", "cpu" or "gpu"
    scheduler: Any  # a Dask scheduler's address, or a Client
    progress: bool  # show a progress bar; by default, for a long job in a terminal or a notebook


def float_type(options: RunOptions) -> str:
    """Return the name of the options' dtype. Raise InputError unless it is float64 or float32."""
    dtype = options.get("dtype", "float64")
    with contextlib.suppress(TypeError):
        name = np.dtype(dtype).name
        if name in ("float64", "float32"):
            return name
    raise unknown("dtype", dtype, ("float64", "float32"))


def check_options(options: RunOptions) -> None:
    """Raise TypeError for an unknown keyword, and InputError for a bad value or combination."""
    for name, value in options.items():
        if name not in RunOptions.__annotations__:
            message = f"unexpected keyword argument {name!r}"
            if name in INPUTS and INPUTS[name].functions:
                message += f": it is for {', '.join(INPUTS[name].functions.split())}"
            raise TypeError(message)
        if name in _SWITCHES and not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} is True or False, not {value!r}")
    if options.get("extend") and options.get("store") is None:
        raise InputError("extend needs the cube's path, in store= (--out)")
    if options.get("extend") and options.get("overwrite"):
        raise InputError("give extend or overwrite, but not both")
    if options.get("device", "auto") not in DEVICES:
        raise unknown("device", options["device"], DEVICES)
    float_type(options)


def _sooner_on_cpu(kernel: Kernel, grid: Grid) -> bool:
    """Say whether the CPU would finish this job before a GPU could.

    That holds until the job and those of its kind before it have taken as long as a GPU takes to
    start.
    """
    if not kernel.uses_devices or is_small(kernel, grid):
        return True
    kind = kernel.function, *grid.labels.values()
    return lose(kind, kernel.seconds_for(grid.cells) / cores()) < _GPU_START_SECONDS


def _is_long(kernel: Kernel, grid: Grid) -> bool:
    """Say whether the job is expected to last long enough for a progress bar."""
    return grid.cells > 1 and kernel.seconds_for(grid.cells) / cores() > _WORTH_A_BAR


def run(
    function: str,
    kernel: Kernel,
    grid: Grid,
    coords: Mapping[str, xr.Variable],
    options: RunOptions,
    settings: Mapping[str, Any],
    summaries: xr.Dataset | None = None,
    describe: Describe = attributes,
    kernel_for_added: KernelForAdded | None = None,
) -> xr.Dataset:
    """Map the kernel over the grid, in memory or into a cube.

    `settings` are the inputs that are not coordinates. `summaries` holds ready-made variables
    and attributes that go into the result as they are. `describe` gives a variable's attributes.
    `function` is the name that the result records, and `kernel_for_added` serves `extend`.
    """
    refuse_if_forked()
    if grid.cells > MAX_CELLS:
        raise InputError(f"{grid.cells:.3g} cells are past the limit of {MAX_CELLS:.0e}")
    dtype = float_type(options)
    device = options.get("device", "auto")
    if device == "auto" and _sooner_on_cpu(kernel, grid):
        device = "cpu"
    needs_float64 = dtype == "float64" or not kernel.dense
    store = options.get("store")
    scheduler = options.get("scheduler")
    folder = None if store is None else folder_at(store)
    progress = options.get("progress", is_watched() and _is_long(kernel, grid))
    ready = (
        {} if summaries is None else {str(name): summaries.variables[name] for name in summaries}
    )
    attrs = {
        **({} if summaries is None else summaries.attrs),
        "function": function,
        "package_version": __version__,
        "settings": json.dumps({**settings, "dtype": dtype}),
    }
    running: contextlib.AbstractContextManager[LocalRunner | ClusterRunner]
    if scheduler is None:
        running = contextlib.nullcontext(LocalRunner(device, needs_float64))
    else:
        running = cluster_runner(scheduler, device, needs_float64)
    with waiting(f"Computing {function}"), running as runner:
        if store is None or folder is None:
            dims = tuple(grid.result_sizes)
            computed = {
                name: variable(name, dims, values, describe)
                for name, values in compute_in_memory(kernel, grid, runner, dtype, progress).items()
            }
            return dataset({**computed, **ready}, coords, attrs)
        # Imported here because zarr would add to the start-up of every in-memory call.
        from .._cube.reader import open_cube
        from .._cube.writer import Mode
        from .to_cube import write

        write(
            kernel,
            grid,
            xr.Dataset(ready, coords, attrs),
            runner,
            folder,
            dtype=dtype,
            describe=describe,
            progress=progress,
            mode=Mode(*(bool(options.get(name)) for name in Mode._fields)),
            kernel_for_added=kernel_for_added,
        )
    return open_cube(store)
