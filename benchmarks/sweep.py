"""The whole in-memory `sweep` of the formula beside NumPy, Numba and C, and on awkward shapes.

Every contender allocates its own output: efficiency, final size and status, in float64.
"""

import ctypes
import functools
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from formulas import ESTIMANDS, Z2, numba_sweep, numpy_sweep, outputs
from scipy.special import ndtri
from timing import header, race, timed, verdict

import seds_jax as sj

SPANS = {"auc": (0.6, 0.95), "threshold": (-1, 3), "se": (0.05, 0.99), "prevalence": (0.01, 0.5)}
POINTS = 32 * 256 * 512


def axes(**lengths: int) -> dict[str, Any]:
    return {name: np.linspace(*SPANS[name], length) for name, length in lengths.items()}


formula_sweep = functools.partial(sj.sweep, variables=("efficiency", "n_final"))
GRID = axes(auc=32, threshold=256, prevalence=512)


def build_c(folder: str) -> Callable[..., tuple[np.ndarray, ...]]:
    flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp", "-fPIC"]
    source = Path(__file__).with_name("sweep.c")
    subprocess.run(["gcc", *flags, "-c", source, "-o", f"{folder}/sweep.o"], check=True)
    # Linked without -ffast-math, which would change this whole process's rounding mode.
    link = ["-shared", "-fopenmp", f"{folder}/sweep.o", "-o", f"{folder}/sweep.so", "-lmvec", "-lm"]
    subprocess.run(["gcc", *link], check=True)
    library = ctypes.CDLL(f"{folder}/sweep.so")

    def c_sweep(auc: np.ndarray, threshold: np.ndarray, prevalence: np.ndarray) -> Any:
        out, given = (
            outputs(auc, threshold, prevalence),
            (2**0.5 * ndtri(auc), threshold, prevalence),
        )
        sizes = (ctypes.c_long(axis.size) for axis in given)
        library.sweep(*sizes, ctypes.c_double(Z2), *(array.ctypes for array in (*given, *out)))
        return out

    return c_sweep


def against_peers() -> None:
    with tempfile.TemporaryDirectory() as folder:
        peers = {"NumPy": numpy_sweep, "Numba": numba_sweep, "C": build_c(folder)}
    ours, first = timed(lambda: formula_sweep(**GRID))
    for peer in peers.values():
        plain, final, status = peer(**GRID)
        np.testing.assert_allclose(plain, ours.efficiency, rtol=1e-9)
        np.testing.assert_allclose(final, ours.n_final, rtol=1e-9, atol=1)
        assert (final != ours.n_final).mean() < 1e-6 and (status == ours.status).all()
    calls = {
        name: functools.partial(peer, **GRID)
        for name, peer in {"seds_jax": formula_sweep, **peers}.items()
    }
    seconds = race(calls, rounds=15)
    for name, each in seconds.items():
        print(f"{name:10}{4 * POINTS / each / 1e6:7.1f} million cells a second")
    print(f"The first call, which compiles, took {first:.1f} s")
    for name, target in (("C", 1), ("Numba", 2.5), ("NumPy", 12)):
        verdict(f"speed over {name}", seconds[name] / seconds["seds_jax"], at_least=target)


def awkward_shapes() -> None:
    fixed = {"auc": 0.8, "threshold": 1.0, "prevalence": 0.1}
    shapes = {
        "32 x 256 x 512": GRID,
        **{f"one long {name} axis": {**fixed, **axes(**{name: POINTS})} for name in fixed},
        "prime lengths": axes(auc=31, threshold=257, prevalence=521),
        "a short last axis": axes(auc=1024, threshold=2048, prevalence=2),
        "Se for threshold": axes(auc=32, se=256, prevalence=512),
        **{
            f"{e} alone": {**axes(auc=128, threshold=256, prevalence=512), "estimand": e}
            for e in ESTIMANDS
        },
        "float32": {**GRID, "dtype": "float32"},
    }
    calls = {name: functools.partial(formula_sweep, **inputs) for name, inputs in shapes.items()}
    cells = {name: call().status.size for name, call in calls.items()}
    rates = {name: cells[name] / each / 1e6 for name, each in race(calls, rounds=9).items()}
    for name, rate in rates.items():
        verdict(
            f"{name}, {rate:.0f} million a second; slowdown",
            rates["32 x 256 x 512"] / rate,
            at_most=2,
        )


if __name__ == "__main__":
    header("In-memory sweep", cache=False)
    against_peers()
    awkward_shapes()
