"""Random designs of every study and option, each with the function that simulates its patients."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import seds_jax as sj

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import patients

Design = dict[str, Any]
Random = np.random.Generator
TOLERANCE = 3.3  # Monte Carlo errors, which chance exceeds once in 2,000
WILSON = {"interval": "wilson"}
MOST_STUDIES, LEAST_STUDIES, MOST_PATIENTS = 40_000, 2000, 2e7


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


def association(random: Random) -> Design:
    design = {**tested(random), "estimand": str(random.choice(["RD", "logRR", "logOR", "logHR"]))}
    effect = patients.contrast_of_rates(
        *(design[n] for n in ("estimand", "se", "sp", "prevalence"))
    )
    return {**design, "null": random.choice([0, 0, 0.3]) * effect}


def any_test(random: Random) -> Design:
    """Half of them leave the analysis to the default."""
    analysis = random.choice(["default", "default", "default", "wald", "score", "fisher"]).item()
    if analysis == "default":
        return association(random)
    return (
        association(random) | {"analysis": analysis} | ({} if analysis == "wald" else {"null": 0})
    )


def sampled(random: Random, sampling: str) -> Design:
    return {"sampling": sampling, "controls_per_case": random.choice([0.5, 1, 2, 4])}


def clustered(random: Random) -> Design:
    """In a third of them the number of sites is left out."""
    design = {"design_effect": log_uniform(random, 1.02, 3)}
    if random.random() < 2 / 3:
        design["clusters"] = round(log_uniform(random, 5, 60))
    return design


def scheduled(random: Random) -> Design:
    """Some patients are censored before the horizon, and some reach it."""
    accrual = {"accrual_time": random.uniform(24, 48), "accrual_rate": random.uniform(3, 30)}
    return {
        **dict([list(accrual.items())[random.integers(2)]]),
        **{"horizon": 24, "follow_up": random.choice([6, 12, 18, 24])},
        **{"loss": random.choice([0, 0.1, 0.2]), "weibull_shape": random.choice([1, 1, 0.7, 1.5])},
    }


def few_true_positives(random: Random) -> Design:
    """Where the most efficient thresholds often lie, and whole counts matter most."""
    point = {"se": log_uniform(random, 0.06, 0.3), "sp": 1 - log_uniform(random, 0.002, 0.02)}
    return association(random) | point | {"prevalence": log_uniform(random, 0.01, 0.1), "null": 0}


def screening(random: Random) -> Design:
    """With many losses for each event."""
    rare = {"prevalence": log_uniform(random, 0.001, 0.005), "censoring": random.uniform(0.2, 0.5)}
    return association(random) | rare | {"null": 0}


def covariate(random: Random) -> Design:
    model = [random.uniform(*ends) for ends in ((-1.5, 0.5), (0.4, 1.5), (-3, -1), (0.7, 1.5))]
    model.append(random.uniform(0.1, 0.7) * random.integers(2))
    design = {**tested(random), **patients.population_with_covariate(model), "estimand": "logOR"}
    return {**design, "model": model, "adjusted_effect": model[3]}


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


def non_inferior(random: Random) -> Design:
    design = tested(random) | {"correlation": random.choice([0, 0.3])}
    design["prevalence"] = log_uniform(random, 0.1, 0.5)
    name = random.choice(["se", "sp"])
    margin = log_uniform(random, 0.08, 0.6) * design[name]
    return design | {f"{name}_old": design[name], f"{name}_margin": margin}


def areas(random: Random) -> Design:
    """With a great difference, so that there are few cases."""
    design = {name: value for name, value in tested(random).items() if name not in ("se", "sp")}
    old = random.uniform(0.55, 0.8)
    design |= {"auc_old": old, "auc": old + random.uniform(0.4, 0.8) * (1 - old)}
    design["prevalence"] = log_uniform(random, 0.05, 0.5)
    return design | {"correlation": random.choice([0, 0.3, 0.6])}


def timed(random: Random) -> Design:
    ratio = log_uniform(random, 1.5, 10)
    design = patients.rates_of(random.uniform(0.05, 0.8), random.uniform(0.03, 0.3), ratio)
    accrual = {"accrual_time": random.uniform(6, 36), "accrual_rate": random.uniform(3, 30)}
    return {
        **design,
        **dict([list(accrual.items())[random.integers(2)]]),
        **{"horizon": 24, "follow_up": random.choice([0, 6, 12, 24])},
        **({"max_follow_up": 24} if random.random() < 0.2 else {}),
        **{"loss": random.choice([0, 0.1, 0.2]), "weibull_shape": random.choice([1, 1, 0.7, 1.5])},
        **{"power": random.choice([0.8, 0.9]), "sides": random.choice([2, 2, 1])},
        "null": random.choice([0, 0, 0, 0.2]) * np.log(ratio),
    }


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
        name: value
        for name, value in association(random).items()
        if name not in ("se", "sp", "null")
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
    "censored": Kind(sj.design, lambda r: association(r) | {"censoring": r.uniform(0.02, 0.4)},
        patients.censored, True),
    "censored, screening": Kind(sj.design, screening, patients.censored, True),
    "clusters": Kind(sj.design, lambda r: association(r) | clustered(r), patients.association),
    "few true positives, clusters": Kind(sj.design,
        lambda r: few_true_positives(r) | clustered(r), patients.association),
    "case-control, clusters": Kind(sj.design,
        lambda r: association(r) | sampled(r, "case_control") | clustered(r), patients.association),
    "a covariate": Kind(sj.design, covariate, patients.adjusted, True),
    "times to an event": Kind(sj.survival, timed, patients.survival, True),
    "goals": Kind(sj.goals, goals, patients.goals),
    "goals, censored": Kind(sj.goals, lambda r: goals(r) | {"censoring": r.uniform(0.02, 0.4)},
        patients.plan, True),
    "goals, on a schedule": Kind(sj.goals, lambda r: goals(r) | scheduled(r), patients.plan, True),
    "goals, Wilson": Kind(sj.goals, lambda r: goals(r) | WILSON, patients.goals),
    "goals, Wilson, clusters": Kind(sj.goals, lambda r: goals(r) | WILSON | clustered(r),
        patients.goals),
    "goals, nested": Kind(sj.goals, lambda r: goals(r) | sampled(r, "nested"), patients.goals),
    "goals, case-control": Kind(sj.goals, lambda r: goals(r) | sampled(r, "case_control"),
        patients.goals),
    "goals, clusters": Kind(sj.goals, lambda r: goals(r) | clustered(r), patients.goals),
    "goals, case-control, clusters": Kind(sj.goals,
        lambda r: goals(r) | sampled(r, "case_control") | clustered(r), patients.goals),
    "two tests": Kind(sj.compare, paired, patients.paired, True),
    "two tests, a margin": Kind(sj.compare, non_inferior, patients.paired, True),
    "two areas": Kind(sj.compare, areas, patients.paired_areas, True),
    "precision of a rate": Kind(sj.precision, rate_width, patients.precision),
    "precision, clusters": Kind(sj.precision, lambda r: rate_width(r) | clustered(r),
        patients.precision),
    "precision of a ratio": Kind(sj.precision, ratio_width, patients.precision),
    "precision of a ratio, clusters": Kind(sj.precision,
        lambda r: ratio_width(r) | clustered(r), patients.precision),
    "precision of an AUC": Kind(sj.precision, area_width, patients.precision, True),
}
# fmt: on


def sized_design(kind: Kind, random: Random, **changes: Any) -> tuple[Design, int]:
    """A design, with its rates and its analysis filled in, and its verified size."""
    while True:
        design = kind.draw(random) | changes
        rates = ["se", "sp"] if "objective" in design else []
        inputs = {k: v for k, v in design.items() if k != "model"}
        found = kind.function(**inputs, variables=["n_verified", *rates])
        if found.n_verified > 0:
            design |= {name: found[name].item() for name in (*rates, "analysis") if name in found}
            return design, int(found.n_verified)


def studies_to_simulate(kind: Kind, n: int) -> int:
    if kind.by_patient:
        return int(np.clip(MOST_PATIENTS / n, LEAST_STUDIES, MOST_STUDIES))
    return MOST_STUDIES
