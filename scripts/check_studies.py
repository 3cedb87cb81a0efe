"""Checks the verified size of random designs, of every study and option, on synthetic patients.

    python scripts/check_studies.py --designs 520

The patients and their analyses are in tests/patients.py, which shares no code with the package. It
fails if a size is short by more than 3.3 Monte Carlo errors, which chance allows once in 2,000.
Summed goals and precision are also tried at a larger size, where they are said to stay on target.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from random_designs import KINDS, TOLERANCE, Design, Random, sized_design, studies_to_simulate

import seds_jax as sj


def check(name: str, random: Random) -> Design:
    kind = KINDS[name]
    design, n = sized_design(kind, random)
    sizes = [n]
    if kind.function in (sj.goals, sj.precision) and not (kind.by_patient or "clusters" in name):
        sizes.append(int(n * random.uniform(1, 1.1)) + 1)
    count = studies_to_simulate(kind, n)
    power = min(kind.simulate(random, design, size, count).mean() for size in sizes)
    target = design.get("power", design.get("target"))
    errors = (power - target) / np.sqrt(target * (1 - target) / count)
    if errors < -TOLERANCE:
        shown = ", ".join(f"{key} {value}" for key, value in design.items())
        print(f"Short: {name}, {n:.0f} patients, {power:.3f} for {target}: {shown}", flush=True)
    return {"kind": name, "points": 100 * (power - target), "errors": errors}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=520)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kind", action="append", choices=KINDS, help="Only these.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sj.DesignWarning)
    names = options.kind or list(KINDS)
    found = pd.DataFrame(
        check(names[place % len(names)], np.random.default_rng([options.seed, place]))
        for place in range(options.designs)
    )
    found["short"] = found.errors < -TOLERANCE
    summary = found.groupby("kind", sort=False).agg(
        designs=("short", "size"),
        short=("short", "sum"),
        least_points=("points", "min"),
        median_points=("points", "median"),
        least_errors=("errors", "min"),
    )
    print("Simulated power less its target, in points and in Monte Carlo errors")
    print(summary.round(1).to_string())
    return int(found.short.any())


if __name__ == "__main__":
    sys.exit(main())
