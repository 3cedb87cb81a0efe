"""10,000 optima and 10,000 boundaries beside SciPy loops that reach the same answers.

Both problems have several peaks or roots, so each loop needs a coarse scan before its solver.
"""

import functools
import math
import warnings
from typing import Any

import jax
import numpy as np
from formulas import efficiency, roc, sized, table
from scipy import optimize
from scipy.special import expit, logit, ndtr, ndtri
from timing import header, race, timed, verdict

import seds_jax as sj

HAZARD = 3
RATES, PREVALENCES = np.linspace(0.55, 0.99, 100), np.geomspace(0.002, 0.9, 100)
N = 600


def peak(fn: Any, nodes: np.ndarray, index: int) -> tuple[float, float]:
    bounds = nodes[max(index - 1, 0)], nodes[min(index + 1, nodes.size - 1)]
    found = optimize.minimize_scalar(lambda x: -fn(x), bounds=bounds, options={"xatol": 1e-7})
    return max((-found.fun, found.x), (fn(nodes[index]), nodes[index]))


def scipy_optimum(auc: float, prevalence: float) -> float:
    def merit(threshold: Any) -> Any:
        *rates, odds = roc(auc, threshold)
        return efficiency(HAZARD, *table(*rates, prevalence), odds)

    reach = ndtri(0.999)
    nodes = np.linspace(2**0.5 * ndtri(auc) - reach, reach, 64)
    values = np.pad(merit(nodes), 1)
    peaks = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    return max(peak(merit, nodes, index) for index in peaks)[0]


def scipy_boundary(sp: float, prevalence: float) -> tuple[float, ...]:
    """The first interval's ends, and the best efficiency, which gives the best power."""

    def cells(x: Any) -> Any:
        return table(expit(x), expit(-x), sp, 1 - sp, prevalence)

    def plain(x: Any) -> Any:
        return efficiency(HAZARD, *cells(x), 0)

    def margin(x: Any) -> Any:
        return N - sized(HAZARD, cells(x), 0, 0)[1]

    nodes = np.linspace(1e-6 - logit(sp), logit(0.999), 128)
    best, margins = peak(plain, nodes, plain(nodes).argmax())[0], margin(nodes)
    if 10 / prevalence > N:
        return np.nan, np.nan, best
    if (top := margins.argmax()) and margins[top] < 0:
        margins[top], nodes[top] = peak(margin, nodes, top)
    edges = np.flatnonzero(np.diff(margins >= 0))[:2]
    roots = [expit(optimize.brentq(margin, *nodes[i : i + 2], xtol=1e-11)) for i in edges]
    return *(([*roots, 0.999][:2]) if roots else (np.nan, np.nan)), best


def contest(name: str, ours: Any, one: Any, check: Any) -> None:
    def theirs() -> np.ndarray:
        return np.array([[one(rate, p) for p in PREVALENCES] for rate in RATES])

    result, first = timed(ours)
    check(result, theirs())
    seconds = race({"ours": ours, "theirs": theirs}, rounds=5)
    print(
        f"{name}: {seconds['ours']:.3f} s, SciPy {seconds['theirs']:.2f} s; "
        f"compiling {first - seconds['ours']:.1f} s"
    )
    verdict("speed over SciPy", seconds["theirs"] / seconds["ours"], at_least=30)


def true_boundaries() -> None:
    designs: dict[str, Any] = {"n": N, "sp": RATES, "prevalence": PREVALENCES, "estimand": "logHR"}
    calls = {
        rule: functools.partial(sj.boundary, **designs, rule=rule) for rule in ("refined", "exact")
    }
    first = {rule: timed(call)[1] for rule, call in calls.items()}
    for rule, seconds in race(calls, rounds=3).items():
        print(f"10,000 boundaries, {rule}: {seconds:.2f} s, first call {first[rule]:.1f} s")


def goals() -> None:
    """The loop is timed on every 101st design."""
    axes = {
        "se": np.linspace(0.75, 0.95, 100),
        "sp": np.linspace(0.65, 0.95, 100),
        "prevalence": PREVALENCES,
    }
    z = ndtri(0.975)

    def one(se: float, sp: float, p: float) -> float:
        terms = [
            (
                math.sqrt(share / (r * (1 - r))) * (r - goal),
                z * math.sqrt(goal * (1 - goal) / (r * (1 - r))),
            )
            for r, goal, share in ((se, 0.7, p), (sp, 0.6, 1 - p))
        ]
        (a, b), (c, d) = terms
        low, high = (max((b + q) / a, (d + q) / c) for q in (0.8416, 1.26))
        return optimize.brentq(lambda x: ndtr(a * x - b) * ndtr(c * x - d) - 0.8, low, high) ** 2

    calls = {
        "ours": lambda: sj.goals(**axes, se_goal=0.7, sp_goal=0.6, variables="n_goals").n_goals,
        "theirs": lambda: [one(*design) for design in designs],
    }
    designs = (
        np.stack(np.meshgrid(*axes.values(), indexing="ij"), -1).reshape(-1, 3)[::101].tolist()
    )
    np.testing.assert_array_equal(calls["ours"]().values.ravel()[::101], np.ceil(calls["theirs"]()))
    seconds = race(calls, rounds=9)
    print(f"1e6 goals: {seconds['ours']:.3f} s, SciPy {101 * seconds['theirs']:.1f} s")
    verdict("speed over SciPy", 101 * seconds["theirs"] / seconds["ours"], at_least=100)


def own_curve() -> None:
    """A share of the cases score N(2.5, 1), and everyone else N(0, 1)."""

    def shedding(threshold: Any, share: Any) -> tuple[Any, Any]:
        cdf = jax.scipy.special.ndtr
        return share * cdf(2.5 - threshold) + (1 - share) * cdf(-threshold), cdf(threshold)

    shared = {
        "prevalence": PREVALENCES,
        "estimand": "logHR",
        "variables": ["threshold", "efficiency"],
    }
    shares = np.linspace(0.2, 0.9, 100)
    calls = {
        "own": lambda: sj.optimize(roc=shedding, roc_inputs={"share": shares}, **shared),
        "binormal": lambda: sj.optimize(auc=RATES, **shared),
    }
    found, first = timed(calls["own"])
    scan = np.linspace(0, 3.09, 3091)
    rates = shares[-1] * ndtr(2.5 - scan) + (1 - shares[-1]) * ndtr(-scan), ndtr(scan)
    table = dict(zip(("cutoff", "se", "sp"), (scan, *rates), strict=True))
    scanned = sj.sweep(
        roc=table, prevalence=PREVALENCES, estimand="logHR", variables="efficiency"
    ).efficiency.max("cutoff")
    np.testing.assert_allclose(found.efficiency[-1], scanned, rtol=1e-6)
    calls["binormal"]()
    seconds = race(calls, rounds=15)
    print(f"10,000 optima on a user's curve: {seconds['own']:.3f} s, first call {first:.1f} s")
    verdict("time over the binormal curve's", seconds["own"] / seconds["binormal"], at_most=2)


if __name__ == "__main__":
    header("Optima and boundaries, logHR", cache=False)
    warnings.simplefilter("ignore", sj.DesignWarning)
    shared: dict[str, Any] = {"prevalence": PREVALENCES, "estimand": "logHR"}
    contest(
        "10,000 optima",
        lambda: sj.optimize(auc=RATES, **shared, variables=["threshold", "efficiency"]),
        scipy_optimum,
        lambda ours, theirs: np.testing.assert_allclose(ours.efficiency, theirs, rtol=1e-8),
    )
    contest(
        "10,000 boundaries by the formula",
        lambda: sj.boundary(n=N, sp=RATES, rule="final", **shared),
        scipy_boundary,
        lambda ours, theirs: np.testing.assert_allclose(
            np.stack([ours.se_min, ours.se_max], axis=-1), theirs[..., :2], atol=1e-8
        ),
    )
    true_boundaries()
    goals()
    own_curve()
