"""Find the header among the rows of a file: below a title, in a comment, or in several rows."""

import re

from .dates import period_of
from .layout import Layout
from .notices import quote_some, tell_of_guess, tell_of_omission
from .numeric_header import is_unlike_the_rest, names_periods, tell_of_header
from .text import WHITESPACE, Line, Rows, split_lines
from .values import MISSING, is_gap, is_number

# The names, the position of their first row, and that of the first row of data.
Header = tuple[list[str] | None, int, int]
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


def find_header(lines: list[Line], layout: Layout) -> Header:
    """Find the names of the columns, if there are any, among the first lines."""
    numbers, rows = [number for number, _ in lines], [row for _, row in lines]
    width, numeric = layout.width, layout.numeric
    if not numeric:
        return _header_of_words(rows, width)
    data = (at for at, row in enumerate(rows) if layout.is_data(row))
    first, second = next(data, len(rows)), next(data, len(rows))
    # R leaves the column of row names out of its header.
    has_row_names = 0 not in numeric or (first < len(rows) and rows[first][0] in ("0", "1"))
    above = [["", *row] if has_row_names and len(row) == width - 1 else row for row in rows[:first]]
    worded = [at for at, row in enumerate(above) if len(row) == width and layout.words_in(row)]
    fitting = [at for at in worded if all(above[at][place] for place in numeric if place)]
    joined = _joined(*above[-2:]) if worded[-2:] == [first - 2, first - 1] else []
    is_in_two_rows = bool(joined) and all(joined[1:]) and all(any(row[1:]) for row in above[-2:])

    def rank(at: int) -> tuple[int, ...]:
        """Prefer a row that no blank line parts from the data, and that starts as a header does."""
        is_joined = first < len(rows) and numbers[first] - numbers[at] == first - at
        n_names = sum(map(_is_name, above[at]))
        names_time = layout.is_timed and n_names > 1 and bool(_TIME_NAME.match(above[at][0]))
        return is_joined, len(rows[at]) == width, names_time, n_names

    if first < len(rows) - 1 and (
        (not layout.lists_nodes and names_periods(rows[first:], layout, bool(fitting)))
        or (not (fitting or is_in_two_rows) and is_unlike_the_rest(rows[first:], layout))
    ):
        return _stacked_header(rows[:second], first, layout)
    if fitting:
        return _stacked_header(above, max(reversed(fitting), key=rank), layout)
    if is_in_two_rows:
        return joined, first - 2, first
    return _header_below_settings(rows, first, layout) or _no_header(rows, first, layout)


def _header_below_settings(rows: list[list[str]], first: int, layout: Layout) -> Header | None:
    """Look past lines such as "Interval,60", which are like data until a header follows them."""
    if layout.width > 1 and 0 not in layout.numeric and not layout.lists_nodes:
        for at in range(first + 1, min(len(rows) // 2, _MOST_SETTINGS)):
            if len(rows[at]) == layout.width and all(map(_is_name, rows[at])):
                tell_of_header(rows[at])
                return rows[at], at, at + 1
    return None


def _no_header(rows: list[list[str]], first: int, layout: Layout) -> Header:
    """Take what lies above the data for a title, unless it has numbers or is a row of gaps."""
    for row in (row for row in rows[:first] if any(map(is_number, row))):
        raise ValueError(
            f"the line that starts {row[0]!r} does not fit the {layout.width} columns below it."
        )
    for row in reversed(rows[:first]):
        are_gaps = layout.is_dated or (all(map(is_gap, row)) and "x" not in row)
        if len(row) != layout.width or layout.words_in(row) or not are_gaps:
            break
        first -= 1
    return None, first, first


def _stacked_header(above: list[list[str]], best: int, layout: Layout) -> Header:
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
    if not names[0] and is_heading(top - 1) and "" in above[top - 1][1:]:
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


def _is_name(cell: str) -> bool:
    return cell[:1].isalpha() and not (cell[1:] and is_gap(cell))


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    names, group = [lower[0] or upper[0]], ""
    for above, name in zip(upper[1:], lower[1:], strict=True):
        group = above or group
        names.append(f"{group} {name}".strip())
    return names


def _header_of_words(rows: list[list[str]], width: int) -> Header:
    """With no numbers to go by, a header is a row whose entries never come again."""
    fitting = [at for at, row in enumerate(rows) if len(row) == width]
    first = next((at for at in fitting if all(rows[at][1:])), fitting[0])
    row, below = rows[first], {cell for each in rows[first + 1 :] for cell in each}
    if below.intersection(row):
        return None, first, first
    if not _EDGE_WORDS.intersection(cell.lower() for cell in row):
        tell_of_header(row)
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
        numbers = [x for x in names[is_delimited:] if is_number(x) or x.lower() in MISSING]
        if (
            len(names) == width
            and all(map(period_of, numbers))
            and not (is_prose or _repeats(names))
        ):
            return names
    return None
