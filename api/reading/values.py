"""Turn cells into numbers, however they are spelled."""

import re

import numpy as np
import pandas as pd

from .notices import tell_of_guess

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>"})
_WORDS = {"true": "1", "false": "0", "inf": "inf", "-inf": "-inf", "infinity": "inf"}
_GAPS = "[ \u00a0\u202f'\u2019]"


def _pattern(decimal: str, group: str) -> str:
    whole = rf"[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d{{0,2}}(?:{_GAPS}\d{{3}})+|\d+"
    return rf"[-+\u2212]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


_NUMBER = {".": re.compile(_pattern(".", ",")), ",": re.compile(_pattern(",", "."))}
_EITHER_WAY = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values()) or cell.lower() in _WORDS


def typed_table(
    names: list[str] | None, cells: np.ndarray, separator: str, decimal: str | None
) -> pd.DataFrame:
    """Convert each column that is mostly numbers. Stray text stays, for the models to refuse."""
    if names is not None and len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"more than one column is named {repeated!r}.")
    headings = range(cells.shape[1]) if names is None else names
    marks = [_proven_mark(column) for column in cells.T]
    in_file = set(marks) - {None}
    shared_mark = in_file.pop() if len(in_file) == 1 else None
    columns = {}
    for name, column, mark in zip(headings, cells.T, marks, strict=True):
        mark = decimal or mark or shared_mark or _guessed_mark(name, column, separator)
        columns[name] = _converted(column, mark)
    return pd.DataFrame(columns)


def _proven_mark(column: np.ndarray) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in column:
        if "." in cell or "," in cell:
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def _guessed_mark(name: object, column: np.ndarray, separator: str) -> str:
    """Choose for a column whose marks are all followed by three digits."""
    doubtful = [cell for cell in column if len(cell) > 4 and _EITHER_WAY.fullmatch(cell)]
    if not doubtful:
        return "."
    seen = doubtful[0][-4]
    if separator == ",":
        return "."
    # Whole numbers beside them mean thousands: trimmed decimals would come in other lengths too.
    is_grouping = len(doubtful) > 1 and any(cell.lstrip("-").isdecimal() for cell in column)
    if is_grouping or seen == "," or separator == ";":
        meaning = "separates thousands" if is_grouping else "is the decimal mark"
        tell_of_guess(
            f"In column {name!r}, {doubtful[0]} was read as if {seen!r} {meaning}. If that is "
            "wrong, give the decimal mark with decimal= or --decimal."
        )
    return {".": ",", ",": "."}[seen] if is_grouping else seen


def _converted(column: np.ndarray, mark: str) -> pd.Series:
    if mark == "." and not any("_" in cell for cell in column):
        try:
            return _whole_if_possible(column.astype(float), column)
        except ValueError:
            pass
    pattern, unwanted = _NUMBER[mark], re.compile(f"{_GAPS}|[{'.' if mark == ',' else ','}]")
    values = np.full(len(column), np.nan)
    is_text = np.zeros(len(column), bool)
    for row, cell in enumerate(column):
        if pattern.fullmatch(cell):
            values[row] = float(unwanted.sub("", cell).replace(",", ".").replace("\u2212", "-"))
        elif cell.lower() in _WORDS:
            values[row] = float(_WORDS[cell.lower()])
        else:
            is_text[row] = cell.lower() not in MISSING
    if not is_text.any():
        return _whole_if_possible(values, column)
    is_missing = np.isnan(values) & ~is_text
    mostly_text = 2 * is_text.sum() > (~is_missing).sum()
    return pd.Series(np.where(is_text | (mostly_text & ~is_missing), column, values), dtype=object)


def _whole_if_possible(values: np.ndarray, column: np.ndarray) -> pd.Series:
    """Keep years and the numbers of nodes as integers."""
    if not (np.isfinite(values).all() and (values % 1 == 0).all()):
        return pd.Series(values)
    if np.abs(values).max() < 2**53:
        return pd.Series(values.astype(np.int64))
    is_exact = all(cell.isdecimal() and len(cell) < 19 for cell in column)
    return pd.Series(column.astype(np.int64) if is_exact else values)
