"""Refusing work that would not fit in memory, before the system kills the process for it."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from cohorts.core.errors import ParameterError

_ROOT = Path("/")
_NEGLIGIBLE = 1e7  # bytes; asking the system would take longer than the work

# By the type of a cgroup's mount (v2, then v1): the file of its limit, and the lines of its
# memory.stat that cannot be given back. Cached files can, so they count as free.
_CGROUPS = {
    "cgroup2": ("memory.max", ("anon", "shmem")),
    "cgroup": ("memory.limit_in_bytes", ("total_rss", "total_shmem")),
}
_GROUP = re.compile(r"^\d+:([^:\n]*):(.+)$", re.MULTILINE)
_MOUNT = re.compile(r"^(?:\S+ ){3}(\S+) /(\S*) .* - (cgroup2?) \S+ (\S+)$", re.MULTILINE)


def shortage(needed: float) -> str | None:
    """A phrase that gives both sizes if `needed` bytes are more than is free, else None."""
    if needed <= _NEGLIGIBLE:
        return None
    free, where = min(_free_bytes())
    if needed <= free:
        return None
    return f"about {_in_units(needed)} of memory, and {_in_units(max(free, 0))} is free{where}"


def require(needed: float, what_needs: str, advice: str) -> None:
    """Refuse work of so many bytes if they are not free. `what_needs` ends in that verb."""
    if phrase := shortage(needed):
        raise ParameterError(f"{what_needs} {phrase}. {advice}")


def _in_units(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def _free_bytes() -> Iterator[tuple[float, str]]:
    """What is left under each limit that the process has, and words for that limit."""
    yield psutil.virtual_memory().available, ""
    process = psutil.Process()
    used = process.memory_info()
    for folder, kind in _control_groups():
        yield _left_in(folder, kind, used.rss), " within the limit of this job or container"
    if hasattr(process, "rlimit"):  # Windows has none, and macOS does not enforce them
        for resource, taken, flag in [
            (psutil.RLIMIT_AS, used.vms, "-v"),
            (psutil.RLIMIT_DATA, used.data, "-d"),
        ]:
            if (limit := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken, f" within `ulimit {flag}`"


def _control_groups() -> Iterator[tuple[Path, str]]:
    """The process's cgroup and all above it. SLURM limits the job, and runs it two levels down."""
    groups = {}
    for controllers, group in _GROUP.findall(_text(_ROOT / "proc/self/cgroup")):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for top, place, kind, options in _MOUNT.findall(_text(_ROOT / "proc/self/mountinfo")):
        if kind in groups and (kind == "cgroup2" or "memory" in options.split(",")):
            # A container may have only its own part of the tree mounted.
            own = groups[kind]
            below = own.relative_to(top) if own.is_relative_to(top) else PurePosixPath()
            for level in [below, *below.parents]:
                yield _ROOT / place / level, kind


def _left_in(folder: Path, kind: str, own: int) -> float:
    """The other processes of a job, such as a sweep's workers, count against its limit too."""
    name, held = _CGROUPS[kind]
    limit = _text(folder / name)
    if not limit.isdigit():  # no such file, or the limit is "max"
        return math.inf
    stat = (line.partition(" ") for line in _text(folder / "memory.stat").splitlines())
    return int(limit) - (sum(int(size) for key, _, size in stat if key in held) or own)


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text("utf-8", "surrogateescape").strip()
    return ""
