"""Checks accuracy and speed on your own device: python benchmarks/device.py [gpu|cpu]

It needs only the package and mpmath, and exits with an error if a value is wrong.
"""

import functools
import itertools
import sys
import warnings
from typing import Any

import jax
import mpmath as mp
import numpy as np
from timing import header, race, timed

import seds_jax as sj
from seds_jax._power import simulator

TAILS: dict[str, Any] = {
    "auc": [0.505, 0.8, 0.999],
    "threshold": [-7, 0, 2, 8],
    "prevalence": [1e-6, 0.1, 0.9],
}
GRID: dict[str, Any] = {
    "auc": np.linspace(0.6, 0.95, 64),
    "threshold": np.linspace(-1, 3, 512),
    "prevalence": np.linspace(0.01, 0.5, 512),
}
CASE: dict[str, Any] = {"sp": 0.68, "prevalence": 0.072, "estimand": "logHR"}
RATES, RISKS = np.linspace(0.6, 0.95, 128), np.geomspace(0.02, 0.5, 128)
HR, BEST = {"estimand": "logHR"}, ["efficiency", "n_final"]
REFINED = {name: values[::4] for name, values in GRID.items()} | {"auc": GRID["auc"][::16]}
SMOOTH = {"rule": "refined", **HR}  # the sum that would finish these is that of "verified sweep"
VERIFIED = {name: values[::16] for name, values in GRID.items()} | HR
TIMED = {"horizon": 24, "accrual_rate": 10, "variables": ["n_logrank"]}
PAIRED = {"se_old": 0.5, "sp_old": 0.55, "variables": ["n_paired"]}
SIMULATED = {"se": RATES[:32], "sp": 0.6, "prevalence": 0.2, "variables": ["n_verified"]}
FOLLOWED = {"horizon": 24, "accrual_time": 24, "follow_up": 12, "loss": 0.1}
AT_N = {**SIMULATED, "n": 200, "variables": ["empirical_power"]}
AREAS = {"auc": RATES[64:68], "prevalence": 0.3, "n": 200, "variables": ["empirical_power"]}
# The function, its inputs, and the relative tolerance. A search may stop anywhere on a flat peak.
KERNELS: dict[str, tuple[Any, dict[str, Any], float]] = {
    "refined sweep": (sj.sweep, REFINED, 1e-9),
    "formula sweep": (sj.sweep, {**GRID, "variables": BEST}, 1e-9),
    "the same, float32": (sj.sweep, {**GRID, "variables": BEST, "dtype": "float32"}, 1e-3),
    "design": (sj.design, {**CASE, "se": RATES, "sp": RATES, "prevalence": RISKS[::16]}, 1e-7),
    "optimize": (sj.optimize, {"auc": RATES, "prevalence": RISKS, "variables": BEST, **HR}, 1e-6),
    "joint optimum": (
        sj.optimize,
        {"auc": RATES, "prevalence_range": (0.05, 0.6), "variables": BEST, **HR},
        1e-6,
    ),
    "boundary": (sj.boundary, {"n": 600, "sp": RATES, "prevalence": RISKS[::4], **SMOOTH}, 1e-4),
    "least AUC": (sj.boundary, {"n": 600, "prevalence": RISKS[::4], **SMOOTH}, 1e-2),
    "envelope": (sj.envelope, {"se_range": (RATES[:64], 0.9), **CASE, **SMOOTH}, 1e-2),
    "exact": (sj.exact, {**CASE, "se": RATES[::2], "sp": RATES[::4], "n": 155}, 1e-8),
    "verified sweep": (sj.sweep, {**VERIFIED, "variables": ["n_verified", "exact_power"]}, 1e-8),
    "survival": (sj.survival, {"se": RATES, "sp": RATES, "prevalence": 0.2, **TIMED}, 1e-7),
    "compare": (sj.compare, {"se": RATES, "sp": RATES, "prevalence": 0.2, **PAIRED}, 1e-7),
    "simulate, Cox": (sj.simulate, {**CASE, "se": RATES[:16], "n": 155, "analysis": "cox"}, 1e-2),
}
SIMULATOR: dict[str, tuple[Any, dict[str, Any], float]] = {
    "verified survival": (sj.survival, {**SIMULATED, **FOLLOWED}, 1e-2),
    "censored power": (sj.design, {**AT_N, **HR, "censoring": 0.2}, 1e-2),
    "goals in sites": (sj.goals, {**AT_N, "sp_goal": 0.5, "clusters": 20}, 1e-2),
    "two areas": (sj.compare, {**AREAS, "auc_old": 0.7}, 1e-2),
    "width of an area": (sj.precision, {**AREAS, "measure": "auc", "half_width": 0.075}, 1e-2),
}


@mp.workdps(60)
def true_efficiencies(auc: float, threshold: float, prevalence: float) -> list[float]:
    p, se = mp.mpf(prevalence), mp.ncdf(2 * mp.erfinv(2 * mp.mpf(auc) - 1) - threshold)
    tau = p * se + (1 - p) * mp.ncdf(-threshold)
    strata = (p * se / tau, tau), (p * (1 - se) / (1 - tau), 1 - tau)
    links = (lambda r: r, mp.log, lambda r: mp.log(r / (1 - r)), lambda r: mp.log(-mp.log(1 - r)))
    return [
        float(
            (f(strata[0][0]) - f(strata[1][0])) ** 2
            / sum(mp.diff(f, r) ** 2 * r * (1 - r) / t for r, t in strata)
        )
        for f in links
    ]


def accuracy(device: str) -> None:
    truth = np.array([true_efficiencies(*point) for point in itertools.product(*TAILS.values())]).T
    huge = sj.sweep(**TAILS, variables=BEST, device=device).n_final.values.reshape(4, -1) > 1e6
    for dtype, tolerance in (("float64", 1e-9), ("float32", 1e-4)):
        swept = sj.sweep(**TAILS, variables=BEST, dtype=dtype, device=device)
        found = swept.efficiency.values.reshape(4, -1)
        # float32 may give up on a design that needs millions of patients.
        found = np.where(np.isnan(found) & huge & (dtype == "float32"), truth, found)
        np.testing.assert_allclose(found, truth, rtol=tolerance)
        print(f"{dtype}: efficiency is within {np.abs(found / truth - 1).max():.1e} of 60 digits")
    assert sj.optimize(se=0.82, **CASE, device=device).n_wald == 87
    assert sj.boundary(n=155, rule="wald", **CASE, device=device).se_min.round(4) == 0.8175
    assert sj.exact(se=0.82, **CASE, device=device).n_exact == 120
    short = {"se": 0.4, "sp": 0.82, "prevalence": 0.05, **HR}
    sizes = sj.sweep(**short, variables=["n_refined", "n_verified"], device=device)
    assert sizes.n_refined == sizes.n_verified == 681
    assert abs(sj.simulate(se=0.82, **CASE, device=device).empirical_power - 0.896) < 0.03
    print("optimize, boundary, exact and simulate give the case study's values")


def afresh(function: Any, **inputs: Any) -> Any:
    """The simulator would otherwise answer from what it has lately computed."""
    simulator.forget()
    return function(**inputs)


def speed(device: str) -> None:
    """Each kernel on the device and on the CPU: the same values, and the time of each."""
    print(f"{'Kernel':18}{'Cells':>12}{device:>10}{'cpu':>10}{'Speed-up':>10}{'First call':>12}")
    for name, (function, inputs, tolerance) in (KERNELS | SIMULATOR).items():
        calls = {
            where: functools.partial(afresh, function, **inputs, device=where)
            for where in (device, "cpu")
        }
        found, first = timed(calls[device])
        # A size may be a patient off, where rounding error crosses a whole number.
        for variable, truth in calls["cpu"]().items():
            slack = 1 if truth.attrs.get("units") == "patients" else 1e-9
            np.testing.assert_allclose(
                found[variable], truth, tolerance, slack, err_msg=f"{name}: {variable}"
            )
        seconds = race(calls, rounds=3)
        print(
            f"{name:18}{found.status.size:12,}{seconds[device]:9.3f}s{seconds['cpu']:9.3f}s"
            f"{seconds['cpu'] / seconds[device]:10.1f}{first:11.1f}s"
        )


if __name__ == "__main__":
    chosen = sys.argv[1] if sys.argv[1:] else "gpu"
    header(f"Devices: {jax.local_devices()}", cache=False)
    warnings.simplefilter("ignore", sj.DesignWarning)
    try:
        accuracy(chosen)
    except sj.InputError as error:
        sys.exit(str(error))
    speed(chosen)
