"""Checks the expansion against the sum, at the thinnest cells for which it stands in.

    python scripts/check_expansion.py --designs 100

It fails if a power is 0.001 or more off.
"""

import argparse
import sys

import numpy as np
from scipy.special import ndtri

from seds_jax import core
from seds_jax._api.choices import estimand_named
from seds_jax._engine.arrays import apply
from seds_jax._power.enumeration import Lines, power_curves
from seds_jax._power.expansion import expanded_powers, least_cell_for_expansion

TESTS = [
    *((analysis, e.name) for analysis in ("wald", "r_star") for e in core.estimands.BUILT_IN),
    *((analysis, "RD") for analysis in ("score", "fisher", "mid_p")),
]


def errors(analysis: str, name: str, count: int, seed: int = 0) -> np.ndarray:
    """Half of the designs have a margin such as 1/2, where a lattice of counts shows most."""
    random, estimand = np.random.default_rng(seed), estimand_named(name)
    critical = -ndtri(random.choice([0.2, 0.05, 0.05, 1e-3, 1e-6], count) / 2)
    least = least_cell_for_expansion(critical)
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
        expanded_powers(analysis, estimand, cells, test, n[:, None]).either - summed.either
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designs", type=int, default=100, help="for each test")
    count, worst = parser.parse_args().designs, 0.0
    for seed, (analysis, name) in enumerate(TESTS):
        found = errors(analysis, name, count, seed)
        worst = max(worst, found.max())
        print(f"{analysis} {name}: median {np.median(found):.5f}, greatest {found.max():.5f}")
    sys.exit(bool(worst >= 0.001))
