"""Turn columns of cells into numbers, however they are spelled."""

import datetime
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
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
    """Convert each column that is mostly numbers. Stray text stays, for the models to refuse."""
    for repeated, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"more than one column is named {repeated!r}.")
    columns = [_Column(*each, dialect) for each in zip(cells, stored, strict=True)]
    if gaps := set().union(*(column.gaps for column in columns)):
        remark(f"{quote_some(sorted(gaps))} read as missing")
    if flags := set().union(*(column.flags for column in columns)):
        tell_of_omission(f"the flag {quote_some(sorted(flags))} after numbers", is_data=False)
    if separator == "," and not any(column.is_spelled for column in columns):
        marks: list[str | None] = ["."] * len(columns)
    else:
        marks = [column.proven_mark() for column in columns]
    in_file = set(marks) - {None}
    shared = in_file.pop() if len(in_file) == 1 else None
    return pd.DataFrame(
        {
            name: column.read(dialect.decimal or mark or shared or column.guess(name, separator))
            for name, column, mark in zip(names, columns, marks, strict=True)
        },
        copy=len(columns) > _MOST_BLOCKS,
    )


class _Column:
    """Cells without the signs and flags around their numbers, and null where they mark a gap."""

    def __init__(self, cells: Any, stored: np.ndarray | None, dialect: Dialect) -> None:
        self.gaps: set[str] = set()
        self.flags: set[str] = set()
        marks = [] if dialect.lists_nodes else list(dialect.na_values or [])
        self.plain = None if marks else _as_floats(cells)
        if self.plain is None:
            cells = pc.utf8_trim_whitespace(cells)
            is_empty = pc.is_in(cells, pa.array([*_EMPTY, *marks], cells.type))
            cells = pc.if_else(is_empty, None, cells) if pc.any(is_empty).as_py() else cells
        # Spare a long column of dates or names a look at each of its cells.
        sample = [] if self.plain is not None else _sample_of(cells)
        self.is_text = bool(sample) and not any(
            is_number(x) or is_gap(x) or undress(x) for x in sample
        )
        if self.plain is None and not self.is_text:
            self.plain = _as_floats(cells)
        self.is_spelled = self.plain is None and not self.is_text
        self.cells = self._bare(cells, dialect.lists_nodes) if self.is_spelled else cells
        # What a sheet stores as a number is never parsed, and tells nothing of the decimal mark.
        self.stored, self.written = stored, self.cells
        if stored is not None:
            self.is_stored = np.array([isinstance(each, int | float) for each in stored])
            self.written = pc.if_else(self.is_stored, None, self.cells)

    def proven_mark(self) -> str | None:
        """Return the decimal mark of the first cell that can be read in only one way."""
        for chunk in [] if self.is_text else self.written.chunks:
            marked = chunk.filter(pc.match_substring_regex(chunk, "[.,]"))
            point, comma = (_matches(marked, NUMBER[mark].pattern) for mark in ".,")
            if (point != comma).any():
                return "." if point[(point != comma).argmax()] else ","
        return None

    def guess(self, name: object, separator: str) -> str:
        """Choose the mark of a column whose marks are all followed by three digits."""
        if self.is_text or not len(
            doubtful := self.written.filter(_matches(self.written, _EITHER_WAY))
        ):
            return "."
        seen = str(doubtful[0])[-4]
        # Whole numbers beside them mean thousands: trimmed decimals come in other lengths too.
        is_grouping = len(doubtful) > 1 and _matches(self.written, r"-?\d+").any()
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

    def read(self, mark: str) -> Any:
        """Return numbers, a sheet's dates, text, or numbers with stray text among them."""
        if self.is_text:
            text = self.cells.to_pandas()
            is_dated = self.stored is not None and all(
                isinstance(each, datetime.datetime) for each in self.stored[text.notna()]
            )
            return pd.to_datetime(pd.Series(self.stored).where(text.notna())) if is_dated else text
        values = self.plain if mark == "." else None
        values = _parsed(self.written, mark) if values is None else values
        if self.stored is not None:
            values = np.where(self.is_stored, self.stored, values).astype(float)
        if (is_stray := np.isnan(values)).any() and (self.plain is None or mark != "."):
            is_stray &= self.cells.is_valid().to_numpy()
            if 2 * is_stray.sum() > len(values) - self.cells.null_count:
                return self.cells.to_pandas()
            if is_stray.any():
                return pd.Series(np.where(is_stray, self.cells.to_numpy(), values), dtype=object)
        # Keep years and the numbers of nodes as integers.
        if all((part == part.round()).all() for part in (values[:100], values)):
            if np.abs(values).max() < 2**53:
                return values.astype(np.int64)
            with suppress(pa.ArrowInvalid):
                return self.cells.cast(pa.int64()).to_pandas()
        return values

    def _bare(self, cells: Any, lists_nodes: bool) -> Any:
        is_bare = _matches(cells, f"{NUMBER['.'].pattern}|{NUMBER[','].pattern}")
        odd = Counter(cells.filter(~is_bare).drop_null().to_pylist())
        spelled = {
            cell: WORDS.get(cell.lower()) for cell in odd if cell.lower() in {*WORDS, *MISSING}
        }
        marks = {cell for cell in odd if is_gap(cell) and cell not in spelled}
        dressed = {cell: parts for cell in odd if (parts := undress(cell))}
        n_plain = is_bare.sum() + sum(odd[cell] for cell in spelled if spelled[cell])
        if dressed and not _are_numbers(cells.drop_null().to_pylist(), dressed, n_plain):
            dressed = {}
        n_numbers = n_plain + sum(map(odd.__getitem__, dressed))
        n_text = sum(odd[cell] for cell in odd.keys() - marks - dressed.keys() - spelled.keys())
        is_empty = not n_text and len({mark[0] for mark in marks}) == 1 and min(marks)[0] in ".:*"
        # With fewer numbers than marks, letters such as M and x are more likely categories.
        n_lettered = sum(odd[mark] for mark in marks if len(mark) == 1 and mark.isalpha())
        if n_numbers <= n_text + n_lettered / 4 and not is_empty:
            return _respelled(cells, {cell: None for cell in spelled if not spelled[cell]})
        if not lists_nodes:
            self.gaps, self.flags = marks, {each.flag.strip() for each in dressed.values()} - {""}
            spelled |= dict.fromkeys(marks)
            spelled |= {
                c: unicodedata.normalize("NFKC", each.number) for c, each in dressed.items()
            }
        return _respelled(cells, spelled)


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


def _sample_of(cells: Any) -> list[str]:
    filled = cells.drop_null()
    return [filled[at].as_py() for at in range(0, len(filled), len(filled) // 200 + 1)]


def _matches(cells: Any, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(cells, f"^(?:{pattern})$").fill_null(False), bool)


def _respelled(cells: Any, spellings: dict[str, str | None]) -> Any:
    places = pc.index_in(cells, pa.array(spellings.keys(), cells.type))
    return pc.if_else(
        places.is_null(), cells, pa.array(spellings.values(), cells.type).take(places)
    )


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
