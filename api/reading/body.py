"""Keep the rows of data, and leave out footers, summaries, comments and repeated headers."""

import re

from .dates import looks_like_time
from .layout import MOST_SUMMARIES, Layout, starts_with_time
from .notices import quote_some, tell_of_guess, tell_of_omission
from .text import COMMENT, NOTE, ONE_COLUMN, WHITESPACE, Line
from .values import FLAG, is_gap, is_number, is_value

_SUMMARY = (
    r"(grand |sub-?|overall )?totals?|sum(me)?|gesamt|insgesamt|totale|totaal|average|avg|mean"
    r"|median|mittel(wert)?|durchschnitt|moyenne|promedio|std\.? ?dev\.?|standard deviation"
)
# Each could be somebody's name, so among names they count only beside another summary.
_STATISTIC = r"min(imum)?|max(imum)?|count|n|sd|se|std|stdev|var(iance)?|range|all|overall|\d+%"
_IS_SUMMARY = re.compile(rf"(?i)({_SUMMARY})\s*(\(.*\))?[.:*]?")
_IS_STATISTIC = re.compile(rf"(?i)({_STATISTIC})[.:]?")
_SUBTOTAL = rf"(?i:(\D.*)?\b({_SUMMARY}|min(imum)?|max(imum)?)\b)"
_FOOTNOTE = re.compile(r"(?i)(sources?|(foot)?notes?)$|[©*†]|_{3}|-{4}|={3}|[(\[]\w[)\]]\s")


class Body:
    """Judges the lines below the header, a block at a time.

    Attributes
    ----------
    start_of_interruption : str
        A pattern that matches the first cell of each line that may be left out, and a few more.
    """

    def __init__(self, names: list[str] | None, layout: Layout, separator: str) -> None:
        self.names, self.layout, self.separator = names, layout, separator
        starts = ["[#%!;`]", "//", r"\s$", *[_SUBTOTAL] * layout.is_timed]
        starts += [re.sub(r"\W", ".", names[0]) + r"\s*$"] if names else []
        self.start_of_interruption = rf"^\s*({'|'.join(starts)})"
        self._skipped: list[str] = []
        self._n_empty, self._has_blanks = 0, False

    def rows_among(self, lines: list[Line], is_end: bool) -> list[Line]:
        """Return the rows of data. Refuse one that has another width."""
        layout, width = self.layout, self.layout.width
        # In a single column, an empty cell is a missing value.
        empty = {at for at, row in lines if max(len(row), width) > 1 and not any(row)}
        lines = [line for line in lines if line[0] not in empty]
        if is_end and (footer := lines[_end_of_data(lines, layout) :]):
            texts = [" ".join(filter(None, row)) for _, row in footer]
            what = "last row" if len(footer) == 1 else f"last {len(footer)} rows"
            has_numbers = any(layout.has_numbers(row) for _, row in footer)
            tell_of_omission(f"the {what} ({quote_some(texts, 3)})", is_data=has_numbers)
            lines = lines[: -len(footer)]
        if lines:
            self._n_empty += sum(at < lines[-1][0] for at in empty)
            if self.separator == ONE_COLUMN and layout.numeric:
                self._has_blanks |= lines[-1][0] - lines[0][0] >= len(lines)
        kept = []
        for number, row in lines:
            if len(row) > width and self.separator == WHITESPACE:
                row = _with_flags_attached(row)
            if not row[0][:1].isdigit() and _interrupts(row, self.names, layout):
                self._skipped.append(f"{number} ({quote_some(row[:1])})")
            elif not layout.fits(row):
                raise ValueError(
                    f"line {number} has {len(row)} fields, where {width} are expected."
                )
            else:
                kept.append((number, row))
        return kept

    def tell_of_omissions(self) -> None:
        """Tell of what was left out among the rows."""
        if skipped := self._skipped:
            more = f" and {len(skipped) - 3:,} more" if len(skipped) > 3 else ""
            tell_of_omission(f"line {', '.join(skipped[:3])}{more}")
        if n_empty := self._n_empty:
            tell_of_omission(f"{n_empty:,} empty row{'s' * (n_empty > 1)}", is_data=False)
        if self._has_blanks:
            tell_of_guess("Blank lines were skipped. If they are missing values, write NA there.")


def _with_flags_attached(row: list[str]) -> list[str]:
    """Give a number its flag back, where the space between them was taken for a separator."""
    cells = row[:1]
    for cell in row[1:]:
        if FLAG.fullmatch(f" {cell}") and is_number(cells[-1]):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def _interrupts(row: list[str], names: list[str] | None, layout: Layout) -> bool:
    """Recognise a comment, the header again, or a subtotal among the rows."""
    if COMMENT.match(row[0]):
        # A name may start as a comment does, as #ff0000 or #hashtag, and so may the gap ###.
        if not layout.fits(row):
            return True
        return layout.words_in(row) > 0 if layout.numeric else row[0] in ("#", "%")
    if row[: layout.width] == names:
        return bool(layout.numeric)
    return layout.is_timed and bool(re.match(_SUBTOTAL, row[0]))


def _end_of_data(lines: list[Line], layout: Layout) -> int:
    end = len(lines)
    while end > 1 and _is_footer(lines, end - 1, layout):
        end -= 1
    numbered = [at for at in range(end, len(lines)) if _is_full(lines[at][1], layout)]
    if len(numbered) > MOST_SUMMARIES:
        return numbered[-1] + 1
    if layout.is_timed or layout.lists_nodes or layout.width == 1:
        return end
    labels, start = [_label(row) for _, row in lines[:end]], end
    while start > 1 and any(f.fullmatch(labels[start - 1]) for f in (_IS_SUMMARY, _IS_STATISTIC)):
        start -= 1
    earlier, labels = set(labels[:start]), labels[start:]
    if 0 in layout.numeric and not any(map(is_value, labels)):
        return start
    for at, label in enumerate(labels):
        # A word that also labels earlier rows is a category, such as good, average and poor.
        if _IS_SUMMARY.fullmatch(label) and (label not in earlier or label.lower() == "total"):
            return start + (0 if len(labels) > 2 and earlier.isdisjoint(labels) else at)
    return end


def _is_full(row: list[str], layout: Layout) -> bool:
    fits = len(row) >= layout.width and not COMMENT.match(row[0]) and layout.has_numbers(row)
    return fits and all(is_value(row[at]) for at in layout.numeric if at)


def _label(row: list[str]) -> str:
    return next(filter(None, row), "")


def _is_footer(lines: list[Line], at: int, layout: Layout) -> bool:
    row = lines[at][1]
    label, text, fits = _label(row), " ".join(filter(None, row)), layout.fits(row)
    if NOTE.match(label) or (COMMENT.match(row[0]) and _interrupts(row, None, layout)):
        return True
    # A summary's word may stand in any column that otherwise holds years or dates.
    pairs = zip(row, lines[at - 1][1], strict=False)
    if any(_IS_SUMMARY.fullmatch(cell) and looks_like_time(above) for cell, above in pairs):
        return True
    has_time = starts_with_time(row)
    if layout.is_timed and not has_time:
        # A date with a slip in it is to be refused, so digits alone are not enough.
        is_worded = not re.search(r"\d", row[0]) or re.search(r"[^\W\d]{3}|\s|%", row[0])
        return bool(is_worded and not (row[0] and is_gap(row[0]))) or not layout.has_numbers(row)
    if fits and (is_gap(text) or (layout.numeric and layout.is_data(row[: layout.width]))):
        return False
    if _FOOTNOTE.match(label) and (layout.numeric or not fits):
        return True
    is_prose = bool(re.search(r"[^\W\d]{2}.*[\s:].*\w|\s[^\W\d]{4}", text))
    if layout.width == 1:
        return is_prose and bool(layout.numeric)
    # A blank line lies a little above, in a table that is not spaced out.
    near = max(at - 200, 0)
    is_apart = lines[at][0] - lines[near][0] > at - near and lines[1][0] - lines[0][0] == 1
    n_words = len(text.split())
    if not fits:
        # A row that was cut short, or has a cell too many, starts as the others do.
        n_texts = sum(not (is_value(cell) or is_gap(cell)) for cell in row)
        is_text = n_texts > layout.width - len(layout.numeric) and not has_time
        is_sentence = n_words > 3 and not any(map(is_value, row[1:]))
        return is_prose and (is_apart or is_sentence or (is_text and not layout.lists_nodes))
    if sum(map(bool, row)) == 1 and not has_time:
        return is_prose and (n_words > 5 or ":" in label or is_apart)
    return bool(layout.numeric) and not any(map(is_value, row)) and n_words > 5 and is_apart
