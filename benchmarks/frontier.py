"""1,000 points of a frontier, beside a SciPy loop over the same refined size.

Each is the most net benefit within a budget. The loop calls the size compiled. For each budget it
finds the best threshold; and if that is too costly, scans for one that is not, and finds the root.
"""

import warnings
from typing import Any

import jax
import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri
from timing import header, race, timed, verdict

import seds_jax as sj
from seds_jax import core

AUC, PREVALENCE, RISK = 0.65, 0.02, 0.05
BUDGETS = np.arange(2300, 6300, 4)
MEAN = 2**0.5 * ndtri(AUC)
NODES = np.linspace(MEAN - ndtri(0.999), ndtri(0.999), 64)


@jax.jit
def size(threshold: Any) -> Any:
    return core.refined_size(core.LOG_HR, core.strata(core.binormal(AUC, threshold), PREVALENCE))


def benefit(threshold: Any) -> Any:
    false_positives = (1 - PREVALENCE) * ndtr(-threshold)
    return PREVALENCE * ndtr(MEAN - threshold) - false_positives * RISK / (1 - RISK)


def by_scipy(budget: float) -> float:
    best = optimize.minimize_scalar(lambda x: -benefit(x), bounds=NODES[[0, -1]]).x
    if size(best) <= budget:
        return benefit(best)
    affordable = NODES[np.asarray(size(NODES)) <= budget]
    near = affordable[benefit(affordable).argmax()]
    far = near + np.sign(best - near) * (NODES[1] - NODES[0])
    return benefit(optimize.brentq(lambda x: float(size(x)) - budget, near, far, xtol=1e-5))


def ours(rule: str) -> Any:
    return sj.optimize(
        auc=AUC,
        prevalence=PREVALENCE,
        estimand="logHR",
        objective="net_benefit",
        risk_threshold=RISK,
        max_enrol=BUDGETS,
        rule=rule,
        variables=["threshold", "net_benefit"],
    )


if __name__ == "__main__":
    header("A frontier of 1,000 budgets, logHR", cache=False)
    warnings.simplefilter("ignore", sj.DesignWarning)
    jax.config.update("jax_enable_x64", True)
    calls = {
        "refined": lambda: ours("refined"),
        "verified": lambda: ours("exact"),
        "SciPy": lambda: [by_scipy(budget) for budget in BUDGETS],
    }
    found, first = zip(*map(timed, calls.values()), strict=True)
    assert (found[0].status == 4).all(), "a budget does not bind"
    # Sizes are whole, so the two agree if they are within one patient's worth of benefit.
    gaps = np.abs(found[0].net_benefit - found[2])
    assert (gaps[1:] <= np.maximum(np.diff(found[2]) / np.diff(BUDGETS), 1e-8) * 1.1).mean() > 0.99
    assert gaps.max() < 2e-5
    for _ in range(30):  # a program starts in NumPy, and is compiled once it has been used enough
        calls["refined"]()
    seconds = race(calls, rounds=5)
    for name, at_first in zip(calls, first, strict=True):
        print(f"{name}: {seconds[name]:.3f} s; a first call, {at_first:.1f} s")
    verdict("speed over SciPy", seconds["SciPy"] / seconds["refined"], at_least=100)
