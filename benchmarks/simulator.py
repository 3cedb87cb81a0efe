"""Verified time-to-event sizes beside an earlier commit and a NumPy simulation; and reports.

    python benchmarks/simulator.py [COMMIT]

The commit takes seconds for a cell, so it is timed on every 33rd of the same cells.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from timing import header, timed, verdict

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
import patients  # noqa: E402

PLAN = {"horizon": 24, "accrual_time": 24, "follow_up": 12, "loss": 0.05, "loss_per": 12}
RANGES = {"se": (0.48, 0.52), "sp": (0.72, 0.77), "prevalence": (0.1, 0.25)}
EVERY = 33
# It sizes one cell to warm up, then times the others, and prints what it found.
CHILD = """
import json, sys, time, xarray as xr, seds_jax as sj
cells, options = json.load(sys.stdin)
options["variables"] = ["n_verified", "events"]
sj.survival(se=0.5, sp=0.75, prevalence=0.3, **options)
start = time.perf_counter()
found = sj.survival(**{k: xr.DataArray(v, dims="cell") for k, v in cells.items()}, **options)
seconds = time.perf_counter() - start
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
sizes, events = found.n_verified.values.tolist(), found.events.values.tolist()
memory = int(peak.split()[1]) / 2**20
print(json.dumps({"seconds": seconds, "GiB": memory, "n": sizes, "events": events}))
"""
TEST = "--se 0.8 --sp 0.75 --prevalence 0.2"
RARE = "--se 0.4 --sp 0.82 --prevalence 0.05"
SCHEDULE = "--horizon 24 --accrual-rate 20 --follow-up 12 --loss 0.05 --loss-per 12"
REPORTS = {
    "times to an event": f"{RARE} {SCHEDULE}",
    "goals and times, one plan": f"{TEST} --se-goal 0.65 --sp-goal 0.65 {SCHEDULE}",
    "goals and an effect, censored": f"{TEST} --npv-goal 0.9 --estimand HR --censoring 0.2",
    "goals in 20 sites": f"{TEST} --se-goal 0.65 --design-effect 1.5 --clusters 20",
    "two areas": "--auc 0.85 --auc-old 0.8 --correlation 0.6 --prevalence 0.2",
    "four estimands, censored": f"{RARE} --censoring 0.2",
    "four estimands, 100 clusters": f"{RARE} --design-effect 1.5",
}


def cells_of(*counts: int) -> dict[str, np.ndarray]:
    axes = [np.linspace(*ends, count) for ends, count in zip(RANGES.values(), counts, strict=True)]
    return dict(zip(RANGES, (each.ravel() for each in np.meshgrid(*axes)), strict=True))


def sized(folder: str | Path, cells: dict[str, np.ndarray], analysis: str) -> dict[str, Any]:
    """By a new process that imports the package from this folder."""
    job = [{name: values.tolist() for name, values in cells.items()}, PLAN | {"analysis": analysis}]
    printed = subprocess.check_output(
        [sys.executable, "-c", CHILD],
        input=json.dumps(job),
        text=True,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
    )
    return dict(json.loads(printed))


def against_the_past(folder: str, analysis: str) -> dict[str, Any]:
    cells = cells_of(10, 10, 10)
    ours = sized(ROOT, cells, analysis)
    theirs = sized(folder, {name: values[::EVERY] for name, values in cells.items()}, analysis)
    np.testing.assert_allclose(ours["n"][::EVERY], theirs["n"], rtol=0.05)
    each = theirs["seconds"] / len(theirs["n"])
    print(
        f"{analysis}: 1,000 cells of {min(ours['events']):.0f} to {max(ours['events']):.0f} events "
        f"take {ours['seconds']:.1f} s, in {ours['GiB']:.2f} GiB; the commit {each:.2f} s each"
    )
    verdict("speed over the commit", 1000 * each / ours["seconds"], at_least=30)
    design = {name: values[500] for name, values in cells.items()} | PLAN | {"analysis": analysis}
    random, n = np.random.default_rng(0), int(ours["n"][500])
    shown, seconds = timed(lambda: patients.survival(random, design, n, 40_000))
    assert 0.795 < shown.mean() < 0.82
    print(f"  NumPy simulates the patients of 40,000 studies of one size, {n}, in {seconds:.1f} s")
    return ours


def report_seconds(flags: str, folder: str) -> float:
    """From the command to the file, in a new process."""
    command = [sys.executable, "-m", "seds_jax", "report", *flags.split(), "--overwrite"]
    command += ["--out", f"{folder}/report.html"]
    return timed(lambda: subprocess.run(command, check=True, capture_output=True))[1]


if __name__ == "__main__":
    header("The simulator")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SEDS_CACHE_DIR"] = f"{folder}/cache"
        commit = sys.argv[1] if sys.argv[1:] else "6ecb56b"
        archive = subprocess.check_output(["git", "archive", commit, "seds_jax"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        against_the_past(folder, "cox_lr")
        small, large = (
            against_the_past(folder, "logrank"),
            sized(ROOT, cells_of(20, 20, 25), "logrank"),
        )
        print(f"10,000 cells take {large['seconds']:.0f} s, in {large['GiB']:.2f} GiB")
        verdict("time over that of 1,000", large["seconds"] / small["seconds"], at_most=11)
        for name, flags in REPORTS.items():
            first, later = (report_seconds(flags, folder) for _ in range(2))
            verdict(
                f"seconds for a report on {name} ({first:.0f} the first time)", later, at_most=10
            )
