"""Waits so that Ctrl-C works, and tells a terminal what for, once it has waited a second."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from typing import Any

PATIENCE = 1.0
POLL_SECONDS = 0.1  # on Windows, a wait without a limit ignores Ctrl-C
_reasons: list[str] = []
_shown = ""


def awaited(future: Future[Any], meanwhile: Callable[[], None] = lambda: None) -> Any:
    while not wait([future], POLL_SECONDS).done:
        meanwhile()
    return future.result()


def mapped(pool: Executor, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    futures = [pool.submit(work, item) for item in items]
    try:
        return list(map(awaited, futures))
    finally:
        for future in futures:
            future.cancel()


def on_a_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def is_watched() -> bool:
    """Whether someone is likely to see a progress bar: in a terminal, or in a notebook."""
    return on_a_terminal() or type(sys.stderr).__module__.startswith("ipykernel")


def _show(text: str) -> None:
    global _shown
    if text != _shown:
        # Spaces wipe the last line on any terminal, which escape codes would not.
        print(f"\r{'':{len(_shown)}}\r{text}", end="", file=sys.stderr, flush=True)
        _shown = text


def _watch(done: threading.Event) -> None:
    pause = PATIENCE
    while not done.wait(pause):
        _show("".join(f"{reason} ..." for reason in _reasons[-1:] if reason))
        pause = 0.1
    _show("")


@contextlib.contextmanager
def waiting(reason: str) -> Iterator[None]:
    """The innermost reason is the one shown. An empty one leaves the line to a progress bar."""
    if not on_a_terminal():
        yield
        return
    done, watcher = threading.Event(), None
    if not _reasons:
        watcher = threading.Thread(target=_watch, args=(done,), daemon=True)
        watcher.start()
    _reasons.append(reason)
    try:
        yield
    finally:
        _reasons.remove(reason)
        if watcher:
            done.set()
            watcher.join()
