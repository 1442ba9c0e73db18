"""Compile kernels with numba, and cache them against the whole source that they can call."""

import gc
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from hashlib import blake2b
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Stand for ``njit(cache=True, **options)``.

    numba checks a cached kernel against its own file only. It would keep a stale copy of a callee
    or a constant from another file, also after an upgrade.
    """
    if function is None:
        return partial(kernel, **options)
    dispatcher = njit(no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = _SourceCache(function)
    dispatcher.compile = _collector_paused()(dispatcher.compile)
    return dispatcher


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Spare the tenth of compiling that goes to scanning PyMC's objects for garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _SourceCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _source_digest(Path(function.__code__.co_filename))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if (compiled := super().load_overload(sig, target_context)) is None:
            _announce_once()
        return compiled


@cache
def _announce_once() -> None:
    if sys.stderr is not None:
        print("slabwise: compiling kernels, which later runs will reuse", file=sys.stderr)


@cache
def _source_digest(path: Path) -> bytes:
    """Hash a file together with all that it imports from the package, at any depth."""
    reached, frontier = {path}, {path}
    while frontier:
        frontier = {each for source in frontier for each in _imported_by(source)} - reached
        reached |= frontier
    return blake2b(b"".join(_text_of(each).encode() for each in sorted(reached))).digest()


@cache
def _imported_by(path: Path) -> list[Path]:
    stems = []
    for dots, module, names in _RELATIVE_IMPORT.findall(_text_of(path)):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        stems.append(base)
        if base.is_dir():
            stems += [base / name for name in re.findall(r"\w+", names)]
    files = (each / "__init__.py" if each.is_dir() else each.with_suffix(".py") for each in stems)
    return [each for each in files if each.is_file()]


@cache
def _text_of(path: Path) -> str:
    return path.read_text(encoding="utf-8")
