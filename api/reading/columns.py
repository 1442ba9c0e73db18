"""Turn columns of cells into numbers, however they are spelled."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .dialect import Dialect
from .notices import quote_some, remark, tell_of_guess, tell_of_omission
from .values import GAPS, MISSING, NUMBER, WORDS, Dressed, is_gap, is_number, undress

_EITHER_WAY = "[-+\u2212\u2013]?[1-9]\\d{0,2}[.,]\\d{3}"
_EMPTY = {"NaN", "Null", *MISSING, *map(str.upper, MISSING)}
# pandas warns of a frame whose columns lie apart in more blocks than a hundred.
_MOST_BLOCKS = 50
_OTHER_MARK = {".": ",", ",": "."}


def typed_table(
    names: Sequence[Any], cells: list[Any], stored: Any, separator: str, dialect: Dialect
) -> pd.DataFrame:
    """Convert each column that is mostly numbers. Stray text stays, for the models to refuse.

    ``cells`` are Arrow's strings. ``stored`` has a sheet's own values, or None, for each column.
    """
    for repeated, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"more than one column is named {repeated!r}.")
    table, written, plain = {}, {}, {}
    for name, column, held in zip(names, cells, stored, strict=True):
        table[name], plain[name] = _cleaned(column, dialect)
        if plain[name] is not None or not _is_text(table[name]):
            # What a sheet stores as a number is never parsed, and shows no decimal mark.
            written[name] = table[name]
            if held is not None:
                written[name] = pc.if_else(_are_instances(held, int | float), None, table[name])
    marks = dict.fromkeys(written, dialect.decimal or ".")
    if not dialect.decimal and (separator != "," or any(plain[name] is None for name in written)):
        marks = _decimal_marks(written, separator)
    for name, held in zip(names, stored, strict=True):
        if name in written:
            is_read = plain[name] is not None and marks[name] == "."
            values: Any = plain[name] if is_read else _parsed(written[name], marks[name])
            if held is not None:
                values = np.where(_are_instances(held, int | float), held, values).astype(float)
            table[name] = (_narrowed if is_read else _with_text)(values, table[name])
        elif held is not None and _are_instances(held, datetime | None).all():
            table[name] = pd.to_datetime(held)
        else:
            table[name] = table[name].to_pandas()
    return pd.DataFrame(table, copy=len(table) > _MOST_BLOCKS)


def _cleaned(cells: Any, dialect: Dialect) -> tuple[Any, np.ndarray | None]:
    """Return the cells with bare numbers and null for gaps, and any floats that need no more."""
    marks = [] if dialect.lists_nodes else list(dialect.na_values or [])
    if not marks and (plain := _as_floats(cells)) is not None:
        return cells, plain
    cells = pc.utf8_trim_whitespace(cells)
    is_empty = pc.is_in(cells, pa.array([*_EMPTY, *marks]))
    cells = pc.if_else(is_empty, None, cells) if pc.any(is_empty).as_py() else cells
    if _is_text(cells):
        return cells, None
    if (plain := _as_floats(cells)) is not None:
        return cells, plain
    spellings = _spellings(cells, dialect.lists_nodes)
    places = pc.index_in(cells, pa.array(spellings.keys(), pa.string()))
    respelled = pa.array(spellings.values(), pa.string()).take(places)
    return pc.if_else(places.is_null(), cells, respelled), None


def _is_text(cells: Any) -> bool:
    """Spare a long column of dates or names a look at each of its cells."""
    filled = cells.drop_null()
    sample = [filled[at].as_py() for at in range(0, len(filled), len(filled) // 200 + 1)]
    return bool(sample) and not any(is_number(x) or is_gap(x) or undress(x) for x in sample)


def _spellings(cells: Any, lists_nodes: bool) -> dict[str, str | None]:
    """Give each odd cell of a column of numbers its bare number, or None if it marks a gap."""
    is_bare = _matches(cells, f"{NUMBER['.'].pattern}|{NUMBER[','].pattern}")
    odd = Counter(cells.filter(~is_bare).drop_null().to_pylist())
    missing = dict.fromkeys(cell for cell in odd if cell.lower() in MISSING)
    words = {cell: WORDS[cell.lower()] for cell in odd if cell.lower() in WORDS}
    gaps = {cell for cell in odd.keys() - missing if is_gap(cell)}
    dressed = {cell: parts for cell in odd if (parts := undress(cell))}
    n_plain = is_bare.sum() + sum(odd[cell] for cell in words)
    if dressed and not _are_numbers(cells.drop_null().to_pylist(), dressed, n_plain):
        dressed = {}
    n_text = sum(odd[cell] for cell in odd.keys() - {*missing, *words, *gaps, *dressed})
    is_empty = not n_text and len({gap[0] for gap in gaps}) == 1 and min(gaps)[0] in ".:*"
    # With fewer numbers than gaps, letters such as M and x are more likely categories.
    n_lettered = sum(odd[gap] for gap in gaps if len(gap) == 1 and gap.isalpha())
    if n_plain + sum(odd[cell] for cell in dressed) <= n_text + n_lettered / 4 and not is_empty:
        return missing
    if lists_nodes:
        return missing | words
    if gaps:
        remark(f"{quote_some(sorted(gaps))} read as missing")
    if flags := {each.flag.strip() for each in dressed.values() if each.flag}:
        tell_of_omission(f"the flag {quote_some(sorted(flags))} after numbers", is_data=False)
    return missing | words | dict.fromkeys(gaps) | {c: each.number for c, each in dressed.items()}


def _are_numbers(cells: list[str], dressed: dict[str, Dressed], n_plain: int) -> bool:
    """Tell numbers in one unit from a mixture of units, and from codes such as 1e, 2 b or 10mg."""
    parts = list(dressed.values())
    symbols, units = {each.symbol for each in parts} - {""}, {each.unit for each in parts}
    if len(symbols) > 1 or len(units) > 1:
        return False
    has_fractions = not all(each.number.lstrip("-").isdecimal() for each in parts)
    are_many = len(set(cells)) > min(10, len(cells) / 2)  # Categories are few.
    if unit := min(units):
        # Whole numbers in order, such as 1 h, 2 h and 3 h, are labels.
        whole = [] if has_fractions else [int(dressed[c].number) for c in cells if c in dressed]
        is_ordered = bool(whole) and sorted(whole) in (whole, whole[::-1])
        return not n_plain and ("°" in unit or (are_many and not is_ordered))
    if symbols & {"%", "‰"} and n_plain:
        # Beside 40%, a bare 0.4 may be the same share or a hundredth of it.
        return not any(cell.strip("0.,") for cell in cells if is_number(cell))
    if symbols or has_fractions:
        return True
    if any(each.flag[:1].isalpha() for each in parts):
        return 2 * n_plain > len(cells) and are_many
    return n_plain > 0 or len(cells) < 4


def _decimal_marks(columns: dict[Any, Any], separator: str) -> dict[Any, str]:
    """Take the mark that a column shows, else the one that all others show, else a guess."""
    shown = {name: _shown_mark(cells) for name, cells in columns.items()}
    in_file = set(shown.values()) - {None}
    shared = in_file.pop() if len(in_file) == 1 else None
    # In a sheet, or between commas, a 1,5 may have been typed by another hand than a 1.234.
    if shared == separator == "," and not any(
        _matches(x, r".*\..*,.*").any() for x in columns.values()
    ):
        shared, separator = None, ";"
    return {
        name: shown[name] or shared or _guessed_mark(name, cells, separator)
        for name, cells in columns.items()
    }


def _shown_mark(cells: Any) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for chunk in cells.chunks:
        marked = chunk.filter(pc.match_substring_regex(chunk, "[.,]"))
        point, comma = (_matches(marked, NUMBER[mark].pattern) for mark in ".,")
        if (point != comma).any():
            return "." if point[(point != comma).argmax()] else ","
    return None


def _guessed_mark(name: Any, cells: Any, separator: str) -> str:
    """Choose for a column whose marks are all followed by three digits."""
    if not len(doubtful := cells.filter(_matches(cells, _EITHER_WAY))):
        return "."
    seen = str(doubtful[0])[-4]
    # Whole numbers beside them mean thousands: trimmed decimals would come in other lengths too.
    is_grouping = len(doubtful) > 1 and bool(_matches(cells, r"-?\d+").any())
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
    return _OTHER_MARK[seen] if is_grouping else seen


def _with_text(values: np.ndarray, cells: Any) -> Any:
    """Put back the cells that are no numbers or, if most are none, all of them."""
    is_text = np.isnan(values) & cells.is_valid().to_numpy()
    if 2 * is_text.sum() > len(cells) - cells.null_count:
        return cells.to_pandas()
    if is_text.any():
        return pd.Series(np.where(is_text, cells.to_numpy(), values), dtype=object)
    return _narrowed(values, cells)


def _narrowed(values: np.ndarray, cells: Any) -> Any:
    """Keep years and the numbers of nodes as integers, however long."""
    if all((part == part.round()).all() for part in (values[:100], values)):
        with suppress(pa.ArrowInvalid):
            is_exact = np.abs(values).max() < 2**53
            return values.astype(np.int64) if is_exact else np.array(cells.cast(pa.int64()))
    return values


def _are_instances(values: np.ndarray, kind: Any) -> np.ndarray:
    return np.array([isinstance(value, kind) for value in values])


def _matches(cells: Any, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(cells, f"^(?:{pattern})$").fill_null(False), bool)


def _as_floats(cells: Any) -> np.ndarray | None:
    try:
        return np.concatenate([chunk.cast(pa.float64()) for chunk in cells.chunks])
    except pa.ArrowInvalid:
        return None


def _parsed(cells: Any, mark: str) -> np.ndarray:
    """Return the numbers that are written with this decimal mark, and NaN for other cells."""
    cells = pc.if_else(_matches(cells, f"{NUMBER[mark].pattern}|(?i:-?inf(inity)?)"), cells, None)
    cells = pc.replace_substring_regex(cells, f"{GAPS}|[+{_OTHER_MARK[mark]}]", "")
    cells = pc.replace_substring_regex(pc.replace_substring(cells, ",", "."), "[\u2212\u2013]", "-")
    return np.array(cells.cast(pa.float64()))
