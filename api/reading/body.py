"""Keep the rows of data, and leave out footers, summaries, comments and repeated headers."""

import re

from .dates import looks_like_time
from .layout import MOST_SUMMARIES, Layout, starts_with_time
from .notices import quote_some, tell_of_omission
from .text import COMMENT, NOTE, WHITESPACE, with_flags_attached
from .values import is_gap, is_value

_SUMMARY = (
    r"(grand |sub-?|overall )?totals?|sum(me)?|gesamt|insgesamt|totale|totaal|average|avg|mean"
    r"|median|mittel(wert)?|durchschnitt|moyenne|promedio|std\.? ?dev\.?|standard deviation"
)
# Each could be somebody's name, so among names they count only beside another summary.
_STATISTIC = r"min(imum)?|max(imum)?|count|n|sd|se|std|stdev|var(iance)?|range|all|overall|\d+%"
_IS_SUMMARY = re.compile(rf"({_SUMMARY})\s*(\(.*\))?[.:*]?", re.IGNORECASE)
_IS_STATISTIC = re.compile(rf"({_STATISTIC})[.:]?", re.IGNORECASE)
_NAMES_SUMMARY = re.compile(rf"\b({_SUMMARY}|min(imum)?|max(imum)?)\b", re.IGNORECASE)
_FOOTNOTE = re.compile(r"(?i)(sources?|(foot)?notes?)$|[©*†]|_{3}|-{4}|={3}|[(\[]\w[)\]]\s")
Line = tuple[int, list[str]]


def body_of(
    lines: list[Line], names: list[str] | None, layout: Layout, separator: str, lists_nodes: bool
) -> list[list[str]]:
    """Return the rows of data, cut to the table's width. Refuse one that has another width."""
    end = _end_of_data(lines, layout, lists_nodes)
    if footer := [" ".join(filter(None, row)) for _, row in lines[end:]]:
        what = "last row" if len(footer) == 1 else f"last {len(footer)} rows"
        has_numbers = any(layout.has_numbers(row) for _, row in lines[end:])
        tell_of_omission(f"the {what} ({quote_some(footer, 3)})", is_data=has_numbers)
    width, body, skipped = layout.width, [], []
    for number, row in lines[:end]:
        if len(row) > width and separator == WHITESPACE:
            row = with_flags_attached(row)
        if not row[0][:1].isdigit() and _interrupts(row, names, layout):
            skipped.append(f"{number} ({quote_some(row[:1])})")
        elif len(row) < width or any(row[width:]):
            raise ValueError(f"line {number} has {len(row)} fields, where {width} are expected.")
        else:
            body.append(row if len(row) == width else row[:width])
    if skipped:
        more = f" and {len(skipped) - 3:,} more" if len(skipped) > 3 else ""
        tell_of_omission(f"line {', '.join(skipped[:3])}{more}")
    if not body:
        raise ValueError("it has a header and no data.")
    return body


def _interrupts(row: list[str], names: list[str] | None, layout: Layout) -> bool:
    """Recognise a comment, the header again, or a subtotal among the rows."""
    if COMMENT.match(row[0]):
        # A name may start as a comment does, as #ff0000 or #hashtag, and so may the gap ###.
        if len(row) < layout.width or any(row[layout.width :]):
            return True
        if layout.numeric:
            return layout.words_in(row) > 0
        return row[0] in ("#", "%")
    if row[: layout.width] == names:
        return bool(layout.numeric) and layout.words_in(row) > 0
    return layout.is_timed and bool(_NAMES_SUMMARY.search(row[0]))


def _end_of_data(lines: list[Line], layout: Layout, lists_nodes: bool) -> int:
    end = len(lines)
    while end > 1 and _is_footer(lines, end - 1, layout, lists_nodes):
        end -= 1
    numbered = [at for at in range(end, len(lines)) if _is_full(lines[at][1], layout)]
    if len(numbered) > MOST_SUMMARIES:
        return numbered[-1] + 1
    if layout.is_timed or lists_nodes or layout.width == 1:
        return end
    start = end
    while start > 1 and any(
        form.fullmatch(_label(lines[start - 1][1])) for form in (_IS_SUMMARY, _IS_STATISTIC)
    ):
        start -= 1
    labels = [_label(row) for _, row in lines[start:end]]
    if 0 in layout.numeric and not any(map(is_value, labels)):
        return start
    # A word that also labels earlier rows is a category, such as good, average and poor.
    earlier = {_label(row) for _, row in lines[:start]} if labels else set()
    for at, label in enumerate(labels):
        is_category = label in earlier and label.lower() != "total"
        if _IS_SUMMARY.fullmatch(label) and not is_category:
            return start + (0 if len(labels) > 2 and not earlier.intersection(labels) else at)
    return end


def _is_full(row: list[str], layout: Layout) -> bool:
    fits = len(row) >= layout.width and not COMMENT.match(row[0])
    return (
        fits
        and layout.has_numbers(row)
        and all(map(is_value, (row[at] for at in layout.numeric if at)))
    )


def _label(row: list[str]) -> str:
    return next(filter(None, row), "")


def _is_footer(lines: list[Line], at: int, layout: Layout, lists_nodes: bool) -> bool:
    row = lines[at][1]
    label, text = _label(row), " ".join(filter(None, row))
    fits = len(row) >= layout.width and not any(row[layout.width :])
    if NOTE.match(label) or (COMMENT.match(row[0]) and _interrupts(row, None, layout)):
        return True
    # A summary's word may stand in any column that otherwise holds years or dates.
    pairs = zip(row, lines[at - 1][1], strict=False)
    if any(_IS_SUMMARY.fullmatch(cell) and looks_like_time(above) for cell, above in pairs):
        return True
    has_time = starts_with_time(row)
    if layout.is_timed and not has_time:
        if not row[0] or not is_gap(row[0]):
            # A date with a slip in it is to be refused, so digits alone are not enough.
            is_worded = not re.search(r"\d", row[0]) or re.search(r"[^\W\d]{3}|\s|%", row[0])
            return bool(is_worded) or not layout.has_numbers(row)
        return not layout.has_numbers(row)
    if fits and (is_gap(text) or (layout.numeric and layout.is_data(row[: layout.width]))):
        return False
    if _FOOTNOTE.match(label) and (layout.numeric or not fits):
        return True
    is_prose = bool(re.search(r"[^\W\d]{2}.*[\s:].*\w|\s[^\W\d]{4}", text))
    if layout.width == 1:
        return is_prose and bool(layout.numeric)
    if not fits:
        # A row that was cut short, or has a cell too many, starts as the others do.
        n_words = sum(not (is_value(cell) or is_gap(cell)) for cell in row)
        is_apart = _follows_a_blank(lines, at)
        is_text = n_words > layout.width - len(layout.numeric) and not has_time
        is_sentence = len(text.split()) > 3 and not any(map(is_value, row[1:]))
        return is_prose and (is_apart or is_sentence or (is_text and not lists_nodes))
    is_alone = sum(map(bool, row)) == 1 and not has_time
    is_long = len(text.split()) > 5
    if is_alone:
        return is_prose and (is_long or ":" in label or _follows_a_blank(lines, at))
    has_no_numbers = layout.numeric and not any(map(is_value, row))
    return bool(has_no_numbers) and is_long and _follows_a_blank(lines, at)


def _follows_a_blank(lines: list[Line], at: int) -> bool:
    """Tell whether a blank line lies a little above, in a table that is not spaced out."""
    start = max(at - 200, 0)
    return lines[at][0] - lines[start][0] > at - start and lines[1][0] - lines[0][0] == 1
