"""Find the sheet of a workbook that holds the table, and turn it into rows of cells."""

import io
import re
import unicodedata
import warnings
from typing import Any
from xml.etree.ElementTree import ParseError

import pandas as pd

from .memory import BYTES_PER_CELL, require_room
from .notices import quote_some, remark, tell_of_omission
from .sources import expanded_size
from .text import Rows
from .values import is_value

# A cell takes some thirty bytes of XML, and is held by openpyxl, by pandas and as text.
_BYTES_PER_BYTE = 6
_SAMPLE_ROWS, _MANY_CELLS = 300, 10**7
_ABOUT_THE_DATA = re.compile(
    r"\b(notes?|read ?me|about|cover|contents|toc|info|information|meta ?data|flags|legend)\b", re.I
)


def read_sheet(content: bytes, wanted: str | None) -> Rows:
    """Return the named sheet, or else the only one that holds a table."""
    require_room(_BYTES_PER_BYTE * expanded_size(content), "what it expands to")
    try:
        # openpyxl warns of the styles and charts that it cannot keep.
        with (
            warnings.catch_warnings(action="ignore", category=UserWarning),
            pd.ExcelFile(io.BytesIO(content), engine="openpyxl") as book,
        ):
            for sheet in book.book.worksheets:
                _require_room_for_padding(sheet)
            name = _named(book.sheet_names, wanted) if wanted else None
            samples = {} if name else {n: _cells(book, n, _SAMPLE_ROWS) for n in book.sheet_names}
            filled = {each: rows for each, rows in samples.items() if rows}
            name = name or _with_a_table(filled)
            cells, n_sheets = _cells(book, name), len(book.sheet_names)
    except (ParseError, OSError) as error:
        raise ValueError(f"it is not a whole workbook ({error}).") from None
    if n_sheets > 1:
        remark(f"from the sheet {name!r}")
    if others := [each for each in filled if each != name]:
        tell_of_omission(f"the sheet {quote_some(others)}", is_data=False)
    return Rows(dict(enumerate(cells, 1)), ",", [])


def _cells(book: pd.ExcelFile, name: str, n_rows: int | None = None) -> list[list[str]]:
    sheet = pd.read_excel(
        book, name, header=None, dtype=object, keep_default_na=False, nrows=n_rows
    )
    rows = sheet.where(sheet.notna(), "").to_numpy().tolist()
    return [[unicodedata.normalize("NFC", str(cell).strip()) for cell in row] for row in rows]


def _require_room_for_padding(sheet: Any) -> None:
    """One stray cell far from the table makes pandas fill in everything between them."""
    if (sheet.max_row or 0) * (sheet.max_column or 0) > _MANY_CELLS:
        # The declared size counts cells that are only formatted, so look at the cells.
        sheet.reset_dimensions()
        n_rows = n_columns = 0
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if filled := [at for at, cell in enumerate(row, 1) if cell is not None]:
                n_rows, n_columns = number, max(n_columns, filled[-1])
        what = f"its sheet of {n_rows:,} rows and {n_columns:,} columns"
        require_room(BYTES_PER_CELL / 2 * n_rows * n_columns, what)


def _named(names: list[str], wanted: str) -> str:
    loosely = [name for name in names if name.strip().casefold() == str(wanted).strip().casefold()]
    if not loosely:
        raise ValueError(f"it has no sheet {wanted!r}. Its sheets are {quote_some(names, 20)}.")
    return loosely[0]


def _with_a_table(sheets: dict[str, list[list[str]]]) -> str:
    if not sheets:
        raise ValueError("it holds no data.")
    names = [name for name, rows in sheets.items() if _has_numbers(rows)] or list(sheets)
    names = [name for name in names if not _ABOUT_THE_DATA.search(name.replace("_", " "))] or names
    if len(names) > 1:
        raise ValueError(
            f"it has data in the sheets {quote_some(names, 20)}. Choose one with sheet=, or as in "
            "FILE.xlsx:NAME."
        )
    return names[0]


def _has_numbers(rows: list[list[str]]) -> bool:
    """Allow notes a stray number or two, such as the year of publication."""
    return sum(is_value(cell) for row in rows for cell in row) > 2
