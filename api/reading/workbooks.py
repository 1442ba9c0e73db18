"""Find the sheet of a workbook that holds the table, and turn it into rows of cells."""

import io
import re
import warnings
from itertools import islice
from typing import Any

import numpy as np

from .notices import quote_some, remark, tell_of_omission
from .sources import decoding, require_room, sizes_in_zip
from .text import SAMPLE_ROWS, Rows, as_typed
from .values import is_value

# A cell takes some thirty bytes of XML. An empty one takes none, but is held all the same.
_BYTES_PER_BYTE, _BYTES_PER_CELL = 6, 50
_ABOUT_THE_DATA = re.compile(
    r"\b(notes?|read ?me|about|cover|contents|toc|info|information|meta ?data|flags|legend)\b", re.I
)


def read_sheet(content: bytes, wanted: str | None) -> Rows:
    """Return the named sheet, or else the only one that holds a table."""
    import openpyxl

    # openpyxl warns of the styles and charts that it cannot keep.
    with decoding("workbook"), warnings.catch_warnings(action="ignore", category=UserWarning):
        require_room(_BYTES_PER_BYTE * sum(sizes_in_zip(content).values()), "what it expands to")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        name = _named(list(sheets), wanted) if wanted else _with_a_table(sheets)
        values = _values(sheets[name])
    if len(sheets) > 1:
        remark(f"from the sheet {name!r}")
    width = max(map(len, values), default=0)
    what = f"its sheet of {len(values):,} rows and {width:,} columns"
    require_room(_BYTES_PER_CELL * len(values) * width, what)
    stored = np.array([row + (None,) * (width - len(row)) for row in values], dtype=object)
    lines = [(number, list(map(_text, row))) for number, row in enumerate(stored, 1)]
    return Rows(lines, ",", stored=stored)


def _values(sheet: Any, n_rows: int | None = None) -> list[tuple[Any, ...]]:
    """Return the rows without their empty ends. The size that a sheet declares is often wrong."""
    sheet.reset_dimensions()
    rows = [
        tuple(row[: max((at + 1 for at, value in enumerate(row) if value is not None), default=0)])
        for row in islice(sheet.values, n_rows)
    ]
    return rows[: max((at + 1 for at, row in enumerate(rows) if row), default=0)]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return as_typed(value.strip())
    return "" if value is None else str(value).removesuffix(".0")


def _named(names: list[str], wanted: str) -> str:
    loosely = [name for name in names if name.strip().casefold() == str(wanted).strip().casefold()]
    if not loosely:
        raise ValueError(f"it has no sheet {wanted!r}. Its sheets are {quote_some(names, 20)}.")
    return loosely[0]


def _with_a_table(sheets: dict[str, Any]) -> str:
    n_numbers = {
        name: sum(is_value(_text(value)) for row in rows for value in row)
        for name, sheet in sheets.items()
        if (rows := _values(sheet, SAMPLE_ROWS))
    }
    # Notes may hold a stray number or two, such as the year of publication.
    names = [name for name, count in n_numbers.items() if count > 2] or list(n_numbers)
    names = [name for name in names if not _ABOUT_THE_DATA.search(name.replace("_", " "))] or names
    if len(names) != 1:
        choice = "Choose one with sheet=, or as in FILE.xlsx:NAME."
        several = f"it has data in the sheets {quote_some(names, 20)}. {choice}"
        raise ValueError(several if names else "it holds no data.")
    if others := [name for name in n_numbers if name not in names]:
        tell_of_omission(f"the sheet {quote_some(others)}", is_data=False)
    return names[0]
