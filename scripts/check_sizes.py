"""Checks sizes on random designs, by an enumeration that shares no code with ours.

    python scripts/check_sizes.py --designs 1000 --searched 200

It fails if a verified size lacks its power or is not the least. The first designs are `searched`
anew. For the others, a size that was raised must follow one that is short.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import seds_jax as sj

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference import true_power, verified_size

TARGET, SHORT = 0.8, 0.775
INPUTS = ["se", "sp", "prevalence", "estimand"]


def random_designs(count: int, seed: int, largest: float) -> pd.DataFrame:
    """Se from 0.1 to 0.99; 1 - Sp from 0.001 to 0.7, prevalence from 0.01 to 0.5, log-uniform."""
    random, drawn = np.random.default_rng(seed), 8 * count
    table = pd.DataFrame(
        {
            "se": random.uniform(0.1, 0.99, drawn),
            "sp": 1 - np.exp(random.uniform(np.log(0.001), np.log(0.7), drawn)),
            "prevalence": np.exp(random.uniform(np.log(0.01), np.log(0.5), drawn)),
            "estimand": random.choice(["RD", "logRR", "logOR", "logHR"], drawn),
        }
    )
    table["n_final"] = sj.sweep(**columns(table), variables="n_final").n_final
    return table[table.n_final <= largest].head(count).reset_index(drop=True)


def columns(table: pd.DataFrame) -> dict[str, xr.DataArray]:
    return {name: xr.DataArray(table[name].to_numpy(), dims="row") for name in INPUTS}


def check(count: int, searched: int, seed: int = 0, largest: float = 20_000) -> pd.DataFrame:
    table = random_designs(count, seed, largest)
    found = sj.sweep(**columns(table), analysis="wald", variables="n_verified")
    table["n_verified"] = found.n_verified

    def power(row: pd.Series, size: str) -> float:
        if np.isnan(row[size]):
            return np.nan
        return true_power(row.estimand, row.se, row.sp, row.prevalence, row[size])

    for size in ("n_final", "n_verified"):
        table[f"at_{size}"] = table.apply(power, axis=1, size=size)

    def is_least(row: pd.Series) -> bool:
        design = row.estimand, row.se, row.sp, row.prevalence
        # Near a pole of the continuity correction, the search starts under the paper's size.
        start = min(row.n_final, row.n_verified)
        if row.name < searched:
            return bool(verified_size(*design, start) == row.n_verified)
        return bool(row.n_verified == start or true_power(*design, row.n_verified - 1) < TARGET)

    table["is_least"] = table.apply(is_least, axis=1)
    return table


def summary(rows: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {
            "designs": len(rows),
            "under 0.775": f"{(rows.at_n_final <= SHORT).mean():.0%}",
            "over 0.85": f"{(rows.at_n_final > 0.85).mean():.0%}",
            "least": f"{rows.at_n_final.min():.2f}",
            "most raised": f"{(rows.n_verified / rows.n_final).max():.2f}x",
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=1000)
    parser.add_argument("--searched", type=int, default=200)
    given = parser.parse_args()
    found = check(given.designs, given.searched)
    print("True power at the paper's size")
    print(found.groupby("estimand")[list(found)].apply(summary).to_string())
    # The reference leaves out up to 1e-7 of the mass.
    lacking = int((found.at_n_verified < TARGET - 1e-7).sum())
    print(f"Verified sizes: {found.n_verified.notna().sum():,}, of which {lacking} are short")
    print(f"Sizes that differ from the independent ones: {(differ := (~found.is_least).sum())}")
    sys.exit(bool(lacking or differ))
