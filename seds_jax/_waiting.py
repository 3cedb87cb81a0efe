"""Waits for work in a way that Ctrl-C can stop, and tells a terminal what a long wait is for."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from typing import Any

PATIENCE = 1.0  # seconds before a wait is explained; a judgement of when people start to wonder
# On Windows a wait without a limit ignores Ctrl-C, so waits are cut into steps that feel instant.
POLL_SECONDS = 0.1
_reasons: list[str] = []  # of the `waiting` contexts that are open, the innermost last
_shown = ""  # the text that is now on the terminal's last line


def awaited(future: Future[Any], meanwhile: Callable[[], None] = lambda: None) -> Any:
    """Return a future's result, and call `meanwhile` every `POLL_SECONDS` until it is ready."""
    while not wait([future], POLL_SECONDS).done:
        meanwhile()
    return future.result()


def mapped(pool: Executor, work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Return `work(item)` for each item, computed in `pool`. A failure cancels those not begun."""
    futures = [pool.submit(work, item) for item in items]
    try:
        return list(map(awaited, futures))
    finally:
        for future in futures:
            future.cancel()


def on_a_terminal() -> bool:
    """Say whether standard error is a terminal."""
    return bool(sys.stderr and sys.stderr.isatty())


def is_watched() -> bool:
    """Say whether someone is likely to see a progress bar: in a terminal, or in a notebook."""
    return on_a_terminal() or type(sys.stderr).__module__.startswith("ipykernel")


def _show(text: str) -> None:
    """Replace the terminal's last line with `text`."""
    global _shown
    if text != _shown:
        # Spaces wipe the last line on any terminal, which escape codes would not.
        print(f"\r{'':{len(_shown)}}\r{text}", end="", file=sys.stderr, flush=True)
        _shown = text


def _watch(done: threading.Event) -> None:
    """After `PATIENCE`, keep the innermost reason for waiting on the terminal until `done`."""
    pause = PATIENCE
    while not done.wait(pause):
        reason = next(iter(_reasons[-1:]), "")  # a slice, since another thread may empty the list
        _show(f"{reason} ..." if reason else "")
        pause = POLL_SECONDS
    _show("")


@contextlib.contextmanager
def waiting(reason: str) -> Iterator[None]:
    """Show `reason` on a terminal while this context lasts, if that is more than a second.

    Of nested contexts the innermost is shown. An empty reason leaves the line to a progress bar.
    """
    if not on_a_terminal():
        yield
        return
    done = threading.Event()
    watcher = None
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
