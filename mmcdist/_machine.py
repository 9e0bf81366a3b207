"""What this process may use of its machine."""

import contextlib
import ctypes
import errno
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from mmcdist._errors import InputError, causes

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_M_ARENA_MAX = -8  # glibc's setting for the number of heaps that threads share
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


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether an error, or one that led to it, is some library's way to say so."""
    return any(
        isinstance(cause, MemoryError)
        or getattr(cause, "errno", None) == errno.ENOMEM
        or _NO_MEMORY.search(str(cause))
        for cause in causes(error)
    )


def memory_limit() -> tuple[float, str]:
    """Give the bytes that this process may reserve, and the flag of `ulimit` that sets them."""
    if sys.platform == "win32":
        return math.inf, ""
    import resource

    kinds = {"-v": resource.RLIMIT_AS, "-d": resource.RLIMIT_DATA}
    limits = [(resource.getrlimit(kind)[0], flag) for flag, kind in kinds.items()]
    return min((x for x in limits if x[0] != resource.RLIM_INFINITY), default=(math.inf, ""))


def reserve_less_memory() -> None:
    """Keep OpenBLAS and glibc from reserving tens of MB for each core. Call it before NumPy."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 2)


def release_memory() -> None:
    """Hand back what glibc keeps of many small arrays that were freed."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def memory_advice() -> str:
    """Say how to get more memory, which depends on whether this process has a limit of its own."""
    limit, flag = memory_limit()
    if not flag:
        return "Use a machine with more, or fewer hypotheses."
    return (
        f"This process is limited to {limit / 2**20:,.0f} MB (ulimit {flag}). Raise that, or ask "
        "your queue for more memory."
    )


def check_memory(error: Exception, doing: str) -> None:
    """Raise a `MemoryError` if that is what an error comes to, so that the data isn't blamed."""
    if is_out_of_memory(error):
        raise MemoryError(f"Out of memory while {doing}. {memory_advice()}") from error
