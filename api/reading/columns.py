"""Turn columns of cells into numbers, however they are spelled."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from .dialect import Dialect
from .notices import quote_some, remark, tell_of_guess, tell_of_omission
from .values import GAPS, MISSING, NUMBER, WORDS, Dressed, is_gap, is_number, undress

_EITHER_WAY = re.compile(r"[-+\u2212\u2013]?[1-9]\d{0,2}[.,]\d{3}")
_MINUS = re.compile("[\u2212\u2013]")


def typed_table(
    names: list[str] | None, cells: np.ndarray, separator: str, dialect: Dialect
) -> pd.DataFrame:
    """Convert each column that is mostly numbers. Stray text stays, for the models to refuse."""
    for repeated, count in Counter(names or []).most_common(1):
        if count > 1:
            raise ValueError(f"more than one column is named {repeated!r}.")
    headings = range(cells.shape[1]) if names is None else names
    bare = _bare_columns(cells, dialect)
    marks = [_proven_mark(column) for column in bare]
    in_file = set(marks) - {None}
    shared_mark = in_file.pop() if len(in_file) == 1 else None
    columns = {}
    for name, column, mark in zip(headings, bare, marks, strict=True):
        mark = dialect.decimal or mark or shared_mark or _guessed_mark(name, column, separator)
        columns[name] = _converted(column, mark)
    return pd.DataFrame(columns)


def _bare_columns(cells: np.ndarray, dialect: Dialect) -> list[np.ndarray]:
    """Strip the numbers of their signs and flags, and empty the cells that mark a gap."""
    if dialect.lists_nodes:
        return list(cells.T)
    columns, gaps, flags = [], set(), set()
    for column in cells.T:
        if dialect.na_values:
            column = np.where(pd.Index(column).isin(dialect.na_values), "", column)
        if _floats(column) is not None or _is_plainly_text(column):
            columns.append(column)
            continue
        odd = [cell for cell in set(column) if not is_number(cell)]
        marks = {cell for cell in odd if is_gap(cell)}
        dressed = {cell: parts for cell in odd if (parts := undress(cell))}
        n_text = _count(column, set(odd) - marks - set(dressed))
        n_dressed, n_plain = _count(column, set(dressed)), len(column) - _count(column, set(odd))
        if not _are_numbers(column, dressed, n_plain):
            n_text, n_dressed, dressed = n_text + n_dressed, 0, {}
        told = {mark for mark in marks if mark.lower() not in MISSING}
        is_empty = not n_text and len({mark[0] for mark in told}) == 1 and min(told)[0] in ".:*"
        # With fewer numbers than marks, letters such as M and x are more likely categories.
        n_lettered = _count(column, {mark for mark in told if len(mark) == 1 and mark.isalpha()})
        if (told or dressed) and (n_plain + n_dressed > n_text + n_lettered / 4 or is_empty):
            spelled = dict.fromkeys(marks, "") | {c: parts.number for c, parts in dressed.items()}
            column = np.array([spelled.get(cell, cell) for cell in column], dtype=object)
            gaps |= told
            flags |= {parts.flag.strip() for parts in dressed.values() if parts.flag}
        columns.append(column)
    if gaps:
        remark(f"{quote_some(sorted(gaps))} read as missing")
    if flags:
        tell_of_omission(f"the flag {quote_some(sorted(flags))} after numbers", is_data=False)
    return columns


def _is_plainly_text(column: np.ndarray) -> bool:
    """Spare a long column of dates or names a look at each of its cells."""
    sample = column[:: max(len(column) // 200, 1)]
    return not any(is_number(cell) or is_gap(cell) or undress(cell) for cell in sample)


def _count(column: np.ndarray, cells: set[str]) -> int:
    return sum(cell in cells for cell in column) if cells else 0


def _are_numbers(column: np.ndarray, dressed: dict[str, Dressed], n_plain: int) -> bool:
    """Tell numbers in one unit from a mixture of units, and from codes such as 1e, 2 b or 10mg."""
    parts = list(dressed.values())
    symbols, units = {each.symbol for each in parts} - {""}, {each.unit for each in parts}
    if len(symbols) > 1 or len(units) > 1:
        return False
    has_fractions = not all(each.number.lstrip("-").isdecimal() for each in parts)
    if units - {""}:
        is_measured = _vary(column) and (has_fractions or not _in_order(column, dressed))
        return not n_plain and ("°" in min(units) or is_measured)
    if symbols & {"%", "‰"} and n_plain:
        # Beside 40%, a bare 0.4 may be the same share or a hundredth of it.
        return not any(cell.strip("0.,") for cell in column if is_number(cell))
    if symbols or has_fractions:
        return True
    is_attached = any(each.flag[:1].isalpha() for each in parts)
    if is_attached:
        return 2 * n_plain > len(column) and _vary(column)
    return n_plain > 0 or len(column) < 4


def _vary(column: np.ndarray) -> bool:
    """Tell measurements from categories, which are few."""
    return len(set(column)) > min(10, len(column) / 2)


def _in_order(column: np.ndarray, dressed: dict[str, Dressed]) -> bool:
    """Recognise labels such as 1 h, 2 h and 3 h."""
    numbers = pd.Index([int(dressed[cell].number) for cell in column if cell in dressed])
    return numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing


def _proven_mark(column: np.ndarray) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in column:
        if "." in cell or "," in cell:
            marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def _guessed_mark(name: object, column: np.ndarray, separator: str) -> str:
    """Choose for a column whose marks are all followed by three digits."""
    doubtful = [cell for cell in column if len(cell) > 4 and _EITHER_WAY.fullmatch(cell)]
    if not doubtful:
        return "."
    seen = doubtful[0][-4]
    # Whole numbers beside them mean thousands: trimmed decimals would come in other lengths too.
    is_grouping = len(doubtful) > 1 and any(cell.lstrip("-").isdecimal() for cell in column)
    if separator == ",":
        # A file that has commas between its fields seldom has them before its decimals.
        if seen == "." or is_grouping:
            return "."
        is_grouping = True
    if is_grouping or seen == "," or separator == ";":
        meaning = "separates thousands" if is_grouping else "is the decimal mark"
        tell_of_guess(
            f"In column {name!r}, {doubtful[0]} was read as if {seen!r} {meaning}. If that is "
            "wrong, give the decimal mark with decimal=."
        )
    return {".": ",", ",": "."}[seen] if is_grouping else seen


def _floats(column: np.ndarray) -> np.ndarray | None:
    """Take the quick way, which serves a column of plain numbers."""
    try:
        values = column.astype(float)
    except ValueError:
        return None
    return None if "_" in "".join(column) else values


def _converted(column: np.ndarray, mark: str) -> pd.Series:
    if mark == "." and (values := _floats(column)) is not None:
        return _whole_if_possible(values, column)
    pattern, unwanted = NUMBER[mark], re.compile(f"{GAPS}|[{'.' if mark == ',' else ','}]")
    values = np.full(len(column), np.nan)
    is_text = np.zeros(len(column), bool)
    for row, cell in enumerate(column):
        if pattern.fullmatch(cell):
            values[row] = float(_MINUS.sub("-", unwanted.sub("", cell).replace(",", ".")))
        elif cell.lower() in WORDS:
            values[row] = float(WORDS[cell.lower()])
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
