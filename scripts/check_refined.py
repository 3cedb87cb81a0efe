"""Checks the refined size and power against the sum over tables.

    python scripts/check_refined.py --designs 5000

It fails if under 98% of the default test's sizes are within 2 patients or 1% of the verified ones,
if one of them is 0.025 short of its power, or if the refined power is 0.001 off where it stands in
for the sum. The other tests and studies are shown on fewer designs.
"""

import argparse
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

import seds_jax as sj
from seds_jax import core
from seds_jax._arguments.choices import estimand_named
from seds_jax._engine.arrays import apply
from seds_jax._power.enumeration import Lines, power_curves
from seds_jax._power.table_sum.refined import least_cell_for_refined, refined_powers

BINORMAL: dict[str, Any] = {
    "auc": np.linspace(0.6, 0.95, 8),
    "threshold": np.linspace(-1, 3, 101),
    "prevalence": np.linspace(0.01, 0.5, 50),
}
# What is changed, and how many times fewer designs it gets, since its sums are slower.
OTHERS: dict[str, tuple[dict[str, Any], int]] = {
    "fisher": ({"analysis": "fisher", "estimand": "logHR"}, 2),
    "score": ({"analysis": "score", "estimand": "logHR"}, 2),
    "wald": ({"analysis": "wald"}, 5),
    "a null ratio of 1.2": ({"null_ratio": 1.2, "estimand": "logRR"}, 10),
    "case-control": ({"sampling": "case_control", "estimand": "logOR"}, 10),
    "nested": ({"sampling": "nested", "controls_per_case": 2, "estimand": "logOR"}, 20),
}
TESTS = [
    *((analysis, e.name) for analysis in ("wald", "r_star") for e in core.estimands.BUILT_IN),
    *((analysis, "RD") for analysis in ("score", "fisher", "mid_p")),
]


class Agreement(NamedTuple):
    cells: int
    close: float  # the share within 2 patients or 1% of the verified size
    shortfall: float  # the most by which the true power at a refined size is under its target

    def __str__(self) -> str:
        return f"{self.cells:,} cells, {self.close:.2%} close, at most {self.shortfall:.4f} short"


def wide_designs(count: int, seed: int) -> dict[str, xr.DataArray]:
    """Se from 0.1 to 0.99; 1 - Sp from 0.001 and prevalence from 0.003, both log-uniform."""
    random, drawn = np.random.default_rng(seed), 3 * count
    designs = {
        "se": random.uniform(0.1, 0.99, drawn),
        "sp": 1 - np.exp(random.uniform(np.log(0.001), np.log(0.7), drawn)),
        "prevalence": np.exp(random.uniform(np.log(0.003), np.log(0.8), drawn)),
        "alpha": random.choice([0.001, 0.01, 0.05, 0.05, 0.1], drawn),
        "power": random.choice([0.8, 0.8, 0.9, 0.95], drawn),
        "sides": random.choice([1, 2, 2], drawn),
    }
    kept = np.flatnonzero(designs["se"] + designs["sp"] > 1.02)[:count]
    return {name: xr.DataArray(values[kept], dims="row") for name, values in designs.items()}


def agreement(**inputs: Any) -> Agreement:
    """Over the cells that the sum reaches."""
    found = sj.sweep(**inputs, variables=["n_refined", "n_verified"])
    has_both = found.n_verified.notnull() & (found.n_refined <= 1e6)
    n = found.n_refined.where(has_both, 1).reset_coords(drop=True)
    power = sj.sweep(**inputs, n=n, variables="exact_power").exact_power
    is_close = abs(found.n_refined - found.n_verified) <= np.maximum(2, 0.01 * found.n_verified)
    shortfall = (found.power - power).where(has_both).max()
    return Agreement(int(has_both.sum()), float(is_close.sum() / has_both.sum()), float(shortfall))


def stand_in_errors(analysis: str, name: str, count: int, seed: int = 0) -> np.ndarray:
    """In the power, past 20,000 patients, at the thinnest cells for which no sum is made.

    Half of the designs have a margin such as 1/2, where a lattice of counts shows most.
    """
    random, estimand = np.random.default_rng(seed), estimand_named(name)
    critical = -ndtri(random.choice([0.2, 0.05, 0.05, 1e-3, 1e-6], count) / 2)
    least = least_cell_for_refined(critical)
    n = np.floor(np.exp(random.uniform(np.log(2e4), np.log(1e6), count)))
    anywhere = np.exp(random.uniform(np.log(least / n) / 2, np.log(0.5)))
    wide = np.where(random.random(count) < 0.5, random.choice([1 / 2, 1 / 3], count), anywhere)
    margins = random.permuted([wide, least / n / wide], axis=0)
    p, tau = np.where(random.random((2, count)) < 0.3, 1 - margins, margins)
    error = np.sqrt(p * (1 - p) * tau * (1 - tau) / n)
    # A third of the tests that take one have a null well away from no effect.
    has_null = (random.random(count) < 1 / 3) & (analysis in ("wald", "r_star"))
    at_null = has_null * 0.5 * np.minimum(p * (1 - tau), tau * (1 - p))

    def cells_at(determinant: np.ndarray) -> np.ndarray:
        tp = p * tau + determinant
        return np.array([tp, tau - tp, p - tp, 1 - p - tau + tp])

    (null,) = apply(
        lambda cells, determinant: [estimand.effect(core.table.from_cells(*cells, determinant))],
        cells_at(at_null),
        at_null,
    )
    cells = cells_at(at_null + error * (critical + random.normal(0.3, 1, count)))
    test = np.array([critical, np.full(count, 2), null * has_null])
    summed = power_curves(Lines.of(analysis, estimand, cells, test, n), n, 1, 1e-6)
    return np.abs(
        refined_powers(analysis, estimand, cells, test, n[:, None]).either - summed.either
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=5000)
    count = parser.parse_args().designs
    warnings.simplefilter("ignore", sj.DesignWarning)
    has_failed = False
    for label, grid in {"binormal": BINORMAL, "wide": wide_designs(count, 0)}.items():
        print(f"{label}: {(default := agreement(**grid))}", flush=True)
        has_failed |= default.close < 0.98 or default.shortfall >= 0.025
    for seed, (label, (changes, fewer)) in enumerate(OTHERS.items(), 1):
        print(f"{label}: {agreement(**wide_designs(count // fewer, seed), **changes)}", flush=True)
    for seed, (analysis, name) in enumerate(TESTS):
        worst = stand_in_errors(analysis, name, max(count // 200, 1), seed).max()
        print(f"past 20,000 patients, {analysis} {name}: at most {worst:.5f} off", flush=True)
        has_failed |= worst >= 0.001
    sys.exit(bool(has_failed))
