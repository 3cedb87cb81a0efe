"""How every benchmark times and reports."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import jax


def header(title: str, cache: bool = True) -> None:
    """A script that reports a first call turns the cache off, so that the call compiles."""
    if not cache:
        os.environ["SEDS_CACHE_DIR"] = ""
    versions = f"Python {platform.python_version()}, JAX {jax.__version__}"
    print(f"{title}\n{versions}, {os.cpu_count()} cores")


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start


def race(contenders: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Median seconds. The contenders take turns, so a noisy machine treats them alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, call in contenders.items():
            time.sleep(0.05)  # lets the last contender's spinning threads go to sleep
            seconds[name].append(timed(call)[1])
    return {name: statistics.median(each) for name, each in seconds.items()}


def verdict(what: str, value: float, *, at_least: float = 0, at_most: float = float("inf")) -> None:
    target = f"at least {at_least:g}" if at_least else f"at most {at_most:g}"
    outcome = "met" if at_least <= value <= at_most else "MISSED"
    print(f"  {what}: {value:.3g} (target {target}: {outcome})")
