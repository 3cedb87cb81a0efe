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


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    """`work` on each task, in order. It holds the interpreter's lock for part of its time."""
    if len(tasks) <= 1:
        return list(map(work, tasks))
    pool = ThreadPoolExecutor(min(_cores() + 1, _MAX_STEERED_THREADS), "seds")
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


class LocalRunner:
    def __init__(self, device: str) -> None:
        self.devices = find_devices(device)
        self.platform: str = self.devices[0].platform
        # Spare threads cover the moments when others wait on XLA or on the disk.
        self.threads = max(min(_cores() + 2, _MAX_THREADS), len(self.devices))

    def run(
        self,
        work: Callable[[Any, Any], Any],
        tasks: Iterable[Any],
        count: int,
        collect: Callable[[Any, Any], None],
    ) -> None:
        """Call `collect(task, work(task, device))` for each task, never two collects at once."""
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

        if count <= 1:
            return drain(self.devices[0])
        assigned = list(itertools.islice(itertools.cycle(self.devices), min(self.threads, count)))
        with ThreadPoolExecutor(len(assigned), "seds") as pool:
            try:
                futures = [pool.submit(drain, device) for device in assigned]
                for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                    future.result()
            finally:
                stop.set()
