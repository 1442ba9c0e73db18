"""Keep NumPy's and SciPy's thread pools from fighting over thousands of small products."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  Its BLAS must be loaded before the libraries are listed.
from threadpoolctl import ThreadpoolController

# Listing the loaded libraries takes milliseconds.
_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit linear algebra to one thread, inside a ``with`` block."""
    return _controller().limit(limits=1, user_api="blas")
