"""Find the header among the rows of a file: below a title, in a comment, or in several rows."""

import re
from itertools import accumulate

import numpy as np
import pandas as pd

from .dates import period_of
from .layout import Layout
from .notices import quote_some, tell_of_guess, tell_of_omission
from .text import WHITESPACE, Line, Rows, split_lines
from .values import MISSING, is_gap, is_number, is_value

_MOST_SETTINGS = 20
_EDGE_WORDS = {"source", "target", "from", "to", "node1", "node2", "src", "dst", "u", "v"}
_ABOUT_COLUMNS = re.compile(
    r"ticker|symbols?|(pre)?units?|cdid|source dataset id|release date|next release"
    r"|important notes",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-%$€£]|(°|deg ?)[CFK]?|[kcmµ]?(m|g|s|l|Pa|V|W|Hz)(/\w+|\^?[23²³].*)?"
    r"|K|hPa|mbar|ppm|ppb|sec|yyyy.*|dd.mm.*|hh:mm.*|UTC|TS|RN|Avg|Smp|Tot|Min|Max|Std"
)
_TIME_NAME = re.compile(r"(date|time|timestamp|datetime|year|period)\b(?!.*:)", re.IGNORECASE)
_PROSE = re.compile(r"[:=]|\w{5}\.$|(^|\s)(of|the|in|at|and|by|for|is|with|on)\s", re.IGNORECASE)


def find_header(lines: list[Line], layout: Layout) -> tuple[list[str] | None, int, int]:
    """Return the header, where it starts, and the position of the first row of data."""
    numbers, rows = [number for number, _ in lines], [row for _, row in lines]
    width, numeric, lists_nodes = layout.width, layout.numeric, layout.lists_nodes
    if not numeric:
        return _header_of_words(rows, width)
    first = next((at for at, row in enumerate(rows) if layout.is_data(row)), len(rows))
    # R leaves the column of row names out of its header.
    has_row_names = 0 not in numeric or (first < len(rows) and rows[first][0] in ("0", "1"))
    above = [["", *row] if has_row_names and len(row) == width - 1 else row for row in rows[:first]]
    fitting = [
        at
        for at, row in enumerate(above)
        if len(row) == width and layout.words_in(row) and all(row[at] for at in numeric if at)
    ]
    has_rows_below = first < len(rows) - 1
    if has_rows_below and not lists_nodes and _are_years_across(rows[first:], layout, fitting):
        below = rows[first + 1]
        if _repeats(rows[first]) and len(below) == width and layout.words_in(below):
            return _joined(rows[first], below), first, first + 2
        return rows[first], first, first + 1

    def rank(at: int) -> tuple[int, ...]:
        """Prefer a row that no blank line parts from the data, and that starts as a header does."""
        is_joined = first < len(rows) and numbers[first] - numbers[at] == first - at
        n_names = sum(cell[:1].isalpha() and not (cell[1:] and is_gap(cell)) for cell in above[at])
        names_time = layout.is_timed and n_names > 1 and bool(_TIME_NAME.match(above[at][0]))
        return is_joined, len(rows[at]) == width, names_time, n_names

    if fitting:
        return _stacked_header(above, max(reversed(fitting), key=rank), layout)
    if first > 1 and all(len(row) == width and any(row[1:]) for row in above[-2:]):
        names = _joined(*above[-2:])
        if all(names[1:]) and all(map(layout.words_in, above[-2:])):
            return names, first - 2, first
    if has_rows_below and _is_header_of_numbers(rows[first], rows[first + 1 :]):
        return rows[first], first, first + 1
    if width > 1 and 0 not in numeric and not lists_nodes:
        # Lines such as "Interval,60" look like data, until the header comes below them.
        for at, row in enumerate(rows[: min(len(rows) // 2, _MOST_SETTINGS)]):
            if (
                at > first
                and len(row) == width
                and all(cell[:1].isalpha() for cell in row)
                and not any(cell[1:] and is_gap(cell) for cell in row)
            ):
                _tell_of_header(row)
                return row, at, at + 1
    for row in rows[:first]:
        if any(map(is_number, row)):
            raise ValueError(
                f"the line that starts {row[0]!r} does not fit the {width} columns below it."
            )
    # A row that is missing throughout is data, and not a title.
    while first and len(rows[first - 1]) == width and _is_blank_data(rows[first - 1], layout):
        first -= 1
    return None, first, first


def _is_blank_data(row: list[str], layout: Layout) -> bool:
    return not layout.words_in(row) and (
        layout.is_dated or (all(map(is_gap, row)) and "x" not in row)
    )


def _stacked_header(
    above: list[list[str]], best: int, layout: Layout
) -> tuple[list[str], int, int]:
    """Join the rows that name the columns, and leave out those that only describe them."""

    def is_heading(at: int) -> bool:
        row = above[at] if 0 <= at < len(above) else []
        return len(row) == layout.width and any(row[1:]) and layout.words_in(row) > 0

    def describes(row: list[str]) -> bool:
        is_keyed = layout.is_timed and bool(_ABOUT_COLUMNS.fullmatch(row[0]))
        return is_keyed or (len(row) > 1 and all(map(_UNIT.fullmatch, row[layout.is_timed :])))

    top = best
    while top and len(above[top - 1]) == layout.width and describes(above[top]):
        top -= 1
    best = top = top if is_heading(top) and all(above[top][1:]) else best
    names, end = list(above[best]), best + 1
    if not names[0] and is_heading(top - 1) and _spans(above[top - 1]):
        names[0] = above[top - 1][0]
    if len(set(names[1:])) == 1 < len(names[1:]) and is_heading(top - 1):
        # One name under every column, such as a ticker, tells none apart.
        top -= 1
        names, end = list(above[top]), top + 1
    while _repeats(names[1:]):
        # A name over several columns is written once, or once for each.
        if is_heading(end) and not _repeats(_joined(names, above[end])):
            names, end = _joined(names, above[end]), end + 1
        elif is_heading(top - 1):
            names, top = _joined(above[top - 1], names), top - 1
        else:
            break
    first = end
    while first < len(above) and _is_subheading(above[first], layout, first == end):
        first += 1
    described = above[end:first]
    # Below a header of several rows, pandas gives the name of the index a row of its own.
    may_name_index = described and (first - top > 2 or not names[0])
    if may_name_index and not any(described[-1][1:]) and not _ABOUT_COLUMNS.match(described[-1][0]):
        names[0] = described.pop()[0]
    if described:
        cells = [cell for row in described for cell in row if cell]
        is_units = not _ABOUT_COLUMNS.fullmatch(described[0][0])
        what = f"{quote_some(cells, 4)} below the header"
        if is_units:
            tell_of_guess(f"The cells {what} were left out as units.")
        tell_of_omission(what, is_data=False)
    return names, top, first


def _is_subheading(row: list[str], layout: Layout, is_next: bool) -> bool:
    if len(row) > layout.width or layout.width == 1:
        return False
    if layout.is_timed and not re.search(r"\d", row[0]):
        return not layout.has_numbers(row) or bool(_ABOUT_COLUMNS.fullmatch(row[0]))
    # Units in brackets, or the widths and types that the US Geological Survey lists.
    is_formal = all(re.fullmatch(r"\d+[sdn]|[(\[]\D+[)\]]|", cell) for cell in row)
    if is_next and is_formal and len(set(row)) > 1:
        return True
    has_digits = re.search(r"(?<![\w^-])\d", " ".join(row))
    is_worded = len(row) == layout.width and layout.words_in(row) > 0 and not has_digits
    return is_worded and (is_next or all(map(_UNIT.fullmatch, row)))


def _repeats(names: list[str]) -> bool:
    named = [name for name in names if name]
    return len(set(named)) < len(named)


def _spans(row: list[str]) -> bool:
    return bool(row[0]) and "" in row[1:]


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    spread = list(accumulate(upper[1:], lambda before, name: name or before))
    pairs = zip(spread, lower[1:], strict=True)
    return [lower[0] or upper[0], *(" ".join(filter(None, pair)) for pair in pairs)]


def _are_years_across(rows: list[list[str]], layout: Layout, fitting: list[int]) -> bool:
    """Recognise years in order, over values that are no such years."""
    row = rows[0]
    places = [at for at, cell in enumerate(row) if is_value(cell)]
    periods = [period for at in places if (period := period_of(row[at]))]
    is_labelled = len(places) < len(row) and all(row[1:])
    if len(periods) < max(len(places), 2 - is_labelled) or not set(layout.numeric) <= set(places):
        return False
    steps = np.diff([year + day / 366 for year, day, _ in periods])
    if len(rows[1]) == len(row) and layout.words_in(rows[1]) >= len(places) and steps.any():
        steps = steps[steps != 0]  # Each year stands over several columns, which are named below.
    if not ((steps > 0).all() or (steps < 0).all()) or (fitting and len(periods) < 4):
        return False
    below = [each[at] for each in rows[1:] if len(each) == len(row) for at in places if each[at]]
    is_even = len(steps) > 1 and len(set(steps)) == 1
    share_alike = np.mean([period_of(cell) is not None for cell in below]) if below else 0
    if share_alike > (0.9 if is_even else 0.1):
        return False
    if not is_labelled or len(periods) < 3:
        _tell_of_header(row)
    return True


def _is_header_of_numbers(row: list[str], below: list[list[str]]) -> bool:
    """Recognise names such as pandas' 0, 1, 2, or wavelengths: they are unlike the rows below."""
    first_column = [each[0] for each in below]
    if len(row) > 1 and row[0] == "" and all(first_column) and len(set(first_column)) == len(below):
        return True
    names = row[1:] if _is_word(row[0]) else row
    cells = [each[-len(names) :] for each in below if len(each) == len(row)]
    if not (names and cells):
        return False
    head, values = _as_floats([names])[0], _as_floats(cells)
    if np.isnan(head).any() or len(set(head)) < len(head) or np.isnan(values).all(axis=0).any():
        return False
    steps, is_whole = np.diff(head), all(map(str.isdecimal, names))
    is_ordered = abs(np.sign(steps).sum()) == len(steps)
    share_whole = np.mean([[cell.lstrip("-").isdecimal() for cell in each] for each in cells], 0)
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    is_far = len(cells) > 4 and (np.maximum(low - head, head - high) > 2 * (high - low)).all()
    if is_whole and (steps == 1).all():
        is_header = len(names) > 3 or (not share_whole.any() and head[0] == 0)
    else:
        most_whole = 0.5 if len(set(steps)) == 1 else 1 / len(names)
        is_header = is_whole and is_ordered and len(names) > 3 and share_whole.mean() < most_whole
    # Eight numbers are in order by chance once in 20,160 times.
    others_in_order = (np.abs(np.sign(np.diff(values)).sum(axis=1)) > len(steps) / 2).any()
    is_header |= is_ordered and len(names) > 7 and len(cells) > 4 and not others_in_order
    is_header |= is_far and len(names) > 1 and (is_whole or (is_ordered and len(names) > 2))
    if is_header:
        _tell_of_header(row)
    return bool(is_header)


def _as_floats(rows: list[list[str]]) -> np.ndarray:
    cells = np.char.replace(np.ravel(rows), ",", ".").astype(object)
    numbers = pd.to_numeric(cells, errors="coerce").astype(float).reshape(len(rows), -1)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _header_of_words(rows: list[list[str]], width: int) -> tuple[list[str] | None, int, int]:
    """With no numbers to go by, a header is a row whose entries never come again."""
    fitting = [at for at, row in enumerate(rows) if len(row) == width]
    first = next((at for at in fitting if all(rows[at][1:])), fitting[0])
    row, below = rows[first], {cell for each in rows[first + 1 :] for cell in each}
    if below.intersection(row):
        return None, first, first
    if not _EDGE_WORDS.intersection(cell.lower() for cell in row):
        _tell_of_header(row)
    return row, first, first + 1


def commented_header(rows: Rows, layout: Layout) -> list[str] | None:
    """Return the last comment, or the one above a comment of units, if it names each column."""
    lines = [re.sub(r"^([#%!;]+|//)\s*", "", line) for line in rows.comments]
    lines = [line for line in lines if re.search(r"\w", line)][-2:]
    found = [_names_in(line, rows.separator, layout.width) for line in lines]
    if len(found) == 2 and found[0] and not found[1] and layout.is_timed:
        # Further up, only a line that starts with the name of a time is surely the header.
        return found[0] if _TIME_NAME.match(found[0][0]) else None
    if len(found) == 2 and found[0] and found[1]:
        n_units = sum(bool(_UNIT.fullmatch(name)) for name in found[1])
        if n_units >= min(2, layout.width / 2):
            return found[0]
    return found[-1] if found else None


def _names_in(line: str, separator: str, width: int) -> list[str] | None:
    line = re.sub(r"(?i)^(columns?|fields?|variables?|format)\s*:\s*", "", line)
    by_gaps = re.split(r"\s{2,}|\t", line)
    by_words = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
    marks = [separator, ","] if separator != WHITESPACE else [","]
    by_marks = [row for mark in marks for _, row in split_lines(line, mark) or [(1, [])]]
    for names in (*by_marks, by_gaps, by_words):
        is_delimited = width > 1 and names is by_marks[0] and separator != WHITESPACE
        is_prose = not is_delimited and (_PROSE.search(line) or (width == 1 and by_words[1:]))
        are_names = all(_is_word(name) or period_of(name) for name in names[is_delimited:])
        if len(names) == width and are_names and not (is_prose or _repeats(names)):
            return names
    return None


def _tell_of_header(row: list[str]) -> None:
    tell_of_guess(f"The row ({', '.join(row[:4])}) was taken as the names of the columns.")


def _is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_number(cell)
