"""Phrases and warnings for the input checks."""

import inspect
import warnings
from collections.abc import Iterable

_PACKAGE = __name__.partition(".")[0]


def name_some(names: Iterable[object], most: int = 5) -> str:
    """List the first few names, and count the rest."""
    shown = [repr(name) if isinstance(name, str) else str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def warn(message: str) -> None:
    """Warn from the line of the user's code that called the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
