"""`pilot` on synthetic CSV files of 1e5 and 1e6 rows, every score distinct."""

import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu
from timing import header, race, verdict

import seds_jax as sj


def measure(rows: int, folder: Path) -> tuple[float, float]:
    random = np.random.default_rng(0)
    outcome = random.random(rows) < 0.2
    score = random.normal(1.2 * outcome)
    pd.DataFrame({"score": score, "outcome": outcome.astype(int)}).to_csv(
        folder / "p.csv", index=False
    )

    def call() -> float:
        return float(sj.pilot(folder / "p.csv", score="score", outcome="outcome").auc)

    wins = mannwhitneyu(score[outcome], score[~outcome]).statistic
    np.testing.assert_allclose(call(), wins / outcome.sum() / (~outcome).sum(), rtol=1e-9)
    seconds = race({"pilot": call}, rounds=3)["pilot"]
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{rows:,} rows: {seconds:.2f} s once compiled; {peak:,.0f} MB at the peak, outside XLA")
    return seconds, peak


if __name__ == "__main__":
    header("Pilot files: reading, the ROC, 500 resamples, and every variable for four estimands")
    warnings.simplefilter("ignore", sj.DesignWarning)
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (measure(rows, Path(scratch)) for rows in (10**5, 10**6))
    verdict("time for ten times the rows", large[0] / small[0], at_most=12)
    verdict("memory for ten times the rows", large[1] / small[1], at_most=10.5)
