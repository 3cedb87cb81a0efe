"""What a kernel may ask of the task that it runs in: its device, and whether to stop."""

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
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def on_device(device: Any) -> contextlib.AbstractContextManager[None]:
    return _setting(_device, None if device is None or device.platform == "cpu" else device)


def accelerator() -> Any:
    """The task's device, or None for the CPU."""
    return _device.get()


def stopped_by(stop: threading.Event) -> contextlib.AbstractContextManager[None]:
    """Ctrl-C reaches only the main thread, which then sets `stop` for the others."""
    return _setting(_stops, (*_stops.get(), stop))


def stop_if_asked() -> None:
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
    return awaited(future, stop_if_asked)
