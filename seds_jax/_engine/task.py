"""Tells a kernel about the task that it runs in: which device it has, and whether to stop."""

import contextlib
import contextvars
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

from .._waiting import awaited

_device = contextvars.ContextVar[Any]("device", default=None)
_stops = contextvars.ContextVar[tuple[threading.Event, ...]]("stops", default=())


@contextlib.contextmanager
def _setting(variable: contextvars.ContextVar[Any], value: Any) -> Iterator[None]:
    """Give a context variable this value for the length of a `with` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def on_device(device: Any) -> contextlib.AbstractContextManager[None]:
    """Return a context in which `accelerator()` gives this device, unless it is a CPU."""
    return _setting(_device, None if device is None or device.platform == "cpu" else device)


def accelerator() -> Any:
    """Return the accelerator that the running task was given, or None if it is to use the CPU."""
    return _device.get()


def stopped_by(stop: threading.Event) -> contextlib.AbstractContextManager[None]:
    """Return a context in which `stop_if_asked` raises once `stop` is set.

    Ctrl-C reaches only the main thread, which then sets `stop` for the others.
    """
    return _setting(_stops, (*_stops.get(), stop))


def stop_if_asked() -> None:
    """Raise CancelledError if the running task's job has been stopped."""
    if any(stop.is_set() for stop in _stops.get()):
        raise CancelledError


def aside(work: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Start work that XLA cannot interrupt in another thread, so that it can be abandoned."""
    thread = ThreadPoolExecutor(1, "seds-aside")
    try:
        return thread.submit(work, *arguments)
    finally:
        thread.shutdown(wait=False)


def result_of(future: Future[Any]) -> Any:
    """Wait for a future and return its result, unless the running task is stopped first."""
    return awaited(future, stop_if_asked)
