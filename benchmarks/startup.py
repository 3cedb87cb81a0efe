"""What a command costs before it answers, and what a repeated scalar call costs."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import header, race, timed, verdict

import seds_jax as sj

SEDS = str(Path(sys.executable).with_name("seds"))
COMMANDS = {
    "import": [sys.executable, "-c", "import jax, xarray"],
    "seds design": [SEDS, "design", "--se", "0.82", "--sp", "0.68", "--prevalence", "0.072"],
    "seds --help": [SEDS, "--help"],
}

if __name__ == "__main__":
    header("Start-up")
    with tempfile.TemporaryDirectory() as cache:
        how = {"env": {**os.environ, "SEDS_CACHE_DIR": cache}, "text": True}
        calls = {
            n: functools.partial(subprocess.check_output, c, **how) for n, c in COMMANDS.items()
        }
        printed, first = timed(calls["seds design"])
        assert "155" in printed and calls["seds design"]() == printed
        seconds = race(calls, rounds=11)
    print(
        f"The first seds design took {first:.1f} s, and the bare import {seconds['import']:.2f} s"
    )
    for name, target in (("seds design", 1.5), ("seds --help", 0.25)):
        verdict(
            f"{name}, {seconds[name]:.2f} s; over the import",
            seconds[name] / seconds["import"],
            at_most=target,
        )
    call = functools.partial(sj.design, se=0.82, sp=0.68, prevalence=0.072)
    first = timed(call)[1]
    again = race({"again": call}, rounds=51)["again"]
    print(
        f"design() in Python, all four estimands: {first:.1f} s at first, then {1e3 * again:.1f} ms"
    )
