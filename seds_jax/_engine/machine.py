"""How much memory there is, and keeping hold of what has been used."""

import contextlib
import functools
from pathlib import Path

import numpy as np


def available_memory() -> int:
    import psutil

    available = int(psutil.virtual_memory().available)
    # A container's limit is not the machine's.
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            available = min(available, int(Path(limit).read_text()))
    return available


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning a tile's buffers to the kernel, only to fault them in again.

    It keeps as much as twice the largest block, up to 32 MiB, that it has seen freed.
    """
    np.empty(30 << 20, np.uint8)
