"""Checks that random plans and clustered studies are neither too small nor too large.

    python scripts/check_plans.py --designs 200

Their patients are simulated and analysed by tests/patients.py, which shares no code with the
package. It fails if a size is short by more than 3.3 Monte Carlo errors; or if a size that is lower
by 5%, and by 3 patients, is as clearly on target, though no floor forbids it.
"""

import argparse
import re
import sys
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from random_designs import (
    KINDS,
    TOLERANCE,
    Design,
    Random,
    clustered,
    goals,
    patients,
    scheduled,
    sized_design,
)

import seds_jax as sj

MOST_PATIENTS = 2500  # in a plan, since each is simulated
STUDIES, FOLLOWED_STUDIES = 40_000, 12_000
ESTIMANDS = ("RD", "logRR", "logOR", "logHR")


def even_aims(random: Random) -> Design:
    """Goals for a weak test, whose effect is about as hard to show. Both aims then bind."""
    design = goals(random) | {"se": random.uniform(0.45, 0.7), "sp": random.uniform(0.6, 0.8)}
    design = {name: value for name, value in design.items() if not name.endswith("_goal")}
    design["prevalence"] = random.uniform(0.1, 0.4)
    gap = (design["se"] + design["sp"] - 1) * np.sqrt(design["prevalence"])
    if gap < 0.06:
        return even_aims(random)
    return design | {"sp_goal": design["sp"] - gap * random.uniform(0.7, 1.2)}


def aims(random: Random) -> Design:
    return even_aims(random) if random.random() < 0.5 else goals(random)


def with_effect(random: Random) -> Design:
    return aims(random) | {"estimand": str(random.choice(ESTIMANDS))}


PLANS: dict[str, Callable[[Random], Design]] = {
    "plan": with_effect,
    "plan, censored": lambda r: with_effect(r) | {"censoring": r.uniform(0.02, 0.4)},
    "plan, on a schedule": lambda r: aims(r) | scheduled(r),
    "plan, clusters": lambda r: with_effect(r) | clustered(r),
}
CLUSTERED = [name for name in KINDS if "clusters" in name and "Wilson" not in name]


def sized_plan(draw: Callable[[Random], Design], random: Random) -> tuple[Design, int, int]:
    """A plan, the size that its protocol states, and the greatest of its aims' own sizes."""
    while True:
        design = draw(random)
        of_goals = {name: value for name, value in design.items() if name != "estimand"}
        if not sj.goals(**of_goals, variables="n_goals").n_goals < MOST_PATIENTS:
            continue
        other = sj.design if "estimand" in design else sj.survival
        of_other = {name: value for name, value in design.items() if not name.endswith("_goal")}
        own = (
            sj.goals(**of_goals, variables="n_verified"),
            other(**of_other, variables="n_verified"),
        )
        (size,) = set(re.findall(r"planned with ([\d,]+) evaluable", sj.protocol(**design)))
        design["analysis"] = own[1]["analysis"].item()
        return design, int(size.replace(",", "")), max(int(each.n_verified) for each in own)


def floor_of(kind: str, design: Design) -> float:
    """A clustered study is never smaller than one of independent patients, or the paper's."""
    function = KINDS[kind].function
    stated = {name: value for name, value in design.items() if name != "analysis"}
    plain = {k: v for k, v in stated.items() if k not in ("design_effect", "clusters")}
    floor = float(function(**plain, variables="n_verified").n_verified)
    if function is sj.design:
        floor = max(floor, float(function(**stated, variables="n_final").n_final))
    return floor


def exceeds_its_level(kind: str, design: Design, n: int) -> bool:
    """Whether the package finds that just under this size, and so has raised it."""
    function = KINDS[kind].function
    if function is sj.precision:
        return False
    sizes = np.unique(np.floor(n / np.array([1.02, 1.04, 1.06])))
    return bool(function(**design, n=sizes, variables="type1_inflated").type1_inflated.any())


def check(name: str, random: Random) -> Design:
    if name in PLANS:
        design, n, floor = sized_plan(PLANS[name], random)
        simulate = patients.plan
    else:
        design, n = sized_design(KINDS[name], random)
        floor, simulate = floor_of(name, design), KINDS[name].simulate
    count = FOLLOWED_STUDIES if design.keys() & {"censoring", "horizon"} else STUDIES
    target, fewer = design.get("power", design.get("target")), int(min(n / 1.05, n - 3)) - 1
    error = np.sqrt(target * (1 - target) / count)
    surplus = simulate(random, design, n, count).mean() - target
    with_fewer = simulate(random, design, fewer, count).mean() - target
    is_enough = with_fewer > TOLERANCE * error
    if is_enough:  # a lone tooth of the power is no size to plan with
        is_enough = simulate(random, design, fewer + 1, count).mean() > target
    is_floored = is_enough and (
        fewer < floor or (name not in PLANS and exceeds_its_level(name, design, n))
    )
    found = {"short": surplus < -TOLERANCE * error, "large": is_enough and not is_floored}
    if any(found.values()):
        shown = ", ".join(f"{key} {value}" for key, value in design.items())
        print(
            f"{name}: {surplus:+.4f} with {n}, {with_fewer:+.4f} with {fewer}: {shown}", flush=True
        )
    return {"kind": name, "points": 100 * surplus, "floored": is_floored, **found}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--kind", action="append", choices=[*PLANS, *CLUSTERED], help="Only these.")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sj.DesignWarning)
    names = options.kind or [*PLANS, *PLANS, *CLUSTERED]
    found = pd.DataFrame(
        check(names[place % len(names)], np.random.default_rng([options.seed, place]))
        for place in range(options.designs)
    )
    summary = found.groupby("kind", sort=False).agg(
        designs=("short", "size"),
        short=("short", "sum"),
        large=("large", "sum"),
        floored=("floored", "sum"),
        least_points=("points", "min"),
        median_points=("points", "median"),
    )
    print("Sizes that are short, too large, or held up by a floor; and the power less its target")
    print(summary.round(1).to_string())
    return int((found.short | found.large).any())


if __name__ == "__main__":
    sys.exit(main())
