"""Refuse at once a job that cannot fit in memory."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_PAGES_IN_USE = Path("/proc/self/statm")
# What a fit takes for each node and each edge, measured on long series and large images.
_BYTES_PER_ELEMENT = 250


def require_memory(n_bytes: float, job: str, way_out: str) -> None:
    """Raise if the estimate passes what this process may use."""
    limit = memory_limit()
    if n_bytes > limit:
        raise ValueError(
            f"{job} needs about {n_bytes / 1e9:,.1f} GB, and the limit here is "
            f"{limit / 1e9:,.1f} GB. {way_out}"
        )


def require_room_for_graph(n_nodes: int, n_edges: int, job: str, way_out: str) -> None:
    """Refuse a fit on a graph that is too large, which can be known before the graph is made."""
    require_memory(_BYTES_PER_ELEMENT * (n_nodes + n_edges), job, way_out)


def address_space_in_use() -> int:
    """Return what the libraries and the data already take of the process's own cap, if any."""
    if sys.platform == "linux":
        import resource

        with suppress(OSError):
            if resource.getrlimit(resource.RLIMIT_AS)[0] == memory_limit():
                return int(_PAGES_IN_USE.read_text().split()[0]) * resource.getpagesize()
    return 0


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
