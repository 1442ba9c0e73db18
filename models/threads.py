"""Which work runs on several threads, and which must not."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from itertools import islice
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the libraries are listed.
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# The jobs are limited by the speed of memory, and each holds arrays of its own.
_MOST_THREADS = 4
# Listing the loaded libraries takes milliseconds.
_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep NumPy's and SciPy's thread pools from fighting over thousands of small products."""
    return _controller().limit(limits=1, user_api="blas")


def on_threads(job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield in order the results of large jobs that release the GIL, taking few items at a time.

    There is a thread for each core, unless ``OMP_NUM_THREADS`` asks for fewer.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = min(cores or 1, _MOST_THREADS)
    if (asked := os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]).isdecimal():
        count = min(count, int(asked))
    if count <= 1:
        yield from map(job, items)
        return
    waiting = iter(items)
    with ThreadPoolExecutor(count) as pool:
        while batch := list(islice(waiting, count)):
            yield from pool.map(job, batch)
