"""Find the ends and the weight of an edge among the columns of a table."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd
from pandas.api.types import is_numeric_dtype

from .labels import is_positional

_ENDS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt")),
    *(("origin", "destination"), ("origin", "dest"), ("source", "destination"), ("ego", "alter")),
    *(("sender", "receiver"), ("sender", "recipient"), ("u", "v"), ("i", "j")),
)
_NUMBERED = (("1", "2", "3"), ("a", "b", "c"))
_WEIGHTS = ("weight", "weights", "edge weight", "w", "value", "count", "strength", "n", "freq")
_NO_WEIGHTS = {
    *("id", "edge id", "key", "index", "type", "label", "subject", "layer"),
    *("t", "time", "timestamp", "date", "datetime", "day", "year"),
}
_UNIX_TIMES = (6e8, 2.2e9)


class EdgeColumns(NamedTuple):
    """Positions in a table of edges."""

    ends: list[int]
    weight: int | None
    unused: list[int]


def find_edge_columns(frame: pd.DataFrame) -> EdgeColumns | None:
    """Go by name, then by type, then by position. Return None if this is no table of edges."""
    names = [_words(name) for name in frame.columns]
    is_numeric = [is_numeric_dtype(dtype) for dtype in frame.dtypes]
    ends = _named_ends(names)
    # The nodes of a matrix may well be called i and j.
    is_matrix = len(frame) == len(names) > 3 and all(is_numeric)
    if len(names) not in (2, 3) and (ends is None or (is_matrix and len(names[ends[0]]) < 3)):
        return None
    if ends is None:
        weight = weight_among(frame.columns) if len(names) == 3 else None
        others = [at for at, name in enumerate(frame.columns) if name != weight]
        others = [at for at in others if names[at] not in _NO_WEIGHTS]
        texts = [at for at, numeric in enumerate(is_numeric) if not numeric]
        ends = next((pair for pair in (others, texts) if len(pair) == 2), [0, 1])
    rest = [at for at in range(len(names)) if at not in ends]
    named = weight_among(frame.columns[rest])
    weights = [at for at in rest if frame.columns[at] == named]
    if not weights and len(rest) == 1 and _could_weigh(frame, rest[0], names[rest[0]]):
        weights = rest
    unused = [at for at in rest if at not in weights[:1]]
    return EdgeColumns(ends, weights[0] if weights else None, unused)


def weight_among(names: Iterable[Any]) -> Any:
    """Return the name that stands for a weight, if one does."""
    spelled = {_words(name): name for name in reversed(list(names))}
    return next((spelled[name] for name in _WEIGHTS if name in spelled), None)


def direction_column(frame: pd.DataFrame) -> Any:
    """Return the column in which Gephi says that edges are directed, if it does."""
    for name, column in frame.items():
        if _words(name) == "type" and (column.astype(str).str.lower() == "directed").any():
            return name
    return None


def may_name_two_kinds(ends: pd.DataFrame) -> bool:
    """Tell whether two columns with labels in common may be, say, users and films.

    Two kinds that are numbered alike pair some number with itself, or their names say "id".
    """
    names, (first, second) = [_words(name) for name in ends.columns], ends.to_numpy().T
    if is_positional(ends.columns) or _named_ends(names):
        return False
    are_ids = all(name.endswith(" id") for name in names)
    return bool(pd.Index(first).isin(second).any() if are_ids else (first == second).any())


def _words(name: Any) -> str:
    """Spell FromNodeId, from_node_id and node1 alike, as words in lower case."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", str(name))).lower()


def _named_ends(names: list[str]) -> list[int] | None:
    for start, end in _ENDS:
        for at, name in sorted(enumerate(names), key=lambda each: each[1] != start):
            other = " ".join(end if word == start else word for word in name.split())
            if other != name and other in names:
                return [at, names.index(other)]
    for first, second, third in _NUMBERED:
        for at, name in enumerate(names):
            stem, _, last = name.rpartition(" ")
            is_pair = f"{stem} {second}" in names and f"{stem} {third}" not in names
            if stem and last == first and is_pair and (at == 0 or len(names) > 3):
                return [at, names.index(f"{stem} {second}")]
    return None


def _could_weigh(frame: pd.DataFrame, at: int, name: str) -> bool:
    """Take a lone third column for weights, unless it is text, or tells when or which."""
    numbers = pd.to_numeric(frame.iloc[:, at].astype(object), errors="coerce")
    if is_positional(frame.columns):
        return not numbers.between(*_UNIX_TIMES).all()
    return name not in _NO_WEIGHTS and 2 * numbers.notna().sum() >= len(numbers)
