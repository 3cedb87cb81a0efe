"""Simulates pilots, and finds the true power of the size that each recommends.

    python scripts/pilot_study.py --pilots 300

Scores are binormal, so the true Se and Sp at a pilot's cutoff are known.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

import seds_jax as sj

SIZES = ["corrected_n_final", "corrected_n_verified", "recommended_n"]


def simulate_pilots(
    count: int, auc: float = 0.7, patients: int = 150, events: int = 30, **options: object
) -> pd.DataFrame:
    """A row for each pilot and estimand, with each size's true power in the test's population."""
    random, outcome, rows = np.random.default_rng(0), np.arange(patients) < events, []
    for _ in range(count):
        score = random.normal(np.sqrt(2) * ndtri(auc) * outcome)
        data = pd.DataFrame({"score": score, "outcome": outcome})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sj.DesignWarning)
            found = sj.pilot(data, score="score", outcome="outcome", variables="n_final", **options)
        kept = [*SIZES, "recommended_cutoff", "recommended_n_low", "recommended_n_high"]
        rows.append(found[kept].to_dataframe().reset_index())
    table = pd.concat(rows).dropna(subset="recommended_cutoff").reset_index(drop=True)
    truth = {
        "auc": auc,
        "prevalence": events / patients,
        "threshold": xr.DataArray(table.recommended_cutoff.to_numpy(), dims="row"),
        "estimand": xr.DataArray(table.estimand.to_numpy(), dims="row"),
    }
    for name in SIZES:
        n = xr.DataArray(table[name].fillna(2001).clip(upper=20_000).to_numpy(), dims="row")
        power = sj.exact(**truth, n=n, variables="exact_power").exact_power
        table[f"{name}_power"] = power.where(table[name].notna().to_numpy())
    table["needed"] = sj.exact(**truth, variables="n_verified").n_verified.fillna(np.inf)
    return table


def summary(rows: pd.DataFrame) -> pd.Series:
    found = {"no size": f"{rows.recommended_n.isna().mean():.0%}"}
    for name in SIZES:
        powers = rows[f"{name}_power"].dropna()
        found[f"{name}: median"] = f"{rows[name].median():.0f}"
        found[f"{name}: mean power (error)"] = f"{powers.mean():.3f} ({powers.sem():.3f})"
        found[f"{name}: under 0.70"] = f"{(powers < 0.7).mean():.0%}"
    covered = rows.needed.between(rows.recommended_n_low, rows.recommended_n_high)
    return pd.Series(
        {**found, "interval covers": f"{covered[rows.recommended_n_low > 0].mean():.0%}"}
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pilots", type=int, default=300)
    parser.add_argument("--auc", type=float, default=0.7)
    arguments = parser.parse_args()
    pilots = simulate_pilots(arguments.pilots, arguments.auc)
    print(pilots.groupby("estimand", sort=False)[list(pilots)].apply(summary).T.to_string())
