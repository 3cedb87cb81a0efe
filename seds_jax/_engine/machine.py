"""The memory and the cores that this process may use, which need not be the machine's."""

import contextlib
import functools
import math
import os
from pathlib import Path

import numpy as np

PROCESS = Path("/proc/self")
# The files of a cgroup's limit and of its use, and the prefix in its statistics: version 2, then 1.
_MEMORY = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def _cgroups(controller: str) -> list[Path]:
    """The process's own cgroup and each above it, since any of them may set the limit."""
    try:
        return _mounted((PROCESS / "cgroup").read_text(), controller, PROCESS)
    except OSError:
        return []


@functools.lru_cache(maxsize=4)
def _mounted(groups: str, controller: str, process: Path) -> list[Path]:
    mounts = [x for x in (process / "mountinfo").read_text().splitlines() if "cgroup" in x]
    folders: list[Path] = []
    for _, controllers, group in (line.split(":", 2) for line in groups.splitlines()):
        if controllers and controller not in controllers.split(","):
            continue
        for fields in map(str.split, mounts):
            root, mount, kind, options = *fields[3:5], fields[-3], fields[-1].split(",")
            fits = kind == "cgroup" and controller in options if controllers else kind == "cgroup2"
            if fits and Path(group).is_relative_to(root):
                own = Path(group).relative_to(root)
                folders += (Path(mount, level) for level in (own, *own.parents))
    return folders


def available_memory() -> int:
    import psutil

    available = int(psutil.virtual_memory().available)
    for group in _cgroups("memory"):
        for limit, use, prefix in _MEMORY:
            with contextlib.suppress(OSError, ValueError):
                room = int((group / limit).read_bytes()) - int((group / use).read_bytes())
                if room >= available:
                    continue
                counts = dict(map(str.split, (group / "memory.stat").read_text().splitlines()))
                # Cached files count as in use, but give way.
                room += sum(int(counts.get(f"{prefix}{k}_file", 0)) for k in ("active", "inactive"))
                available = min(available, max(room, 0))
    return available


@functools.cache
def cores() -> int:
    count = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for group in _cgroups("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                count = min(count, math.ceil(quota / period)) if quota > 0 else count
    return count


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning a tile's buffers to the kernel, only to fault them in again.

    It keeps as much as twice the largest block, up to 32 MiB, that it has seen freed.
    """
    np.empty(30 << 20, np.uint8)
