"""`n_verified` over dense grids, beside a plain NumPy enumeration.

    python benchmarks/verified.py [COMMIT]

With a commit, its `exact` is timed too, on an even sample of the first grid.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from timing import header, timed, verdict

import seds_jax as sj

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference import verified_size

GRID: dict[str, Any] = {
    "auc": np.linspace(0.6, 0.95, 8),
    "threshold": np.linspace(-1, 3, 101),
    "prevalence": np.linspace(0.01, 0.5, 50),
}
# It reads a call's inputs from each line, and prints its seconds, peak memory and sizes.
CHILD = """
import json, resource, sys, time, xarray as xr, seds_jax as sj
for line in sys.stdin:
    function, dims, inputs, options = json.loads(line)
    inputs = {name: xr.DataArray(values, dims=dims or name) for name, values in inputs.items()}
    start = time.perf_counter()
    sizes = getattr(sj, function)(**inputs, **options, variables="n_verified").n_verified
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(json.dumps([seconds, peak, sizes.size, sizes.values.tolist() if dims else 0]), flush=True)
"""


def child(folder: str, **environment: str) -> Any:
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", CHILD]
    return subprocess.Popen(command, cwd=folder, env=os.environ | environment, **pipes)


def ask(process: Any, function: str, dims: str | None, inputs: Any, **options: Any) -> list[Any]:
    lists = {name: values.tolist() for name, values in inputs.items()}
    print(json.dumps([function, dims, lists, options]), file=process.stdin, flush=True)
    return list(json.loads(process.stdout.readline()))


def sweep(**inputs: Any) -> xr.Dataset:
    return sj.sweep(**inputs, variables=["n_final", "n_verified", "se", "sp"])


def dense(commit: str | None) -> None:
    found, first = timed(lambda: sweep(**GRID))
    points = np.reshape(np.meshgrid(*GRID.values(), indexing="ij"), (3, -1))[:, ::47]
    sample, ours, theirs = dict(zip(GRID, points, strict=True)), [], []
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            archive = ["git", "archive", commit, "seds_jax"]
            source = subprocess.check_output(archive, cwd=Path(__file__).parents[1])
            subprocess.run(["tar", "-x"], input=source, cwd=folder, check=True)
        with child(folder, PYTHONPATH=folder) as other:
            if commit:
                sizes = np.array(ask(other, "exact", "row", sample)[3])
                own = found.n_verified.values.reshape(4, -1)[:, ::47]
                np.testing.assert_array_equal(np.where(np.isnan(sizes), np.nan, own), sizes)
            for _ in range(3):
                ours.append(timed(lambda: sweep(**GRID))[1] / found.status.size)
                theirs += [ask(other, "exact", "row", sample)[0] / sizes.size] if commit else []
    each = float(np.median(ours))
    print(
        f"{found.status.size:,} cells: {each * 1e6:.0f} us each, {each * found.status.size:.1f} s"
    )
    print(f"  the first call, with compiling: {first:.1f} s")
    if commit:
        print(f"  {commit}: {np.median(theirs) * 1e3:.2f} ms each, on {sizes.size:,} of them")
        verdict(f"speed over {commit}", float(np.median(theirs)) / each, at_least=50)
    cells = found.to_dataframe().reset_index()[1000::2011]
    designs = cells[["estimand", "se", "sp", "prevalence", "n_final"]].values
    sizes, seconds = timed(lambda: [verified_size(*design) for design in designs])
    np.testing.assert_array_equal(sizes, cells.n_verified)
    numpy = seconds / len(cells)
    print(
        f"  NumPy: {numpy:.2f} s each, on {len(cells)} of them; {numpy / each:,.0f} times as long"
    )


def others() -> None:
    random, count = np.random.default_rng(0), 10_000
    table = {name: random.uniform(*values[[0, -1]], count) for name, values in GRID.items()}
    grids = {
        "one prevalence": {"auc": np.linspace(0.6, 0.95, 100), "prevalence": 0.1},
        "unrelated designs": {name: xr.DataArray(v, dims="row") for name, v in table.items()},
    }
    for name, inputs in grids.items():
        found, seconds = timed(lambda inputs=inputs: sweep(**GRID | inputs))
        print(
            f"{name}, {found.status.size:,} cells: {seconds / found.status.size * 1e6:.0f} us each"
        )


def scaling() -> None:
    with tempfile.TemporaryDirectory() as folder, child(folder) as process:
        more = {**GRID, "auc": np.linspace(0.6, 0.95, 80)}
        found = [ask(process, "sweep", None, g, estimand="logOR") for g in (GRID, GRID, more)][1:]
    for seconds, peak, cells, _ in found:
        print(f"logOR, {cells:,} cells: {seconds:.1f} s, {peak:.2f} GiB at the peak")
    verdict("time for ten times the cells", found[1][0] / found[0][0], at_most=11)
    verdict("peak GiB", found[1][1], at_most=1.86)


if __name__ == "__main__":
    header("Verified sizes, four estimands", cache=False)
    scaling()  # first, since a child's peak memory starts from its parent's
    dense(sys.argv[1] if sys.argv[1:] else None)
    others()
