"""Refusing work that would not fit in memory, before the system kills the process for it."""

from pathlib import Path

import psutil

# Containers and cluster jobs are limited to less than the machine has (cgroup v2, then v1).
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def shortage(needed: float) -> str | None:
    """A phrase that gives both sizes if `needed` bytes are more than is free, else None."""
    free = _free_bytes()
    if needed <= free:
        return None
    return f"about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free"


def _free_bytes() -> int:
    free = psutil.virtual_memory().available
    for name in _LIMIT_FILES:
        try:
            limit = int(Path(name).read_text())
        except (OSError, ValueError):  # no such file, or the limit is "max"
            continue
        free = min(free, limit - psutil.Process().memory_info().rss)
    return int(free)
