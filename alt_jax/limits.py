"""Limits on the size of a request, which are checked before anything is allocated for it."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from alt_jax import validation
from alt_jax.errors import InputError

# Replicates and resamples are numbered by 32-bit counters of the random numbers.
LIMITS = {
    "replications": 1_000_000_000,
    "resamples": 1_000_000_000,
    "draws": 100_000_000,
    "units that may fail": 100_000_000,
    "steps": 1_000_000,
    "set times": 1_000_000,
    "scenarios": 1_000_000,
    "coefficients": 1_000,
}
# Below this many bytes, the system's memory limits are not looked up.
_TRIFLING_BYTES = 2**26
_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def check_count(count: int, unit: str, subject: str) -> None:
    """Raise an `InputError` if `count` exceeds the entry of `LIMITS` for `unit`."""
    if count > LIMITS[unit]:
        raise InputError(f"{subject} asks for {count:,} {unit}, and the limit is {LIMITS[unit]:,}.")


def counted(value: Any, name: str, unit: str, least: int = 1) -> int:
    """Check and return an argument that is a whole number, from `least` to the limit on `unit`."""
    count = validation.whole(value, name, least)
    check_count(count, unit, f"{name}={count}")
    return count


def check_memory(needed: float, subject: str, remedy: str) -> None:
    """Refuse work that needs at least `needed` bytes, if this process cannot have them."""
    if needed < _TRIFLING_BYTES:
        return
    available, source = min(_memory_limits(), default=(math.inf, ""))
    if needed > available:
        raise InputError(
            f"{subject} would need at least {needed / 1e9:,.1f} GB of memory, and {source} is "
            f"{available / 1e9:,.1f} GB. {remedy}"
        )


def _memory_limits() -> Iterator[tuple[int, str]]:
    """Yield each memory limit that the system reports, in bytes, with a phrase that names it."""
    if sys.platform == "win32":
        return
    import resource

    page = resource.getpagesize()
    yield os.sysconf("SC_PHYS_PAGES") * page, "this machine's memory"
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        mapped = sum(map(int, _words(_PROCESS / "statm")[:1])) * page
        yield max(cap - mapped, 0), "what is left under this process's limit (ulimit -v)"
    for path in _cgroup_files():
        for word in filter(str.isdigit, _words(path)):
            yield int(word), "the limit of this job or container"


def _cgroup_files() -> Iterator[Path]:
    """Yield the files that may hold the memory limits of this process's cgroup and its parents."""
    for line in _words(_PROCESS / "cgroup"):
        controllers, _, name = line.partition(":")[2].partition(":")
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield _CGROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


def _words(path: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return path.read_text(encoding="utf-8", errors="replace").split()
    return []
