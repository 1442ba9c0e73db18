"""Compile kernels with numba, and cache them against the whole source that they can call."""

import gc
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, partial
from hashlib import blake2b
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core import caching

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Stand for ``njit(cache=True, **options)``.

    numba checks a cached kernel against its own file only. It would keep a stale copy of a callee
    or a constant from another file, also after an upgrade.
    """
    if function is None:
        return partial(kernel, **options)
    dispatcher = njit(no_cfunc_wrapper=True, **options)(function)
    # Under NUMBA_DISABLE_JIT it is the plain function.
    if hasattr(dispatcher, "_cache"):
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


class _SourceCache(caching.NullCache):
    """Reads from each of numba's folders, and writes to the first that allows it, if any does.

    numba itself uses one folder, which must be writable. A shared installation's is not.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        # Now, since the files may be upgraded while this process lives.
        _source_digest(Path(function.__code__.co_filename))
        self._function = function

    @cached_property
    def _folders(self) -> list[Any]:
        first = "UserProvidedCacheLocator" if config.CACHE_DIR else "InTreeCacheLocator"
        kinds = filter(None, map(_cache_class, (first, "UserWideCacheLocator")))
        return [kind(self._function) for kind in kinds]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for folder in self._folders:
            with suppress(OSError):
                try:
                    if (compiled := folder.load_overload(sig, target_context)) is not None:
                        return compiled
                except (AttributeError, ImportError):
                    # numba unpickles a stale index, with the classes that it names, to date it.
                    folder.flush()
        _announce_once()
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        for folder in self._folders:
            with suppress(OSError):
                return folder.save_overload(sig, compiled)


@cache
def _cache_class(locator: str) -> Any:
    """Tie numba's cache to one folder and to our digest. Without the hooks, return None."""
    base: Any = getattr(caching.FunctionCache, "_impl_class", None)
    if not (hasattr(base, "_locator_classes") and hasattr(caching, locator)):
        return None

    class Locator(getattr(caching, locator)):  # type: ignore[misc]
        @classmethod
        def from_function(cls, function: Callable[..., Any], file: str) -> Any:
            found = cls(function, file)
            found.get_source_stamp = partial(_source_digest, Path(file))
            return found

    implementation = type("Implementation", (base,), {"_locator_classes": [Locator]})
    return type("Cache", (caching.FunctionCache,), {"_impl_class": implementation})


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
