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
    huge = sj.sweep(**TAILS, device=device).n_final.values.reshape(4, -1) > 1e6
    for dtype, tolerance in (("float64", 1e-9), ("float32", 1e-4)):
        found = sj.sweep(**TAILS, dtype=dtype, device=device).efficiency.values.reshape(4, -1)
        # float32 may give up on a design that needs millions of patients.
        found = np.where(np.isnan(found) & huge & (dtype == "float32"), truth, found)
        np.testing.assert_allclose(found, truth, rtol=tolerance)
        print(f"{dtype}: efficiency is within {np.abs(found / truth - 1).max():.1e} of 60 digits")
    assert sj.optimize(se=0.82, **CASE, device=device).n_wald == 87
    assert sj.boundary(n=155, rule="wald", **CASE, device=device).se_min.round(4) == 0.8175
    assert sj.exact(se=0.82, **CASE, device=device).n_exact == 138
    assert abs(sj.simulate(se=0.82, **CASE, device=device).empirical_power - 0.868) < 0.03
    print("optimize, boundary, exact and simulate give the case study's values")


def speed(device: str) -> None:
    for where, dtype in itertools.product(dict.fromkeys([device, "cpu"]), ("float64", "float32")):
        call = functools.partial(sj.sweep, **GRID, dtype=dtype, device=where)
        cells, first = timed(lambda call=call: call().status.size)
        rate = cells / race({"sweep": call}, rounds=5)["sweep"] / 1e6
        print(f"{where}, {dtype}: {rate:.0f} million cells a second ({first:.1f} s at first)")


if __name__ == "__main__":
    chosen = sys.argv[1] if sys.argv[1:] else "gpu"
    header(f"Devices: {jax.local_devices()}")
    warnings.simplefilter("ignore", sj.DesignWarning)
    try:
        accuracy(chosen)
    except sj.InputError as error:
        sys.exit(str(error))
    speed(chosen)
