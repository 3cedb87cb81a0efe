"""Sweeps to disk: scaling to 1e9 cells, write rates, slices, and the dashboard on that cube.

    python benchmarks/storage.py [FOLDER]

It needs 12 GB of memory and 12 GB free in FOLDER (by default the temporary folder), and deletes
its cubes.
"""

import itertools
import json
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from explorer import served
from formulas import ESTIMANDS, numpy_sweep
from sweep import GRID, axes, formula_sweep
from timing import header, race, timed, verdict

import seds_jax as sj
from seds_jax._cube.chunks import chunk_key, codecs, encode
from seds_jax._cube.folders import LocalFolder
from seds_jax._engine.machine import cores
from seds_jax._engine.tiling import counts, region_at

LARGE = {
    10**8: {"auc": 100, "threshold": 500, "prevalence": 500},
    10**9: {"auc": 250, "threshold": 1000, "prevalence": 1000},
}
# In a process of its own, so that the peak memory is the sweep's. Compiling is timed apart.
CHILD = """
import json, sys, time, numpy as np, seds_jax as sj, seds_jax._engine.to_cube
from seds_jax._engine.startup import tiers
compiling, obtain = [], tiers.Tiers._compile
def clocked(*given):
    start = time.perf_counter()
    compiled = obtain(*given)
    compiling.append(time.perf_counter() - start)
    return compiled
tiers.Tiers._compile, sweep = clocked, sj.sweep
grid = {name: np.array(values) for name, values in json.load(sys.stdin).items()}
start = time.perf_counter()
sweep(**grid, variables=("efficiency", "n_final"), store=sys.argv[1])
seconds = time.perf_counter() - start - sum(compiling)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(seconds, int(peak.split()[1]) / 2**20)
"""


def scaling(folder: Path) -> Path:
    per_cell = []
    for cells, lengths in LARGE.items():
        path, grid = folder / f"{cells}.zarr", axes(**lengths)
        given = json.dumps({name: axis.tolist() for name, axis in grid.items()})
        printed = subprocess.check_output(
            [sys.executable, "-c", CHILD, path], input=given, text=True
        )
        seconds, peak = map(float, printed.split())
        per_cell.append(seconds / cells)
        stored = LocalFolder(path)
        print(
            f"{cells:.0e} cells: {seconds:.1f} s, {cells / seconds / 1e6:.0f} million a second, "
            f"{stored.stored_bytes() / cells:.1f} bytes a cell, {len(list(stored.keys())):,} files"
        )
        verdict("peak GiB", peak, at_most=1)
        corner = {name: axis[-3:] for name, axis in grid.items()}
        np.testing.assert_allclose(
            sj.open_cube(path).efficiency.sel(corner), numpy_sweep(**corner)[0], 1e-9
        )
    verdict("time per cell, 1e9 over 1e8", per_cell[1] / per_cell[0], at_most=1.2)
    return path


def write_rates(folder: Path, grid: dict[str, Any], rounds: int) -> None:
    fresh = (folder / "rates" / f"{number}.zarr" for number in itertools.count())
    cube = formula_sweep(**grid, store=next(fresh))
    chunks, dims = cube.status.encoding["chunks"], cube.status.dims
    arrays = {name: array.values for name, array in cube.items()}
    encoding = {n: {"chunks": chunks, "compressors": codecs(a.dtype)} for n, a in arrays.items()}

    def to_zarr(values: Any) -> None:
        result = xr.Dataset({n: (dims, v) for n, v in zip(arrays, values, strict=True)}, grid)
        labelled = result.assign_coords(estimand=np.array(ESTIMANDS, object))
        labelled.to_zarr(next(fresh), encoding=encoding, consolidated=False)

    def own_writer() -> None:
        target, shape = LocalFolder(next(fresh)), arrays["status"].shape
        target.create({})

        def write(index: tuple[int, ...]) -> None:
            for name, values in arrays.items():
                target.write(
                    chunk_key(name, index), *encode(values[region_at(index, chunks, shape)])
                )

        with ThreadPoolExecutor(cores() + 2) as pool:
            list(pool.map(write, np.ndindex(counts(shape, chunks))))

    calls = {
        "the whole sweep": lambda: formula_sweep(**grid, store=next(fresh)),
        "only writing, by to_zarr": lambda: to_zarr(arrays.values()),
        "only writing, by the package's chunk writer": own_writer,
        "NumPy and to_zarr": lambda: to_zarr(numpy_sweep(**grid)),
    }
    seconds = race(calls, rounds)
    shutil.rmtree(folder / "rates")
    ours = seconds.pop("the whole sweep")
    print(
        f"The whole sweep of {cube.status.size:.2g} cells to disk: "
        f"{cube.status.size / ours / 1e6:.0f} million a second"
    )
    for (name, each), target in zip(seconds.items(), (0.7, 0.7, 3), strict=True):
        verdict(
            f"{name}, {cube.status.size / each / 1e6:.0f} million; ours over it",
            each / ours,
            at_least=target,
        )


def slices(path: Path) -> None:
    cube = sj.open_cube(path)
    print(
        f"2-D slices of efficiency from the 1e9 cube, in chunks of {cube.status.encoding['chunks']}"
    )
    for pair in itertools.combinations(cube.status.dims, 2):
        held = {dim: size // 3 for dim, size in cube.sizes.items() if dim not in pair}
        verdict(
            f"{' x '.join(map(str, pair))}, seconds",
            timed(cube.efficiency.isel(held).load)[1],
            at_most=1,
        )


if __name__ == "__main__":
    header("Cubes on disk")
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as scratch:
        if shutil.disk_usage(scratch).free < 12e9:
            sys.exit(f"{scratch} has under 12 GB free")
        write_rates(Path(scratch), GRID, rounds=7)
        write_rates(Path(scratch), axes(**LARGE[10**8]), rounds=3)
        largest = scaling(Path(scratch))
        slices(largest)
        served(largest)
