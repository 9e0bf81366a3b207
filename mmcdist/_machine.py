"""What this process may use of its machine."""

import contextlib
import errno
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from mmcdist._errors import InputError

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# How HDF5, pandas, the compressors, Python's threads and the loader of libraries say so.
_NO_MEMORY = re.compile(
    "out of memory|not enough memory|memory allocation failed|(cannot|unable to) allocate memory"
    "|bad_alloc|can't start new thread|failed to map segment|cannot map zero-fill pages",
    re.IGNORECASE,
)


def usable_cores() -> int:
    """Count the cores that CPU affinity and any container's quota leave to this process."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *(math.ceil(quota) for quota in _quotas() if quota > 0)])


def _quotas() -> Iterator[float]:
    """Give the quota, in cores, of our control group and of those above it."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 2 names no controllers, and has both numbers in one file.
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        own = PurePosixPath(group.lstrip("/"))
        for level in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):  # or "max"
                texts = ((_GROUPS / controllers / level / name).read_text() for name in files)
                quota, period = map(int, " ".join(texts).split())
                yield quota / period


def cache_bytes() -> float:
    """Give the most that is kept in memory of a matrix in a file. A smaller one is loaded."""
    text = os.environ.get("MMCDIST_CACHE_MB", "128")
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text) * 2**20
    raise InputError(f"MMCDIST_CACHE_MB must be a number of megabytes above 0, not {text!r}.")


def is_out_of_memory(error: BaseException | None) -> bool:
    """Tell whether an error, or one that led to it, is some library's way to say so."""
    if error is None:
        return False
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    return bool(_NO_MEMORY.search(str(error))) or is_out_of_memory(error.__cause__)


def memory_advice() -> str:
    """Say how to get more memory, which depends on whether this process has a limit of its own."""
    if sys.platform != "win32":
        import resource

        for kind, flag in ((resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                return (
                    f"This process is limited to {limit / 2**20:,.0f} MB (ulimit {flag}). Raise "
                    "that, or ask your queue for more memory."
                )
    return "Use a machine with more, or fewer hypotheses."


def check_memory(error: Exception, doing: str) -> None:
    """Raise a `MemoryError` if that is what an error comes to, so that the data isn't blamed."""
    if is_out_of_memory(error):
        raise MemoryError(f"Out of memory while {doing}. {memory_advice()}") from error
