"""Compile kernels with numba, and cache them against the whole source that they can call."""

import sys
from collections.abc import Callable
from functools import cache, partial
from hashlib import blake2b
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

# Kernels live in these two folders, which are side by side in a checkout and once installed.
_FOLDERS = [Path(__file__).parents[1] / name for name in ("models", "inference")]


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Stand for ``njit(cache=True, **options)``.

    numba checks a cached kernel against its own file only. It would keep a stale copy of a callee
    or a constant from another file, also after an upgrade.
    """
    if function is None:
        return partial(kernel, **options)
    dispatcher = njit(no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = _SourceCache(function)
    return dispatcher


class _SourceCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, _source_digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (compiled := super().load_overload(sig, target_context)) is None:
            _announce_once()
        return compiled


@cache
def _announce_once() -> None:
    if sys.stderr is not None:
        print("slabwise: compiling kernels, which later runs will reuse", file=sys.stderr)


@cache
def _source_digest() -> bytes:
    digest = blake2b()
    for folder in _FOLDERS:
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()
