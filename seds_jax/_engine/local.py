"""Runs tasks on threads, spread over this machine's JAX devices."""

import contextvars
import itertools
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, Literal, NamedTuple

from .._waiting import POLL_SECONDS
from . import task
from .devices import find_devices
from .machine import available_memory, cores

Wait = Literal["disk", "network"] | None
# These limits are judgements.
_MAX_THREADS = 32  # that compute at once; also the number that may wait on a network
_MAX_PYTHON_THREADS = 6  # more would mostly wait for the interpreter's lock
_SMALL_JOB = 1 << 28  # bytes for all threads; no need to ask the system whether these fit
# By size. A thread that is kept finds its memory again, where a new one would fault it in.
_idle_pools: dict[int, ThreadPoolExecutor] = {}


def busy_threads() -> int:
    """Return how many threads keep the cores busy while some wait on an accelerator or a disk."""
    return min(cores() + 2, _MAX_THREADS)


def in_threads(work: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    """Call `work` on each task in a few threads, and return the results in the tasks' order.

    It suits work that holds the interpreter's lock for only part of its time.
    """
    if len(tasks) <= 1:
        return list(map(work, tasks))
    pool = ThreadPoolExecutor(min(cores() + 1, _MAX_PYTHON_THREADS), "seds")
    stop = threading.Event()
    try:
        with task.stopped_by(stop):
            futures = [pool.submit(contextvars.copy_context().run, work, each) for each in tasks]
        return list(map(task.result_of, futures))
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


class Demands(NamedTuple):
    """Says what each of a job's tasks asks of the machine that runs it."""

    host_bytes: int = 0  # of main memory
    in_python: bool = False  # and so holds the interpreter for much of its time
    uses_devices: bool = True
    waits_on: Wait = None  # with a network, the work itself must limit how many tasks compute


_USUAL = Demands()


class LocalRunner:
    """Runs tasks on this process's threads, with `device` "cpu", "gpu" or "auto"."""

    def __init__(self, device: str, needs_float64: bool = True) -> None:
        self.device = device
        self._wanted = (device, needs_float64)
        if device == "gpu":
            find_devices(*self._wanted)  # to fail at once if there is none

    @property
    def platform(self) -> str:
        return "cpu" if self.device == "cpu" else str(find_devices(*self._wanted)[0].platform)

    def _threads(self, demands: Demands, devices: int) -> int:
        """Return the number of threads for such tasks, within half of the available memory."""
        if demands.in_python:
            # A second task that uses a device fills the gaps of the first.
            threads = max(2, devices) if demands.uses_devices else 1
            if demands.waits_on == "network":
                threads += 2
        elif demands.waits_on is None and self.platform == "cpu":
            threads = max(min(cores(), _MAX_THREADS), devices)
        else:
            threads = max(busy_threads(), devices)
            if demands.waits_on == "network":
                threads += _MAX_THREADS
        if threads * demands.host_bytes <= _SMALL_JOB:
            return threads
        return max(min(threads, available_memory() // 2 // demands.host_bytes), 1)

    def run(
        self,
        work: Callable[[Any, Any], Any],
        tasks: Iterable[Any],
        count: int,
        collect: Callable[[Any, Any], None],
        demands: Demands = _USUAL,
    ) -> None:
        """Call `collect(task, work(task, device))` for each task, never two collects at once."""
        # Starting a client would be much of a small job's time, and NumPy may do all of it.
        needs_none = demands.in_python and (self.device == "cpu" or not demands.uses_devices)
        devices = [None] if needs_none else find_devices(*self._wanted)
        threads = self._threads(demands, len(devices))
        pending = iter(tasks)
        turn = threading.Lock()
        stop = threading.Event()

        def drain(device: Any) -> None:
            """Do tasks on one device until none is left, or the job is stopped."""
            with task.stopped_by(stop):
                while not stop.is_set():
                    with turn:
                        own = next(pending, None)
                    if own is None:
                        return
                    result = work(own, device)
                    with turn:
                        collect(own, result)

        if min(count, threads) <= 1:
            return drain(devices[0])
        pool = _idle_pools.pop(threads, None) or ThreadPoolExecutor(threads, "seds")
        try:
            assigned = itertools.islice(itertools.cycle(devices), min(threads, count))
            futures = [pool.submit(drain, device) for device in assigned]
            running = set(futures)
            while running:
                done, running = wait(running, POLL_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        except BaseException:
            stop.set()
            pool.shutdown()
            raise
        if _idle_pools.setdefault(threads, pool) is not pool:
            pool.shutdown()
