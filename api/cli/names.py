"""Match the names that were typed to those in a table."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from ..reading.notices import quote_some

_UNSEEN = re.compile(r"\x1b\[[\d;]*[A-Za-z]|[\s\x00-\x1f\u200b\ufeff]")


def squeezed(name: Any) -> str:
    """Forgive spaces, letter case, escape codes and the way that an accent is encoded."""
    return _UNSEEN.sub("", unicodedata.normalize("NFKC", str(name))).casefold()


def columns_named(table: Any, name: str) -> list[Any]:
    """Return the column of exactly this name, or else those that are nearly so named."""
    exact = [column for column in table.columns if str(column) == name]
    return exact or [column for column in table.columns if squeezed(column) == squeezed(name)]


def find_columns(table: Any, names: Sequence[str]) -> list[Any]:
    """Match each name to one column."""
    found = []
    for name in names:
        matches = columns_named(table, name)
        if len(matches) != 1:
            problem = "More than one column is" if matches else "No column is"
            raise ValueError(f"{problem} named {name!r}. The columns are {_some_columns(table)}.")
        found += matches
    return found


def choose_columns(table: Any, names: Sequence[str] | None, flag: str) -> Any:
    """Return the named columns, or the only one. A single column comes as a series."""
    if not names and table.shape[1] != 1:
        raise ValueError(f"Choose with {flag} among the columns {_some_columns(table)}.")
    chosen = table[find_columns(table, names)] if names else table
    return chosen.iloc[:, 0] if chosen.shape[1] == 1 else chosen


def _some_columns(table: Any) -> str:
    return quote_some(table.columns, 20)
