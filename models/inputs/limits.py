"""Refuse at once a job that cannot fit in memory."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def require_memory(n_bytes: float, job: str, way_out: str) -> None:
    """Raise if the estimate passes what this process may use."""
    limit = memory_limit()
    if n_bytes > limit:
        raise ValueError(
            f"{job} needs about {n_bytes / 1e9:,.1f} GB, and the limit here is "
            f"{limit / 1e9:,.1f} GB. {way_out}"
        )


def memory_limit() -> float:
    """Return the least of the machine's memory, its container's, and the process's own cap."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min(limit for limit in limits if limit > 0)
