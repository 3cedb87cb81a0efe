"""Runs tasks on threads, spread over this machine's JAX devices."""

import itertools
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, Literal

from .devices import find_devices
from .machine import cores

Wait = Literal["disk", "network"] | None
_MAX_THREADS = 32
_MAX_PYTHON_THREADS = 6
# By size. A thread that is kept finds its memory again, where a new one would fault it in.
_idle_pools: dict[int, ThreadPoolExecutor] = {}


def busy_threads() -> int:
    """Spare ones cover the moments when others wait on an accelerator or on the disk."""
    return min(cores() + 2, _MAX_THREADS)


def in_threads(work: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    """`work` on each task, in order. It holds the interpreter's lock for part of its time."""
    if len(tasks) <= 1:
        return list(map(work, tasks))
    pool = ThreadPoolExecutor(min(cores() + 1, _MAX_PYTHON_THREADS), "seds")
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)


class LocalRunner:
    def __init__(self, device: str, needs_float64: bool = True) -> None:
        self.device, self._wanted = device, (device, needs_float64)
        if device == "gpu":
            find_devices(*self._wanted)  # to fail at once if there is none

    @property
    def platform(self) -> str:
        return "cpu" if self.device == "cpu" else str(find_devices(*self._wanted)[0].platform)

    def run(
        self,
        work: Callable[[Any, Any], Any],
        tasks: Iterable[Any],
        count: int,
        collect: Callable[[Any, Any], None],
        on_devices: bool = True,
        waits_on: Wait = None,
    ) -> None:
        """Call `collect(task, work(task, device))` for each task, never two collects at once.

        Work that `waits_on` a network gets many threads, and must itself limit how many compute.
        """
        devices = find_devices(*self._wanted) if on_devices else [None]
        if not on_devices:
            threads = 1  # work in Python would only wait for the interpreter
        elif waits_on is None and self.platform == "cpu":
            threads = max(min(cores(), _MAX_THREADS), len(devices))
        else:
            threads = max(busy_threads(), len(devices)) + _MAX_THREADS * (waits_on == "network")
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
        pool = _idle_pools.pop(threads, None) or ThreadPoolExecutor(threads, "seds")
        try:
            assigned = itertools.islice(itertools.cycle(devices), min(threads, count))
            futures = [pool.submit(drain, device) for device in assigned]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        except BaseException:
            stop.set()
            pool.shutdown()
            raise
        if _idle_pools.setdefault(threads, pool) is not pool:
            pool.shutdown()
