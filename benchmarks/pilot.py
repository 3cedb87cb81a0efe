"""`pilot` on synthetic CSV files of 1e5 and 1e6 rows, every score distinct."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu
from timing import header, verdict

USES = {
    "one row a patient": "",
    "visits": "id='patient', keep='max'",
    "competing risks": "event=1, competing=2, time='days', horizon=1",
}
# In a process of its own, for its peak memory.
CHILD = """
import sys, time, seds_jax as sj
how = dict(score="score", outcome="outcome", {})
seconds = []
for _ in range(2):
    start = time.perf_counter()
    auc = float(sj.pilot(sys.argv[1], **how).auc)
    seconds.append(time.perf_counter() - start)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(*seconds, int(peak.split()[1]) / 1e3, auc)
"""


def write(rows: int, use: str, path: Path) -> float | None:
    """Returns the AUC, where SciPy can tell it."""
    random, patient = np.random.default_rng(0), np.arange(rows) // (4 if use == "visits" else 1)
    event = (random.random(rows) < 0.2)[patient]
    data = pd.DataFrame({"score": random.normal(1.2 * event), "outcome": event.astype(int)})
    if use == "competing risks":
        data["outcome"] += 2 * (~event & (random.random(rows) < 0.3))
        data.assign(days=random.exponential(2, rows).round(3)).to_csv(path, index=False)
        return None
    (data.assign(patient=patient) if use == "visits" else data).to_csv(path, index=False)
    each = data.groupby(patient).max()
    cases, others = (each.score[each.outcome == kind] for kind in (1, 0))
    return mannwhitneyu(cases, others).statistic / cases.size / others.size


def measure(rows: int, use: str, folder: Path) -> list[float]:
    truth = write(rows, use, folder / "p.csv")
    command = [sys.executable, "-Wignore", "-c", CHILD.format(USES[use]), "p.csv"]
    *found, auc = map(float, subprocess.check_output(command, cwd=folder).split())
    np.testing.assert_allclose(auc, truth or auc, rtol=1e-9)
    print("{:,} rows, {}: {:.1f} s at first, then {:.1f} s; {:,.0f} MB".format(rows, use, *found))
    return found[1:]


if __name__ == "__main__":
    header("Pilot files: reading, the ROC, 500 resamples, and every variable for four estimands")
    with tempfile.TemporaryDirectory() as scratch:
        for use in USES:
            small, large = (measure(rows, use, Path(scratch)) for rows in (10**5, 10**6))
            verdict("time for ten times the rows", large[0] / small[0], at_most=12)
            verdict("memory for ten times the rows", large[1] / small[1], at_most=10.5)
