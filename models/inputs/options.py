"""Checks of the keyword arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return the value if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_positive(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    """Return the value as a float if it is positive and finite, or an allowed end of that range."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not (0 < number < math.inf or (zero and number == 0) or (infinite and number == math.inf)):
        allowed = ("zero or positive" if zero else "positive") + ("" if infinite else " and finite")
        raise ValueError(f"{name} must be {allowed}, not {value!r}.")
    return number


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return the value if it is a whole number from ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}.")
    return int(value)


def check_positive_pair(name: str, value: Any) -> tuple[float, float]:
    """Return two positive numbers."""
    try:
        first, second = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair of positive numbers, not {value!r}.") from None
    return check_positive(f"{name}[0]", first), check_positive(f"{name}[1]", second)


def check_switch(name: str, value: Any) -> bool | None:
    """Return True or False if a departure is forced on or off, and None for ``"auto"``."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not (isinstance(value, str) and value == "auto"):
        raise ValueError(f"{name} must be True, False or 'auto', not {value!r}.")
    return None


def refuse_beside(reason: str, **is_given: Any) -> None:
    """Refuse keywords that have no meaning beside another."""
    for name in (name for name, given in is_given.items() if given):
        raise ValueError(f"{name}= does not apply with {reason}. Leave it out.")
