"""`n_refined` and `n_verified` over dense grids, beside a NumPy enumeration and Numba.

    python benchmarks/verified.py [COMMIT]

With a commit, its verified sweep of the same grids is timed in turn with them.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from refined_numba import numba_sizes
from timing import header, race, timed, verdict

import seds_jax as sj

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference import verified_size

ROOT = Path(__file__).parents[1]
GRID: dict[str, Any] = {
    "auc": np.linspace(0.6, 0.95, 8),
    "threshold": np.linspace(-1, 3, 101),
    "prevalence": np.linspace(0.01, 0.5, 50),
}
# It reads a sweep from each line, and prints its seconds, peak GiB and cells.
CHILD = """
import json, sys, time, xarray as xr, seds_jax as sj
for line in sys.stdin:
    dims, inputs, options = json.loads(line)
    inputs = {name: xr.DataArray(values, dims=dims or name) for name, values in inputs.items()}
    start = time.perf_counter()
    cells = sj.sweep(**inputs, **options).status.size
    seconds = time.perf_counter() - start
    peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
    print(json.dumps([seconds, int(peak.split()[1]) / 2**20, cells]), flush=True)
"""


def child(folder: str | Path) -> Any:
    """A process that imports the package from this folder."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command, environment = [sys.executable, "-c", CHILD], os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.Popen(command, cwd=folder, env=environment, **pipes)


def ask(process: Any, inputs: Any, dims: str | None = None, **options: Any) -> list[Any]:
    lists = {name: values.tolist() for name, values in inputs.items()}
    print(json.dumps([dims, lists, options]), file=process.stdin, flush=True)
    return list(json.loads(process.stdout.readline()))


def contest(name: str, contenders: Any, rounds: int, inputs: Any, **how: Any) -> dict[str, float]:
    """Each contender is a process and the variables that it is asked for. All warm up first."""
    seconds: dict[str, list[float]] = {label: [] for label in contenders}
    for _ in range(1 + rounds):
        for label, (process, variables) in contenders.items():
            taken, _, cells = ask(process, inputs, **how, variables=variables)
            seconds[label].append(taken)
    warm = {label: statistics.median(each[1:]) for label, each in seconds.items()}
    times = (f"{label} {warm[label]:.2f} s (first {seconds[label][0]:.1f})" for label in warm)
    print(f"{name}, {cells:,} cells: {', '.join(times)}", flush=True)
    return warm


def grids(commit: str | None) -> None:
    random = np.random.default_rng(0)
    table = {name: random.uniform(*values[[0, -1]], 10_000) for name, values in GRID.items()}
    with tempfile.TemporaryDirectory() as folder, child(ROOT) as ours, child(folder) as theirs:
        contenders = {
            "n_refined": (ours, ["efficiency", "n_final", "n_refined"]),
            "n_verified": (ours, "n_verified"),
        }
        if commit:
            source = subprocess.check_output(["git", "archive", commit, "seds_jax"], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=source, cwd=folder, check=True)
            contenders[commit] = (theirs, "n_verified")
        warm = contest("The whole grid", contenders, 3, GRID)
        if commit:
            for size, target in (("n_refined", 100), ("n_verified", 4)):
                verdict(f"{size} over {commit}", warm[commit] / warm[size], at_least=target)
        contest("One estimand", contenders, 1, GRID, estimand="logHR")
        contest("Wald's test", contenders, 1, GRID, analysis="wald")
        contest("Unrelated designs", contenders, 1, table, dims="row")


def peers() -> None:
    def sweep() -> Any:
        return sj.sweep(**GRID, variables=["se", "sp", "n_final", "n_refined"])

    cells = sweep().to_dataframe().reset_index()
    own = cells[cells.estimand == "logHR"]  # here its search always starts from n_final
    designs = own[["se", "sp", "prevalence"]].to_numpy().T.copy()
    by_numba = np.maximum(np.ceil(numba_sizes(*designs)), own.n_final)
    np.testing.assert_allclose(by_numba, own.n_refined, rtol=1e-5, atol=1)
    seconds = race({"ours": sweep, "Numba": lambda: numba_sizes(*designs)}, rounds=5)
    print(f"n_refined: {seconds['ours']:.2f} s, and {seconds['Numba']:.2f} s in Numba")

    # By Wald's test, since SciPy's hypergeometric tails would make mid-p far slower still.
    sample = own[500::2011][["se", "sp", "prevalence", "n_final"]]
    sizes, taken = timed(lambda: [verified_size("logHR", *row) for row in sample.values])
    rates = {name: xr.DataArray(sample[name].values) for name in ("se", "sp", "prevalence")}
    ours = sj.sweep(**rates, estimand="logHR", analysis="wald", variables="n_verified")
    np.testing.assert_array_equal(sizes, ours.n_verified)
    print(f"A NumPy enumeration: {taken / len(sample):.2f} s a cell, on {len(sample)} cells")


def to_disk() -> None:
    for aucs in (4, 36):
        grid = {
            "auc": np.linspace(0.6, 0.95, aucs),
            "threshold": np.linspace(-1, 3, 401),
            "prevalence": np.geomspace(0.005, 0.5, 200),
        }
        with tempfile.TemporaryDirectory() as folder, child(ROOT) as process:
            seconds, peak, cells = ask(process, grid, store=f"{folder}/atlas.zarr")
        verdict(f"{cells:,} refined cells to disk, {seconds:.0f} s; peak GiB", peak, at_most=0.93)


if __name__ == "__main__":
    header("Refined and verified sizes, four estimands", cache=False)
    grids(sys.argv[1] if sys.argv[1:] else None)
    peers()
    to_disk()
