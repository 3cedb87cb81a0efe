"""Checks that the default test holds its level, at the verified size of random designs.

    python scripts/check_levels.py --designs 1000

Each design's claim is made just false, and its patients are simulated and analysed by
tests/patients.py, which shares no code with the package. It fails if a test favours the marker
over 1.2 times as often as it should, by more than 3.3 Monte Carlo errors.
"""

import argparse
import re
import sys
import warnings

import numpy as np
import pandas as pd
from random_designs import (
    KINDS,
    TOLERANCE,
    Design,
    Random,
    patients,
    sized_design,
    studies_to_simulate,
)
from scipy.optimize import brentq

import seds_jax as sj

MOST_INFLATED = 1.2
# Precision makes no test, and Wilson's is no default.
TESTED = [name for name in KINDS if not re.search("precision|Wilson", name)]


def at_the_null(design: Design) -> Design:
    """The same prevalence and share of test-positives, with the effect equal to its null."""
    p, estimand = design["prevalence"], design.get("estimand", "logHR")
    positive = design["se"] * p + (1 - design["sp"]) * (1 - p)

    def rates(se: float) -> Design:
        return {"se": se, "sp": 1 - (positive - se * p) / (1 - p)}

    def excess(se: float) -> float:
        return patients.contrast_of_rates(estimand, *rates(se).values(), p) - design.get("null", 0)

    return design | rates(brentq(excess, positive * (1 - 1e-9), design["se"]))


def at_a_goal(design: Design, name: str) -> Design:
    """One rate is just its goal. PPV gets there by Sp, and NPV by Se."""
    goal, se, sp, p = (design[key] for key in (f"{name}_goal", "se", "sp", "prevalence"))
    if name == "ppv":
        return design | {"sp": 1 - se * p / (1 - p) * (1 - goal) / goal}
    if name == "npv":
        return design | {"se": 1 - sp * (1 - p) / p * (1 - goal) / goal}
    return design | {name: goal}


def false_claims(design: Design) -> list[Design]:
    """For each claim of the study, the design in which that one is just false."""
    if "model" in design:
        model = list(design["model"])
        model[3] = 0
        return [design | {"model": model}]
    claims = [at_a_goal(design, name[:-5]) for name in design if name.endswith("_goal")]
    for rate in (name[:-4] for name in design if name.endswith("_old")):
        claims.append(design | {rate: design[f"{rate}_old"] - design.get(f"{rate}_margin", 0)})
    return claims or [at_the_null(design)]


def check(name: str, random: Random) -> Design:
    kind, claims = KINDS[name], []
    while not claims:
        default = {"analysis": None} if kind.function is sj.design else {}
        design, n = sized_design(kind, random, **default)
        claims = [c for c in false_claims(design) if min(c.get("se", 1), c.get("sp", 1)) > 0]
    nominal, count = design.get("alpha", 0.05) / design["sides"], studies_to_simulate(kind, n)
    in_favour = {"alpha": nominal, "sides": 1}
    level = max(kind.simulate(random, claim | in_favour, n, count).mean() for claim in claims)
    most = MOST_INFLATED * nominal
    errors = (level - most) / np.sqrt(most * (1 - most) / count)
    if errors > TOLERANCE:
        shown = ", ".join(f"{key} {value}" for key, value in design.items())
        print(f"Inflated: {name}, {n} patients, {level:.4f} for {nominal}: {shown}", flush=True)
    return {"kind": name, "ratio": level / nominal, "errors": errors}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kind", action="append", choices=TESTED, help="Only these.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sj.DesignWarning)
    names = options.kind or TESTED
    found = pd.DataFrame(
        check(names[place % len(names)], np.random.default_rng([options.seed, place]))
        for place in range(options.designs)
    )
    found["inflated"] = found.errors > TOLERANCE
    summary = found.groupby("kind", sort=False).agg(
        designs=("inflated", "size"),
        inflated=("inflated", "sum"),
        median=("ratio", "median"),
        greatest=("ratio", "max"),
        most_errors=("errors", "max"),
    )
    print("The level over its nominal value, and the Monte Carlo errors by which that is over 1.2")
    print(summary.round(2).to_string())
    return int(found.inflated.any())


if __name__ == "__main__":
    sys.exit(main())
