"""Checks the verified size of random time-to-event studies on synthetic patients.

    python scripts/check_survival.py --designs 100

The patients and their analyses are in tests/patients.py, which shares no code with the package. It
fails if a size is short by over 3.3 Monte Carlo errors, or if one that is 5% and 3 patients smaller
clearly has the power too, unless the events floor binds.
"""

import argparse
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from random_designs import TOLERANCE, patients, timed

import seds_jax as sj

PATIENTS_DRAWN = 1e7


def check(random: np.random.Generator) -> dict[str, Any]:
    design = timed(random)
    design["analysis"] = random.choice(["logrank", "logrank", "cox", "cox_lr", "firth"]).item()
    found = sj.survival(**design, variables=["n_verified", "n_epv"])
    n, target = int(found.n_verified), design["power"]
    count = int(np.clip(PATIENTS_DRAWN / n, 4000, 40_000))
    smaller = max(min(int(n / 1.05), n - 3), int(found.n_epv))
    power, lower = (patients.survival(random, design, m, count).mean() for m in (n, smaller))
    error = np.sqrt(target * (1 - target) / count)
    return {
        "n": n,
        "points": 100 * (power - target),
        "short": power < target - TOLERANCE * error,
        "floor": bool(smaller == found.n_epv),
        "smaller_points": 100 * (lower - target) if smaller > found.n_epv else np.nan,
        "too_large": bool(smaller > found.n_epv) and lower > target + TOLERANCE * error,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", sj.DesignWarning)
    found = pd.DataFrame(
        check(np.random.default_rng([options.seed, place])) for place in range(options.designs)
    )
    print(found[["short", "too_large", "floor"]].sum().to_string())
    print("The size; and the power less its target, there and 5% and 3 patients lower")
    print(found[["n", "points", "smaller_points"]].describe().round(1).to_string())
    return int(found.short.any() or found.too_large.any())


if __name__ == "__main__":
    sys.exit(main())
