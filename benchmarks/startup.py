"""Whole processes, from Enter to exit, as multiples of importing JAX and xarray in the same run.

Each job runs with an empty cache, and again in a later process. Name some jobs to run only those.
"""

import compileall
import operator
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import header, race, timed, verdict

import seds_jax as sj

ROUNDS = 5
PILOT = Path(__file__).parents[1] / "scripts" / "examples" / "synthetic-pilot.csv"
CASE, CASE_FLAGS = "se=0.82, sp=0.68, prevalence=0.072", "--se 0.82 --sp 0.68 --prevalence 0.072"
SWEEPS = (
    "[sj.sweep(auc=np.linspace(0.6, 0.9, 2 + i), threshold=np.linspace(0, 2, 5 + 3 * i), "
    "prevalence=np.linspace(0.05, 0.5, 3 + i)) for i in range(12)][-1]"
)
BOX = "se_range=(0.7, 0.9), sp_range=(0.6, 0.8), prevalence_range=(0.05, 0.1)"
# Each is the call, or the command; what it must print; and the targets, at first and later.
JOBS = {
    "design": (f"sj.design({CASE}).n_final", "155", 1.7, 1.5),
    "12 sweeps": (f"{SWEEPS}.n_final", "2188", 3, 2),
    "optimize": ("sj.optimize(auc=0.84, prevalence=0.072).threshold", "1.6107", 3, 1.5),
    "boundary": ("sj.boundary(n=155, sp=0.68, prevalence=0.072).se_min", "0.7598", 3, 1.5),
    "exact": (f"sj.exact({CASE}).n_exact", "120", 3, 1.5),
    "envelope": (f"sj.envelope({BOX}).n_max", "508", 3, 1.5),
    "assurance": ("sj.assurance(tp=58, fn=13, fp=292, tn=618).n_assurance", "129", 3, 1.5),
    "least AUC": ("sj.boundary(n=155, prevalence=0.072).auc_min", "0.7936", 5, 1.5),
    "joint optimum": (
        "sj.optimize(auc=0.84, prevalence_range=(0.05, 0.6)).prevalence",
        "0.4561",
        5,
        1.5,
    ),
    "simulate": (f"sj.simulate({CASE}).empirical_power", "0.9135", 5, 1.5),
    "pilot": (f"sj.pilot({str(PILOT)!r}, score='marker', outcome='relapse').auc", "0.7", 5, 2),
    "goals": (f"sj.goals({CASE}, se_goal=0.7, sp_goal=0.6).n_verified", "1510", 3, 1.5),
    "precision": (f"sj.precision({CASE}).n_verified", "910", 1.7, 1.5),
    "compare": (f"sj.compare({CASE}, se_old=0.7).n_paired", "2784", 1.7, 1.5),
    "nested design": (
        f"sj.design({CASE}, sampling='nested', controls_per_case=3).n_wald",
        "178",
        1.7,
        1.5,
    ),
    "best goals": (
        "sj.optimize(auc=0.84, prevalence=0.072, objective='n_goals', "
        "se_goal=0.7, sp_goal=0.6).n_exact",
        "1144",
        3,
        1.5,
    ),
    "seds design": (f"design {CASE_FLAGS}", "0.896", 3, 1.5),
    "seds optimize": ("optimize --auc 0.84 --prevalence 0.072", "1.611", 3, 1.5),
    "seds pilot": (f"pilot {PILOT} --score marker --outcome relapse", "Recommended size", 5, 2),
}


def seconds(arguments: list[str], cache: str, expected: str = "") -> float:
    command, environment = (
        [sys.executable, "-Wignore", *arguments],
        {**os.environ, "SEDS_CACHE_DIR": cache},
    )
    done, taken = timed(
        lambda: subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    )
    assert expected in done.stdout, done.stdout
    return taken


def first_answers(names: list[str]) -> None:
    bare = ["-c", "import jax, xarray"]
    for name in names:
        job, expected, *targets = JOBS[name]
        arguments = ["-c", f"import numpy as np, seds_jax as sj; print({job}.values.tolist())"]
        arguments = ["-m", "seds_jax", *job.split()] if name.startswith("seds") else arguments
        rounds = []
        for _ in range(ROUNDS):
            with tempfile.TemporaryDirectory() as cache:
                empty, base = seconds(arguments, cache, expected), seconds(bare, cache)
                rounds.append((empty, seconds(arguments, cache, expected), base))
        *runs, bases = zip(*rounds, strict=True)
        base = statistics.median(bases)
        for when, taken, target in zip(("empty cache", "later"), runs, targets, strict=True):
            # Each against the import beside it, since a shared machine's speed drifts.
            ratios = sorted(map(operator.truediv, taken, bases))
            what = f"{name}, {when}, {statistics.median(taken):.1f} s"
            spread = f"{ratios[0]:.2f} to {ratios[-1]:.2f}"
            verdict(f"{what}, {spread}", statistics.median(ratios), at_most=target)
    verdict("seds --help", seconds(["-m", "seds_jax", "--help"], "") / base, at_most=0.25)


OTHER_SIZE = """
import importlib, sys, time, numpy as np
spans = {"auc": (0.6, 0.95), "threshold": (-1, 3), "prevalence": (0.01, 0.5)}
grid = {name: np.linspace(*spans[name], int(n)) for name, n in zip(spans, sys.argv[1].split())}
for home, name in (each.split(".") for each in sys.argv[2:]):
    sweep = getattr(importlib.import_module(home), name)
    own = {"variables": ("efficiency", "n_final")} if home == "seds_jax" else {}
    start = time.perf_counter()
    sweep(**grid, **own)
    print(time.perf_counter() - start)
"""


def other_sizes(first: str, *shapes: str) -> None:
    """The first call of a new process, once one large sweep has filled the cache.

    NumPy is timed in a new process too, and again after our call, whose allocator it then shares.
    """

    def calls(shape: str, *sweeps: str) -> list[float]:
        command = [sys.executable, "-c", OTHER_SIZE, shape, *sweeps]
        how = {"env": {**os.environ, "SEDS_CACHE_DIR": cache}, "cwd": Path(__file__).parent}
        return list(map(float, subprocess.check_output(command, **how).split()))

    own, peer = "seds_jax.sweep", "formulas.numpy_sweep"
    with tempfile.TemporaryDirectory() as cache:
        ours, numpy = *calls(first, own), *calls(first, peer)
        print(f"A first sweep, of {first}: {ours:.2f} s, and NumPy {numpy:.2f} s")
        kept = set(os.listdir(cache))
        for shape in shapes:
            rounds = [calls(shape, own, peer) + calls(shape, peer) for _ in range(ROUNDS)]
            assert kept == set(os.listdir(cache)), "something was compiled"
            taken, *peers = zip(*rounds, strict=True)
            print(f"Then a sweep of {shape}: {statistics.median(taken):.3f} s")
            for when, theirs in zip(("after our call", "in a new process"), peers, strict=True):
                ratios = sorted(map(operator.truediv, theirs, taken))
                what = f"speed over NumPy {when}, {ratios[0]:.2f} to {ratios[-1]:.2f}"
                verdict(what, statistics.median(ratios), at_least=1)


if __name__ == "__main__":
    header("Start-up, four estimands")
    # As pip does when it installs, so that no process is timed compiling our Python source.
    compileall.compile_dir(Path(sj.__file__).parent, quiet=1)
    first_answers(sys.argv[1:] or list(JOBS))
    other_sizes("36 401 200", "25 100 100", "10 50 500", "20 300 150", "50 400 300", "125 100 20")
    other_sizes("32 256 512", "25 100 100", "250 100 10", "250 200 5", "250 500 2")
    other_sizes("300 400 10", "25 100 100", "250 500 2", "50 400 300")
    calls = {"again": lambda: sj.design(se=0.82, sp=0.68, prevalence=0.072)}
    verdict("a repeated design, in ms", 1e3 * race(calls, rounds=51)["again"], at_most=20)
