"""Exact power beside NumPy enumeration, and Cox replicates beside statsmodels and lifelines."""

import resource
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulas import efficiency
from lifelines import CoxPHFitter
from scipy.special import gammaln, ndtri
from statsmodels.duration.hazard_regression import PHReg
from timing import header, race, timed, verdict

import seds_jax as sj

N, PREVALENCE, RATES = 155, 0.072, np.linspace(0.55, 0.95, 50)
LOG_FACTORIAL = gammaln(np.arange(N + 1) + 1)
WALD: dict[str, Any] = {"estimand": "logHR", "analysis": "wald"}
LEVEL = np.log(6e10)


def likely(trials: int, p: float) -> tuple[np.ndarray, np.ndarray]:
    """The counts that the package's truncation keeps, and their probabilities."""
    spread = 2 * LEVEL * trials * p * (1 - p)
    below, above = (LEVEL * s / 3 + np.sqrt((LEVEL * s / 3) ** 2 + spread) for s in (p, 1 - p))
    k = np.arange(
        max(int(np.ceil(trials * p - below)), 0), min(int(trials * p + above), trials) + 1
    )
    ways = LOG_FACTORIAL[trials] - LOG_FACTORIAL[k] - LOG_FACTORIAL[trials - k]
    return k, np.exp(ways + k * np.log(p) + (trials - k) * np.log1p(-p))


def numpy_power(se: float, sp: float, prevalence: float = PREVALENCE, n: int = N) -> float:
    total = 0.0
    for events, weight in zip(*likely(n, prevalence), strict=True):
        (tp, rows), (fp, columns) = likely(events, se), likely(n - events, 1 - sp)
        a, b, c, d = tp[:, None], fp, events - tp[:, None], n - events - fp
        extra = 0.25 * ((np.minimum(a, c) <= 1) | (np.minimum(b, d) <= 1))
        a, b, c, d = a + extra, b + extra, c + extra, d + extra
        z2 = efficiency(3, a, b, c, d, 0, a + b, c + d, 0)
        has_margins = (tp[:, None] + fp > 0) & (tp[:, None] + fp < n) & (0 < events < n)
        total += weight * (rows @ ((z2 > ndtri(0.975) ** 2) & has_margins) @ columns)
    return total


def numpy_surface() -> np.ndarray:
    def both(se: float, sp: float) -> tuple[float, float]:
        tau = PREVALENCE * se + (1 - PREVALENCE) * (1 - sp)
        return numpy_power(se, sp), numpy_power(tau, 1 - tau)

    return np.array([[both(se, sp) for sp in RATES] for se in RATES])


def exact() -> None:
    def largest() -> Any:
        return sj.exact(se=0.52, sp=0.52, prevalence=0.5, n=5000, **WALD)

    def ours() -> Any:
        return sj.exact(se=RATES, sp=RATES, prevalence=PREVALENCE, n=N, **WALD)

    first, again = timed(largest)[1], timed(largest)[1]
    print(f"The widest design at n = 5,000: {again:.1f} s ({first:.1f} s with compiling)")
    verdict("peak GiB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, at_most=1)
    found = ours()
    np.testing.assert_allclose(
        np.stack([found.exact_power, found.type1_error], -1), numpy_surface(), atol=1e-9
    )
    seconds = race({"ours": ours, "NumPy": numpy_surface}, rounds=3)
    print(f"50 x 50 at n = 155: {seconds['ours']:.2f} s, NumPy {seconds['NumPy']:.1f} s")
    verdict("speed over NumPy", seconds["NumPy"] / seconds["ours"], at_least=20)


def by_statsmodels(time: np.ndarray, event: np.ndarray, group: np.ndarray) -> float:
    return float(PHReg(time, group[:, None], event).fit().params[0])


def by_lifelines(time: np.ndarray, event: np.ndarray, group: np.ndarray) -> float:
    data = pd.DataFrame({"time": time, "event": event, "group": group})
    return float(CoxPHFitter().fit(data, "time", "event").params_.iloc[0])


def cox() -> None:
    case: dict[str, Any] = {"se": 0.82, "sp": 0.68, "prevalence": PREVALENCE, "estimand": "logHR"}
    design = {
        name: float(v)
        for name, v in sj.design(**case, variables=["tau", "p1", "p0", "effect"]).items()
    }
    counts = {"ours": 50_000, "statsmodels": 600, "lifelines": 100}

    def loop(fit: Callable[..., float], count: int) -> np.ndarray:
        """Studies with no finite estimate are skipped, which only helps the loop."""
        random, estimates = np.random.default_rng(0), []
        for _ in range(count):
            group = random.random(N) < design["tau"]
            time = random.exponential(size=N) / -np.log1p(
                -np.where(group, design["p1"], design["p0"])
            )
            if (time[group] < 1).any() and (time[~group] < 1).any():
                estimates.append(fit(np.minimum(time, 1), time < 1, group.astype(float)))
        return np.array(estimates)

    calls: dict[str, Any] = {
        "ours": lambda: sj.simulate(**case, n=N, analysis="cox", replicates=counts["ours"]),
        "statsmodels": lambda: loop(by_statsmodels, counts["statsmodels"]),
        "lifelines": lambda: loop(by_lifelines, counts["lifelines"]),
    }
    mean = (1 + float(calls["ours"]().relative_bias)) * design["effect"]
    for name in ("statsmodels", "lifelines"):
        estimates = calls[name]()
        assert abs(estimates.mean() - mean) < 4 * estimates.std() / estimates.size**0.5
    rates = {name: counts[name] / each for name, each in race(calls, rounds=3).items()}
    print(
        "Cox replicates a second at n = 155:", ", ".join(f"{n} {r:,.0f}" for n, r in rates.items())
    )
    verdict(
        "speed over the faster loop",
        rates["ours"] / max(rates["statsmodels"], rates["lifelines"]),
        at_least=50,
    )


if __name__ == "__main__":
    header("Exact power and simulation, logHR", cache=False)
    warnings.filterwarnings("ignore", module="lifelines")
    exact()
    cox()
