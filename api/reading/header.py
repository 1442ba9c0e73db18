"""Find the header among the rows of a file, below any title."""

import re
from collections import Counter

import numpy as np

from .notices import tell_of_guess
from .values import MISSING, is_number

_SAMPLE_ROWS = 300
_TOTAL_WORDS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}
_EDGE_WORDS = {"source", "target", "from", "to", "node1", "node2", "src", "dst", "u", "v"}


def split_header(rows: dict[int, list[str]]) -> tuple[list[str] | None, np.ndarray]:
    """Return the names of the columns, if there are any, and the cells below them."""
    is_one_column = all(len(row) == 1 for row in rows.values())
    filled = {number: row for number, row in rows.items() if any(row) or is_one_column}
    if not any(map(any, filled.values())):
        raise ValueError("it holds no data.")
    sample = _without_empty_end(list(filled.values())[:_SAMPLE_ROWS])
    names, first = _find_header(sample)
    width = len(sample[-1]) if names is None else len(names)
    body = list(filled.items())[first:]
    if body and body[-1][1][0].lower().rstrip(":") in _TOTAL_WORDS:
        tell_of_guess(f"The last row ({body.pop()[1][0]}) was left out.")
    for number, row in body:
        if len(row) < width or any(row[width:]):
            raise ValueError(f"line {number} has {len(row)} fields, where {width} are expected.")
    if not body:
        raise ValueError("it has a header and no data.")
    cells = np.array([row[:width] for _, row in body], dtype=object)
    is_used = (cells != "").any(axis=0) | [bool(name) for name in names or [""] * width]
    if names is not None:
        names = [name for name, used in zip(names, is_used, strict=True) if used]
    return names, cells[:, is_used]


def _without_empty_end(rows: list[list[str]]) -> list[list[str]]:
    """Cut the empty columns that spreadsheets leave on the right."""
    last = max(place for row in rows for place, cell in enumerate(row) if cell or place == 0)
    return [row[: last + 1] for row in rows]


def _find_header(rows: list[list[str]]) -> tuple[list[str] | None, int]:
    """Return the header, and the position of the first row of data."""
    later = rows[len(rows) // 2 :]
    width = Counter(map(len, later)).most_common(1)[0][0]
    columns = list(zip(*(row for row in later if len(row) == width), strict=True))
    numeric = [
        at
        for at, cells in enumerate(columns)
        if sum(map(is_number, cells)) > sum(map(_is_word, cells))
    ]
    if not numeric:
        return _header_of_words(rows, width)

    def words_in(row: list[str]) -> int:
        return sum(_is_word(row[at]) for at in numeric)

    def is_data(row: list[str]) -> bool:
        return len(row) == width and not words_in(row) and any(is_number(row[at]) for at in numeric)

    first = next((at for at, row in enumerate(rows) if is_data(row)), len(rows))
    # R leaves the column of row names out of its header.
    has_row_names = 0 not in numeric or (first < len(rows) and rows[first][0] in ("0", "1"))
    above = [["", *row] if has_row_names and len(row) == width - 1 else row for row in rows[:first]]
    fitting = [
        at
        for at, row in enumerate(above)
        if len(row) == width and words_in(row) and all(row[at] for at in numeric if at)
    ]
    if fitting:
        best = max(
            reversed(fitting),
            key=lambda at: (len(rows[at]) == width, sum(cell[:1].isalpha() for cell in above[at])),
        )
        below = rows[best + 1] if best + 1 < first else []
        has_units = (
            len(below) == width > 1
            and words_in(below) > 0
            and not re.search(r"\b\d", " ".join(below))
        )
        if has_units:
            tell_of_guess(
                f"The row below the header ({', '.join(below[:4])}) was left out as units."
            )
        return above[best], best + 1 + has_units
    if first < len(rows) - 1 and _is_header_of_numbers(rows[first], rows[first + 1 :]):
        return rows[first], first + 1
    for row in rows[:first]:
        if any(map(is_number, row)):
            raise ValueError(
                f"the line that starts {row[0]!r} does not fit the {width} columns below it."
            )
    # A row that is missing throughout is data, and not a title.
    while first and len(rows[first - 1]) == width and not any(map(_is_word, rows[first - 1])):
        first -= 1
    return None, first


def _is_header_of_numbers(row: list[str], below: list[list[str]]) -> bool:
    """Recognise names such as pandas' 0, 1, 2, or years."""
    first_column = [each[0] for each in below]
    if len(row) > 1 and row[0] == "" and all(first_column) and len(set(first_column)) == len(below):
        return True
    names = row[1:] if _is_word(row[0]) else row
    if not all(name.isdecimal() for name in names) or set(np.diff(list(map(int, names)))) - {1}:
        return False
    has_fractions = all(
        not cell.lstrip("-").isdecimal() for each in below for cell in each[-len(names) :]
    )
    if len(names) >= 4 or (has_fractions and names[0] == "0"):
        tell_of_guess(
            f"The first row ({', '.join(row[:4])}) was taken as the names of the columns."
        )
        return True
    return False


def _header_of_words(rows: list[list[str]], width: int) -> tuple[list[str] | None, int]:
    """With no numbers to go by, a header is a row whose entries never come again."""
    first = next(at for at, row in enumerate(rows) if len(row) == width and all(row[1:]))
    row, below = rows[first], {cell for each in rows[first + 1 :] for cell in each}
    if below.intersection(row):
        return None, first
    if not _EDGE_WORDS.intersection(cell.lower() for cell in row):
        tell_of_guess(
            f"The first row ({', '.join(row[:4])}) was taken as the names of the columns."
        )
    return row, first + 1


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_number(cell)
