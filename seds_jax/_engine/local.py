"""Runs tasks on threads, spread over this machine's JAX devices."""

import itertools
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import jax

from .._errors import InputError, unknown

DEVICES = ("auto", "cpu", "gpu")
_MAX_THREADS = 32
_MAX_STEERED_THREADS = 6


def find_devices(device: str) -> list[Any]:
    if device not in DEVICES:
        raise unknown("device", device, DEVICES)
    try:
        return jax.local_devices(backend=None if device == "auto" else device)
    except RuntimeError as error:
        if device != "gpu":
            raise
        raise InputError(
            "device 'gpu' was asked for, but JAX finds no GPU: install the cuda12 or cuda13 "
            "extra on a machine that has one, or use device 'cpu'"
        ) from error


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    """`work` on each task, in order. It holds the interpreter's lock for part of its time."""
    if len(tasks) <= 1:
        return list(map(work, tasks))
    pool = ThreadPoolExecutor(min(cores() + 1, _MAX_STEERED_THREADS), "seds")
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


class LocalRunner:
    def __init__(self, device: str) -> None:
        self.device = device
        if device == "gpu":
            find_devices(device)  # to fail at once if there is none

    @property
    def platform(self) -> str:
        return str(find_devices(self.device)[0].platform)

    def run(
        self,
        work: Callable[[Any, Any], Any],
        tasks: Iterable[Any],
        count: int,
        collect: Callable[[Any, Any], None],
        on_devices: bool = True,
    ) -> None:
        """Call `collect(task, work(task, device))` for each task, never two collects at once."""
        devices = find_devices(self.device) if on_devices else [None]
        # Spare threads cover the moments when others wait on XLA or on the disk. Work in Python
        # would only wait for the interpreter.
        threads = max(min(cores() + 2, _MAX_THREADS), len(devices)) if on_devices else 1
        pending, turn, stop = iter(tasks), threading.Lock(), threading.Event()

        def drain(device: Any) -> None:
            while not stop.is_set():
                with turn:
                    task = next(pending, None)
                if task is None:
                    return
                result = work(task, device)
                with turn:
                    collect(task, result)

        if min(count, threads) <= 1:
            return drain(devices[0])
        assigned = list(itertools.islice(itertools.cycle(devices), min(threads, count)))
        with ThreadPoolExecutor(len(assigned), "seds") as pool:
            try:
                futures = [pool.submit(drain, device) for device in assigned]
                for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                    future.result()
            finally:
                stop.set()
