"""Tells a terminal what it is waiting for, once it has waited a second."""

import contextlib
import sys
import threading
from collections.abc import Iterator

PATIENCE = 1.0
_reasons: list[str] = []
_shown = ""


def on_a_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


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
