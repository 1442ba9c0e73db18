"""What a study is given, and what it returns."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

T = TypeVar("T")


@dataclass(frozen=True)
class Run:
    """How large a study is to be, and where its replicates run."""

    quick: bool = False
    executor: Executor | None = None

    def size(self, full: T, *, quick: T) -> T:
        """Choose between the full setting and the quick one."""
        return quick if self.quick else full

    def map(self, function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        """Apply a picklable function to each item, and return the results in order."""
        if self.executor is None:
            return [function(item) for item in items]
        futures = [self.executor.submit(function, item) for item in items]
        return [future.result() for future in futures]


@dataclass(frozen=True)
class Report:
    """A study's tables, by their headings, its figure, and how to read them."""

    tables: dict[str, "pd.DataFrame"]
    figure: "Figure"
    remarks: str = ""


def verdict(ours: float, theirs: float, error: float = 0.0, *, best: str = "high") -> str:
    """Say how a figure compares with a published one, allowing two standard errors.

    Examples
    --------
    >>> verdict(0.90, 0.95, 0.01), verdict(0.90, 0.95, 0.03), verdict(0.1, 0.2, best="low")
    ('worse', 'on a par', 'better')
    """
    gain = {"high": ours - theirs, "low": theirs - ours}[best]
    if math.isnan(gain):
        return ""
    # Published figures are rounded, so a gap in the fourth decimal says nothing.
    if abs(gain) <= max(2 * error, 5e-4 * abs(theirs)):
        return "on a par"
    return "better" if gain > 0 else "worse"
