"""Finds the memory and the cores that this process may use, which a cgroup may limit."""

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
    """Return the folders of the process's cgroup and each above it, since any may set a limit."""
    try:
        return _mounted((PROCESS / "cgroup").read_text(), controller, PROCESS)
    except OSError:
        return []


@functools.lru_cache(maxsize=4)
def _mounted(groups: str, controller: str, process: Path) -> list[Path]:
    """Find a controller's folders for the cgroups in `groups`, the text of /proc/self/cgroup."""
    mountinfo = (process / "mountinfo").read_text()
    mounts = [line.split() for line in mountinfo.splitlines() if "cgroup" in line]
    folders: list[Path] = []
    for line in groups.splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        for fields in mounts:
            root, mount = fields[3:5]
            file_system, _, options = fields[-3:]
            if controllers:  # only version 1 names them
                fits = file_system == "cgroup" and controller in options.split(",")
            else:
                fits = file_system == "cgroup2"
            if fits and Path(group).is_relative_to(root):
                own = Path(group).relative_to(root)
                folders += (Path(mount, level) for level in (own, *own.parents))
    return folders


def available_memory() -> int:
    """Return the bytes that this process can still take, on the machine and within its cgroups."""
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
    """Return the number of cores that this process may use, by its affinity and its cgroups."""
    if hasattr(os, "sched_getaffinity"):
        count = len(os.sched_getaffinity(0))
    else:
        count = os.cpu_count() or 1
    for group in _cgroups("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                if quota > 0:
                    count = min(count, math.ceil(quota / period))
    return count


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning a tile's buffers to the kernel, only to fault them in again.

    It keeps as much as twice the largest block, up to 32 MiB, that it has seen freed.
    """
    np.empty(30 << 20, np.uint8)
