"""Turn the bytes of a delimited text file into rows of cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple, TextIO

import chardet
import numpy as np

from .notices import tell_of_guess
from .sources import require_room
from .values import is_value

WHITESPACE, ONE_COLUMN = " ", "\x1f"
_SEPARATORS = ("\t", ";", ",", "|", WHITESPACE, ONE_COLUMN)
_ENCODINGS = "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252"
SAMPLE_ROWS, _FEWEST_ROWS = 300, 30
# In characters: room for a title or a footer at either end, and the blocks between the ends.
_END, _BLOCK = 2**14, 2**21
# Measured on tall and on wide tables.
_COPIES_OF_TEXT, _BYTES_PER_CELL = 5, 40
COMMENT = re.compile(r"\s*(#(?!N/A|DIV/0|VALUE!|NUM!|REF!)|%|//|```|! |; (?!.*;))")
NOTE = re.compile(
    r"(?i)((data )?sources?|(foot)?notes?|quelle|fuente|last updated?|data from \w+|units?) ?:"
)
Line = tuple[int, list[str]]


class Rows(NamedTuple):
    """A table that has yet to be told from its title, its header and its footer.

    Attributes
    ----------
    lines : list
        The number and the cells of each line that is not blank. Of a long file, only the first.
    comments : sequence of str
        Those above the lines.
    blocks : iterator, optional
        The rest of a long file: the number of a line, text from there on, and whether it ends.
    stored : ndarray of objects, optional
        What the cells of a sheet hold, with a row for each line.
    """

    lines: list[Line]
    separator: str
    comments: Sequence[str] = ()
    blocks: Iterator[tuple[int, str, bool]] | None = None
    stored: np.ndarray | None = None


def open_text(raw: bytes) -> io.TextIOWrapper:
    """Return the text of a file in UTF-8, UTF-16 or Windows-1252, with any line ending."""
    n_telling = _END if raw.isascii() else len(raw)
    found = chardet.detect(raw, max_bytes=n_telling, include_encodings=_ENCODINGS.split())
    text = io.TextIOWrapper(io.BytesIO(raw), found["encoding"] or "utf-8", errors="replace")
    start = text.read(_BLOCK)
    if "\0" in start or (not found["encoding"] and "\ufffd" in start):
        raise ValueError("it has NUL bytes, or is not text in UTF-8, UTF-16 or Windows-1252.")
    if "1252" in text.encoding and (garbled := re.search(r"[^\0-\x7f]{3,}|Ã[^\0-\x7f]", start)):
        tell_of_guess(
            f"Names were read as Windows-1252, as in {garbled[0]!r}. If they look wrong, save the "
            "file as UTF-8."
        )
    text.seek(0)
    return text


def as_typed(text: str) -> str:
    """Join each accent to its letter, and narrow the digits of East Asian keyboards."""
    if any(digit in text for digit in "０１２３４５６７８９"):
        text = re.sub(
            "[－＋]?[０-９][０-９．]*", lambda m: unicodedata.normalize("NFKC", m[0]), text
        )
    return unicodedata.normalize("NFC", text)


def read_rows(raw: bytes) -> Rows:
    """Find the separator, and split the first lines by it."""
    start = raw[: 2 * _END]
    cells_per_byte = len(start.translate(bytes.maketrans(b",;|", b"   ")).split()) / (
        len(start) + 1
    )
    require_room(len(raw) * (_COPIES_OF_TEXT + _BYTES_PER_CELL * cells_per_byte))
    text, above = open_text(raw), []
    while (first := text.readline()) and (first.isspace() or COMMENT.match(first)):
        above.append(as_typed(first).strip())
    if not first:
        raise ValueError("it holds no data.")
    declared = re.fullmatch(r'"?sep=(.)"?\n?', first)
    blocks = _blocks(text, "\n" if declared else first, len(above) + 1, len(raw))
    number, head, is_whole = next(blocks)
    sample = "\n".join(list(filter(str.strip, head.split("\n")))[:SAMPLE_ROWS])
    sample += '"' * (sample.count('"') % 2)  # It may end within a quoted cell.
    present = [each for each in _SEPARATORS if each in sample.replace("\t", "\t ") + ONE_COLUMN]
    separator = declared[1] if declared else max(present, key=partial(_plausibility, sample))
    lines = split_lines(head, separator, number)
    return Rows(lines, separator, list(filter(None, above)), None if is_whole else blocks)


def split_lines(text: str, separator: str, first_number: int = 1) -> list[Line]:
    """Return the cells of each row, with the number of the line that it starts on."""
    lines = io.StringIO(text).readlines()
    if separator == WHITESPACE:
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, start = [], 0
    try:
        for row in reader:
            if lines[start].strip():
                rows.append((first_number + start, [cell.strip() for cell in row]))
            start = reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {first_number + start}: {error}.") from None
    if rows and "\n" in "".join(rows[-1][1]) and text.count('"') % 2:
        raise ValueError(f"a quotation mark on line {rows[-1][0]} is never closed.")
    return rows


def typical_rows(rows: list[list[str]]) -> tuple[list[list[str]], int]:
    """Return rows that are surely data, well below any title and above any footer, and where."""
    numbered = [
        at for at, row in enumerate(rows) if any(map(is_value, row)) and not NOTE.match(row[0])
    ]
    start, end = 0, len(rows)
    for width, count in Counter(len(rows[at]) for at in reversed(numbered)).most_common(1):
        if count >= min(10, max(2, 0.3 * len(rows))):
            fitting = [at for at in numbered if len(rows[at]) == width]
            start, end = fitting[0], fitting[-1] + 1
    middle = (start + end) // 2
    return rows[middle:end], middle


def _blocks(text: TextIO, start: str, number: int, n_bytes: int) -> Iterator[tuple[int, str, bool]]:
    """Cut the text between rows: a short block at either end, and long ones between them."""
    block = start + text.read(_END) + "".join(text.readline() for _ in range(_FEWEST_ROWS))
    end_size, is_end = len(block), False
    while not is_end:
        block += text.readline()
        is_quoted = '"' in block and block.count('"') % 2
        while is_quoted and (line := text.readline()):
            block, is_quoted = block + line, is_quoted ^ line.count('"') % 2
        n_left = n_bytes - text.buffer.tell()
        if is_end := n_left < end_size:
            block = (block + text.read()).rstrip("\x1a")
        yield number, as_typed(block), is_end
        number += block.count("\n")
        # Blocks shrink towards the end, since the last is split in Python, which is slow.
        block = text.read(min(max(_BLOCK, 8 * end_size), max(n_left // 4, end_size)))


def _plausibility(sample: str, separator: str) -> tuple[float, ...]:
    """Rank a separator: it must give regular rows, no stray quotes, numbers, a header as wide."""
    rows = [row for _, row in split_lines(sample, separator) if any(row)] or [[""]]
    later, middle = typical_rows(rows)
    width, count = Counter(map(len, later)).most_common(1)[0]
    if width == 1 and separator != ONE_COLUMN:
        return (0,)
    cells = [cell for row in later for cell in row if cell]
    worded = [row for row in rows[:middle] if not any(map(is_value, row))]
    has_fitting_header = not worded or any(len(row) == width for row in worded)
    if separator == ONE_COLUMN and worded and re.search(r",\S", worded[-1][0]):
        has_fitting_header = False
    is_regular = count >= 0.8 * len(later)
    is_deliberate = separator in "\t;" or (separator == "|" and bool(worded) and has_fitting_header)
    return (
        1,
        is_regular and is_deliberate,
        not any('"' in cell for cell in cells),
        any(map(is_value, cells)),
        has_fitting_header,
        is_regular,
        # A letter after a space is as likely a column of its own as a flag.
        sum(is_value(cell) and not cell[-1].isalpha() for cell in cells) / max(len(cells), 1),
    )
