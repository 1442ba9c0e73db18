"""Turn the bytes of a delimited text file into rows of cells."""

import csv
import io
import re
from collections import Counter

from charset_normalizer import from_bytes

from .notices import tell_of_guess
from .values import is_number

_WHITESPACE, _ONE_COLUMN = " ", "\x1f"
_SEPARATORS = ("\t", ";", ",", "|", _WHITESPACE, _ONE_COLUMN)
_SAMPLE_LINES = 300
_COMMENT = re.compile(r"\s*(#(?!N/A)|%|//)")


def read_rows(raw: bytes) -> tuple[dict[int, list[str]], str]:
    """Return the cells of each line that is not blank, by line number, and the separator."""
    lines = re.split(r"\r\n|\r|\n", _decode(raw).rstrip("\x1a"))
    first = 0
    while first < len(lines) and (_COMMENT.match(lines[first]) or not lines[first].strip()):
        lines[first] = ""
        first += 1
    if first == len(lines):
        raise ValueError("it holds no data.")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[first]):
        separator, lines[first] = declared[1], ""
    else:
        sample = [line for line in lines[first : first + _SAMPLE_LINES] if line.strip()]
        separator = max(_SEPARATORS, key=lambda each: _plausibility(sample, each))
    rows = _split(lines, separator)
    numbers = [number for number, row in rows.items() if is_number(row[0])]
    if (
        separator == _ONE_COLUMN
        and numbers
        and len(set(range(numbers[0], numbers[-1])) - set(rows))
    ):
        tell_of_guess("Blank lines were skipped. If they stand for missing values, write NA there.")
    return rows, separator


def _decode(raw: bytes) -> str:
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


def _split(lines: list[str], separator: str) -> dict[int, list[str]]:
    if separator == _WHITESPACE:
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    rows = {}
    try:
        for row in reader:
            if lines[reader.line_num - 1].strip():
                rows[reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num}: {error}.") from None
    return rows


def _plausibility(sample: list[str], separator: str) -> tuple[float, ...]:
    """Rank a separator: it must give rows of one width, then numbers, then a header as wide."""
    rows = [row for row in _split(sample, separator).values() if any(row)] or [[""]]
    later = rows[len(rows) // 2 :]
    width, count = Counter(map(len, later)).most_common(1)[0]
    if width == 1 and separator != _ONE_COLUMN:
        return (0,)
    cells = [cell for row in later for cell in row if cell]
    numeric_share = sum(map(is_number, cells)) / max(len(cells), 1)
    worded = [row for row in rows[: len(rows) // 2] if not any(map(is_number, row))]
    has_fitting_header = not worded or any(len(row) == width for row in worded)
    if separator == _ONE_COLUMN and worded and re.search(r",\S", worded[-1][0]):
        has_fitting_header = False
    is_regular = count >= 0.8 * len(later)
    return (
        1,
        is_regular and separator in "\t;",
        numeric_share > 0,
        has_fitting_header,
        is_regular,
        numeric_share,
    )
