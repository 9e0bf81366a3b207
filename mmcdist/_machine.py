"""What this process may use of its machine."""

import os


def usable_cores() -> int:
    """Count the cores that CPU affinity leaves to this process."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
