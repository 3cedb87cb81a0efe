"""Inputs and helpers that several test files use."""

import functools
import itertools
import json
import multiprocessing.forkserver
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

slow = pytest.mark.skipif(not os.environ.get("SEDS_LONG_TESTS"), reason="set SEDS_LONG_TESTS")
ROOT = Path(__file__).parents[1]
ESTIMANDS = ["RD", "logRR", "logOR", "logHR"]
CASE = {"se": 0.82, "sp": 0.68, "prevalence": 0.072}
CASE_FLAGS = "--se 0.82 --sp 0.68 --prevalence 0.072"
KEY, SECRET = "dummy-key-id", "dummy-secret-value"
SEDS = [sys.executable, "-m", "seds_jax"]

BY_FORMULA = {"variables": ("efficiency", "n_final")}  # for a large sweep that must be quick

# The axes are exact in binary, so the flags and the keywords give the same cube.
ATLAS = {
    "auc": [0.5, 0.625, 0.75, 0.875],
    "threshold": np.linspace(-1, 3, 257),
    "prevalence": np.linspace(1 / 512, 0.5, 256),
    "estimand": ["RD", "logRR"],
    **BY_FORMULA,
}
ATLAS_FLAGS = (
    "sweep --auc 0.5:0.875:4 --threshold -1:3:257 --prevalence 0.001953125:0.5:256 "
    "--estimand RD,logRR --variables efficiency,n_final"
)


def slow_if(is_slow, cases):
    """The cases of a test, of which some are left to SEDS_LONG_TESTS."""
    return [pytest.param(case, marks=slow) if is_slow(case) else case for case in cases]


def meaning(flags):
    """A flag variable's values in words."""
    return np.array(flags.attrs["flag_meanings"].split())[flags.values].tolist()


def python(code, **how):
    """The output of this code in a fresh interpreter."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **how)
    assert done.returncode == 0, done.stderr
    return done.stdout


@functools.cache
def fork_server():
    """It starts processes that have imported JAX, but have not used it."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["seds_jax._api.design", "seds_jax._cli.output", "seds_jax._engine.to_cube", "dask.array"]
    )
    multiprocessing.forkserver.ensure_running()
    return context


def _doomed(arguments, environment, event, mark, point, signal, errors):
    from seds_jax._cli import run

    def hook(name, details):
        if name == event and mark in str(details[0]) and next(count) == point:
            os.kill(os.getpid(), signal)

    os.environ.update(environment)
    if errors:
        os.dup2(os.open(errors, os.O_WRONLY | os.O_CREAT), 2)
    count = itertools.count()
    sys.addaudithook(hook)
    sys.exit(run(arguments))


def start_doomed(arguments, event="", mark="", point=0, signal=9, errors=None):
    """The command in a process of its own, which gets the signal at that one of its audit events.

    Its standard error goes to the file `errors`, if one is named.
    """
    given = list(map(str, arguments)), dict(os.environ), event, mark, point, signal, errors
    (process := fork_server().Process(target=_doomed, args=given)).start()
    return process


def edit_attributes(cube, **changes):
    root = json.loads((cube / "zarr.json").read_text())
    root["attributes"].update(changes)
    (cube / "zarr.json").write_text(json.dumps(root))


def unfinish(cube, position="0/0/0"):
    """Make a cube look as if its writer died before the chunks at this position."""
    edit_attributes(cube, state="unfinished")
    for chunk in cube.glob(f"*/c/*/{position}"):
        chunk.unlink()


def stamps(cube):
    return {path: path.stat().st_ino for path in cube.glob("*/c/*/*/*/*")}
