"""Turn the bytes of a delimited text file into rows of cells."""

import csv
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

from charset_normalizer import from_bytes

from .notices import tell_of_guess
from .values import FLAG, is_number, is_value

WHITESPACE, _ONE_COLUMN = " ", "\x1f"
_SEPARATORS = ("\t", ";", ",", "|", WHITESPACE, _ONE_COLUMN)
_SAMPLE_LINES = 300
COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0|VALUE!|NUM!|REF!)|%|//|! |; (?!.*;))")
NOTE = re.compile(
    r"((data )?sources?|(foot)?notes?|quelle|fuente|last updated?|data from \w+|units?) ?:",
    re.IGNORECASE,
)


class Rows(NamedTuple):
    """The cells of each line that is not blank, by line number, and the comments above them."""

    cells: dict[int, list[str]]
    separator: str
    comments: list[str]


def read_rows(text: str) -> Rows:
    """Find the separator, and split the lines by it."""
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    first = 0
    comments: list[str] = []
    while first < len(lines) and (COMMENT.match(lines[first]) or not lines[first].strip()):
        comments += filter(None, [lines[first].strip()])
        lines[first] = ""
        first += 1
    if first == len(lines):
        raise ValueError("it holds no data.")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[first]):
        separator, lines[first] = declared[1], ""
    else:
        sample = [line for line in lines[first : first + _SAMPLE_LINES] if line.strip()]
        separator = max(_SEPARATORS, key=lambda each: _plausibility(sample, each))
    rows = split_lines(lines, separator)
    if text.count('"') % 2 and "\n" in "".join(next(reversed(rows.values()), [])):
        raise ValueError(f"a quotation mark on line {max(rows)} is never closed.")
    if separator == _ONE_COLUMN:
        numbers = [number for number, row in rows.items() if is_number(row[0])]
        if numbers and set(range(numbers[0], numbers[-1])) - set(rows):
            tell_of_guess(
                "Blank lines were skipped. If they stand for missing values, write NA there."
            )
    return Rows(rows, separator, comments)


def decode(raw: bytes) -> str:
    """Return the text, with each accent joined to its letter, as a keyboard types it."""
    return unicodedata.normalize("NFC", _text_of(raw))


def split_lines(lines: list[str], separator: str) -> dict[int, list[str]]:
    """Return the cells of each row, by the number of the line that it starts on."""
    if separator == WHITESPACE:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, start = {}, 0
    try:
        for row in reader:
            if lines[start].strip():
                rows[start + 1] = [cell.strip() for cell in row]
            start = reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {start + 1}: {error}.") from None
    return rows


def typical_rows(rows: list[list[str]]) -> tuple[list[list[str]], int]:
    """Return rows that are surely data, well below any title and above any footer, and where."""
    numbered = [
        at for at, row in enumerate(rows) if any(map(is_value, row)) and not NOTE.match(row[0])
    ]
    widths = Counter(len(rows[at]) for at in reversed(numbered))
    start, end = 0, len(rows)
    for width, count in widths.most_common(1):
        if count >= min(10, max(2, 0.3 * len(rows))):
            fitting = [at for at in numbered if len(rows[at]) == width]
            start, end = fitting[0], fitting[-1] + 1
    middle = (start + end) // 2
    return rows[middle:end], middle


def with_flags_attached(row: list[str]) -> list[str]:
    """Give a number its flag back, where the space between them was taken for a separator."""
    cells = row[:1]
    for cell in row[1:]:
        if FLAG.fullmatch(f" {cell}") and is_number(cells[-1]):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def _text_of(raw: bytes) -> str:
    if b"\0" not in raw:
        try:
            return raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            # Detectors cannot tell the one-byte code pages apart on a header's few letters.
            text = raw.decode("cp1252", errors="replace")
            if garbled := re.search(r"[^\x00-\x7f]{3,}|Ã[^\x00-\x7f]", text):
                tell_of_guess(
                    f"Names were read as Windows-1252, as in {garbled[0]!r}. If they look wrong, "
                    "save the file as UTF-8."
                )
            return text
    wide = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
    match = from_bytes(raw, cp_isolation=wide, threshold=1.0).best()
    if match is None or "\0" in str(match):
        raise ValueError("it is not text in UTF-8, UTF-16 or Windows-1252.")
    return str(match).lstrip("\ufeff")


def _plausibility(sample: list[str], separator: str) -> tuple[float, ...]:
    """Rank a separator: it must give regular rows, no stray quotes, numbers, a header as wide."""
    rows = [row for row in split_lines(sample, separator).values() if any(row)] or [[""]]
    later, middle = typical_rows(rows)
    width, count = Counter(map(len, later)).most_common(1)[0]
    if width == 1 and separator != _ONE_COLUMN:
        return (0,)
    cells = [cell for row in later for cell in row if cell]
    # A letter after a space is as likely a column of its own as a flag.
    numeric_share = sum(is_value(cell) and not cell[-1].isalpha() for cell in cells) / max(
        len(cells), 1
    )
    worded = [row for row in rows[:middle] if not any(map(is_value, row))]
    has_fitting_header = not worded or any(len(row) == width for row in worded)
    if separator == _ONE_COLUMN and worded and re.search(r",\S", worded[-1][0]):
        has_fitting_header = False
    is_regular = count >= 0.8 * len(later)
    return (
        1,
        is_regular
        and (separator in "\t;" or (separator == "|" and bool(worded) and has_fitting_header)),
        not any('"' in cell for cell in cells),
        any(map(is_value, cells)),
        has_fitting_header,
        is_regular,
        numeric_share,
    )
