"""Checks the verified size of random designs, of every study and option, on synthetic patients.

    python scripts/check_studies.py --designs 500

The patients and their analyses are in tests/patients.py, which shares no code with the package. It
fails if a size is short by more than 3.3 Monte Carlo errors, which chance allows once in 2,000.
Goals and precision are also tried at a larger size, since their power is said to stay on target.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import seds_jax as sj

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import patients

Design = dict[str, Any]
Random = np.random.Generator
TOLERANCE, TABLES, MOST_PATIENTS_DRAWN = 3.3, 40_000, 2e7


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def rates(random: Random) -> Design:
    se, sp = random.uniform(0.2, 0.98), 1 - log_uniform(random, 0.01, 0.6)
    if se + sp < 1.1:
        return rates(random)
    return {
        **{"se": se, "sp": sp, "prevalence": log_uniform(random, 0.02, 0.5)},
        **{"alpha": random.choice([0.05, 0.05, 0.01, 0.1]), "dropout": random.choice([0, 0.15])},
    }


def tested(random: Random) -> Design:
    return {**rates(random), "power": random.choice([0.8, 0.9]), "sides": random.choice([2, 2, 1])}


def wald(random: Random) -> Design:
    design = {**tested(random), "estimand": str(random.choice(["RD", "logRR", "logOR", "logHR"]))}
    effect = patients.contrast_of_rates(
        *(design[n] for n in ("estimand", "se", "sp", "prevalence"))
    )
    return {**design, "null": random.choice([0, 0, 0.3]) * effect}


def any_test(random: Random) -> Design:
    analysis = str(random.choice(["wald", "wald", "score", "fisher"]))
    return wald(random) | ({} if analysis == "wald" else {"analysis": analysis, "null": 0})


def sampled(random: Random, sampling: str) -> Design:
    return {"sampling": sampling, "controls_per_case": random.choice([0.5, 1, 2, 4])}


def clustered(random: Random) -> Design:
    """Pairs that may be alike, or clusters that each have rates of their own."""
    if random.random() < 0.5:
        return {"design_effect": random.uniform(1.02, 2)}
    size = int(random.integers(3, 7))
    return {"design_effect": 1 + (size - 1) * log_uniform(random, 0.02, 0.6), "cluster_size": size}


def few_true_positives(random: Random) -> Design:
    """Where the most efficient thresholds often lie, and whole counts matter most."""
    point = {"se": log_uniform(random, 0.06, 0.3), "sp": 1 - log_uniform(random, 0.002, 0.02)}
    return wald(random) | point | {"prevalence": log_uniform(random, 0.01, 0.1), "null": 0}


def screening(random: Random) -> Design:
    """With too many losses to simulate."""
    rare = {"prevalence": log_uniform(random, 0.001, 0.005), "censoring": random.uniform(0.2, 0.5)}
    return wald(random) | rare | {"null": 0}


def covariate(random: Random, *, predicts: bool) -> Design:
    model = [random.uniform(*ends) for ends in ((-1.5, 0.5), (0.4, 1.5), (-3, -1), (0.7, 1.5))]
    model.append(random.uniform(0.1, 0.7) * predicts)
    design = {**tested(random), **patients.population_with_covariate(model), "estimand": "logOR"}
    return {**design, "model": model} | ({"adjusted_effect": model[3]} if predicts else {})


def goals(random: Random) -> Design:
    design = tested(random)
    se, sp, p = (design[name] for name in ("se", "sp", "prevalence"))
    odds = {"se": se / (1 - se), "sp": sp / (1 - sp)}
    odds |= {"ppv": p / (1 - p) * se / (1 - sp), "npv": (1 - p) / p * sp / (1 - se)}
    for name in random.choice(["se", "sp", "se sp", "ppv", "npv", "ppv npv"]).split():
        design[f"{name}_goal"] = 1 / (1 + random.uniform(1.4, 3) / odds[name])
    return design


def paired(random: Random) -> Design:
    design = tested(random) | {"correlation": random.choice([0, 0.3])}
    design["prevalence"] = log_uniform(random, 0.1, 0.5)
    for name in random.choice(["se", "sp", "se sp"]).split():
        design[f"{name}_old"] = 1 / (1 + random.uniform(1.8, 4) * (1 / design[name] - 1))
    return design


def width(random: Random, measures: list[str], low: float, high: float) -> Design:
    return rates(random) | {
        "measure": str(random.choice(measures)),
        "half_width": log_uniform(random, low, high),
        "target": random.choice([0.8, 0.5, 0.9]),
    }


def rate_width(random: Random) -> Design:
    interval = str(random.choice(["wilson", "exact"]))
    return width(random, ["se", "sp", "ppv", "npv"], 0.02, 0.15) | {"interval": interval}


def ratio_width(random: Random) -> Design:
    return width(random, ["lr_positive", "lr_negative"], 0.15, 0.6)


def area_width(random: Random) -> Design:
    curve = {"auc": random.uniform(0.6, 0.95), "sd_ratio": log_uniform(random, 0.5, 2)}
    design = width(random, ["auc"], 0.04, 0.1)
    return {name: value for name, value in design.items() if name not in ("se", "sp")} | curve


def optimum(random: Random) -> Design:
    design = {
        name: value for name, value in wald(random).items() if name not in ("se", "sp", "null")
    }
    objective = str(random.choice(["efficiency", "n_final", "n_verified"]))
    return {**design, "auc": random.uniform(0.65, 0.9), "objective": objective}


class Kind(NamedTuple):
    function: Callable[..., Any]
    draw: Callable[[Random], Design]
    simulate: Callable[..., np.ndarray]
    by_patient: bool = False


# fmt: off
KINDS = {
    "cohort": Kind(sj.design, any_test, patients.association),
    "optimum": Kind(sj.optimize, optimum, patients.association),
    "nested": Kind(sj.design, lambda r: any_test(r) | sampled(r, "nested"), patients.association),
    "case-control": Kind(sj.design, lambda r: any_test(r) | sampled(r, "case_control"),
        patients.association),
    "censored": Kind(sj.design, lambda r: wald(r) | {"censoring": r.uniform(0.02, 0.4)},
        patients.censored, True),
    "censored, screening": Kind(sj.design, screening, patients.censored, True),
    "clusters": Kind(sj.design, lambda r: wald(r) | clustered(r), patients.association),
    "few true positives, clusters": Kind(sj.design,
        lambda r: few_true_positives(r) | clustered(r), patients.association),
    "case-control, clusters": Kind(sj.design,
        lambda r: wald(r) | sampled(r, "case_control") | clustered(r), patients.association),
    "a covariate of the test alone": Kind(sj.design, lambda r: covariate(r, predicts=False),
        patients.adjusted, True),
    "an adjusted effect": Kind(sj.design, lambda r: covariate(r, predicts=True),
        patients.adjusted, True),
    "goals": Kind(sj.goals, goals, patients.goals),
    "goals, case-control": Kind(sj.goals, lambda r: goals(r) | sampled(r, "case_control"),
        patients.goals),
    "goals, clusters": Kind(sj.goals, lambda r: goals(r) | clustered(r), patients.goals),
    "goals, case-control, clusters": Kind(sj.goals,
        lambda r: goals(r) | sampled(r, "case_control") | clustered(r), patients.goals),
    "two tests": Kind(sj.compare, paired, patients.paired, True),
    "precision of a rate": Kind(sj.precision, rate_width, patients.precision),
    "precision, clusters": Kind(sj.precision, lambda r: rate_width(r) | clustered(r),
        patients.precision),
    "precision of a ratio": Kind(sj.precision, ratio_width, patients.precision),
    "precision of a ratio, clusters": Kind(sj.precision,
        lambda r: ratio_width(r) | clustered(r), patients.precision),
    "precision of an AUC": Kind(sj.precision, area_width, patients.precision, True),
}
# fmt: on


def check(name: str, random: Random) -> Design:
    kind, n = KINDS[name], np.nan
    while not n > 0:  # a design may have no verified size
        design = kind.draw(random)
        names = ["n_verified", "verified_by", *["se", "sp"] * ("objective" in design)]
        inputs = {k: v for k, v in design.items() if k not in ("model", "cluster_size")}
        found = kind.function(**inputs, variables=names)
        n = float(found.n_verified)
    design |= {rate: float(found[rate]) for rate in names[2:]}
    sizes = [int(n)]
    if kind.function in (sj.goals, sj.precision) and not kind.by_patient:
        sizes.append(int(n * random.uniform(1, 1.1)) + 1)
    count = int(np.clip(MOST_PATIENTS_DRAWN / n, 2000, TABLES)) if kind.by_patient else TABLES
    power = min(kind.simulate(random, design, size, count).mean() for size in sizes)
    target = design.get("power", design.get("target"))
    errors = (power - target) / np.sqrt(target * (1 - target) / count)
    if errors < -TOLERANCE:
        shown = ", ".join(f"{key} {value}" for key, value in design.items())
        print(f"Short: {name}, {n:.0f} patients, {power:.3f} for {target}: {shown}", flush=True)
    return {"kind": name, "points": 100 * (power - target), "errors": errors}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=500)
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
