"""Runs the paper's factorial simulation study into a cube, and says how the formula fared.

    python scripts/simulation_study.py study.zarr

The paper is Zhong, Hartman and Zhang, "From Test Performance to Risk-Based Effect Sizes".
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import seds_jax as sj

RATES = [0.6, 0.8, 0.95]
GRID: dict[str, Any] = {
    "se": RATES,
    "sp": RATES,
    "prevalence": [0.05, 0.1, 0.2, 0.5],
    "power": [0.8, 0.9],
}


def run_study(store: Path, replicates: int = 2000) -> xr.Dataset:
    """As in the paper, the sizes make no allowance for the censoring that half the studies get."""
    return sj.simulate(
        **GRID,
        n=sj.sweep(**GRID, variables="n_final").n_final,
        censoring=[0, 0.2],
        analysis=["wald", "cox", "cox_lr", "firth"],
        replicates=replicates,
        seed=1,
        store=store,
        repair=True,  # keeps what an earlier run finished
        progress=sys.stderr.isatty(),
    ).load()


def span(values: pd.Series, decimals: int = 2) -> str:
    return f"{values.min():.{decimals}f} to {values.max():.{decimals}f}"


def by_analysis(study: xr.Dataset) -> pd.DataFrame:
    table = study.sel(censoring=0).to_dataframe().dropna(subset="effect").reset_index()
    return table.groupby(["estimand", "analysis"], sort=False)[list(table)].apply(
        lambda rows: pd.Series(
            {
                "relative bias": span(rows.relative_bias),
                "calibration": span(rows.se_calibration),
                "coverage": span(rows.coverage),
                "power - target": span(rows.empirical_power - rows.power),
                "most unconverged": f"{(rows.not_converged / rows.replicates).max():.0%}",
            }
        )
    )


def by_smallest_cell() -> pd.DataFrame:
    """Exact power at the formula's size, with no Monte Carlo noise."""
    found = sj.exact(**GRID, analysis="wald", variables=["exact_power", "type1_error"])
    table = found.assign(cell=sj.design(**GRID, variables="min_cell").min_cell).to_dataframe()
    table = table.reset_index()
    table["scale"] = np.where(table.estimand == "RD", "RD", "ratios")
    table["smallest cell"] = pd.cut(table.cell, [0, 2, 5, np.inf], right=False)
    return table.groupby(["scale", "smallest cell"], observed=True)[list(table)].apply(
        lambda rows: pd.Series(
            {
                "designs": len(rows),
                "exact power - target": span(rows.exact_power - rows.power),
                "short by over 0.02": int((rows.exact_power < rows.power - 0.02).sum()),
                "type I error": span(rows.type1_error, 3),
            }
        )
    )


def under_censoring(study: xr.Dataset, replicates: int) -> pd.Series:
    """The power that 20% censoring costs, with and without the closed form's allowance."""
    wald = study.sel(estimand="logHR", analysis="wald").empirical_power
    allowed = sj.simulate(
        **GRID, estimand="logHR", analysis="wald", censoring=0.2, replicates=replicates, seed=1
    )
    changes = {
        "sizes unchanged": wald.sel(censoring=0.2),
        "sizes with censoring=0.2": allowed.empirical_power,
    }
    return pd.Series(
        {k: f"{float((v - wald.sel(censoring=0)).mean()):+.3f}" for k, v in changes.items()}
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--replicates", type=int, default=2000)
    arguments = parser.parse_args()
    cube = run_study(arguments.out, arguments.replicates)
    print(f"Simulated, without censoring\n{by_analysis(cube).to_string()}\n")
    print(f"Exact\n{by_smallest_cell().to_string()}\n")
    print("Mean change in the logHR Wald test's power under 20% censoring")
    print(under_censoring(cube, arguments.replicates).to_string())
