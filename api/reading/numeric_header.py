"""Tell a first row of numbers that names the columns, such as years or wavelengths, from data."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .dates import period_of
from .layout import Layout
from .notices import tell_of_guess
from .values import GAPS, MISSING, NUMBER, is_number, is_value

# Fewer rows show no range to stand out from, and fewer numbers are in order by chance.
_ENOUGH_ROWS, _ENOUGH_NAMES, _MANY_NAMES = 5, 4, 10


def names_periods(rows: list[list[str]], layout: Layout, has_rival: bool) -> bool:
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
    below = [each[at] for each in rows[1:] if len(each) == len(row) for at in places if each[at]]
    most_alike = 0.9 if len(steps) > 1 and len(set(steps)) == 1 else 0.1
    if (
        not _keep_their_sign(steps)
        or (has_rival and len(periods) < _ENOUGH_NAMES)
        or sum(period_of(cell) is not None for cell in below) > most_alike * len(below)
    ):
        return False
    if not is_labelled or len(periods) < 3:
        tell_of_header(row)
    return True


def is_unlike_the_rest(rows: list[list[str]], layout: Layout) -> bool:
    """Recognise names such as pandas' 0, 1, 2 or 400, 450, 520, by the rows below them."""
    row, labels = rows[0], [each[0] for each in rows[1:]]
    if len(row) > 1 and row[0] == "" and all(labels) and len(set(labels)) == len(labels):
        return True
    names = row if is_number(row[0]) or row[0].lower() in MISSING else row[1:]
    below = [each[-len(names) :] for each in rows[1:] if len(each) == len(row)]
    if not (below and names and all(map(is_number, names))) or len(set(names)) < len(names):
        return False
    cells = [cell for each in (names, *below) for cell in each]
    mark = max(".,", key=lambda each: sum(bool(NUMBER[each].fullmatch(cell)) for cell in cells))
    grouping = re.compile(f"{GAPS}|[{'.,'.replace(mark, '')}]")
    cells = [grouping.sub("", cell).replace(",", ".") for cell in cells]
    names = cells[: len(names)]
    numbers = pd.to_numeric(np.array(cells, object), errors="coerce").reshape(-1, len(names))
    head, rest = numbers[0].astype(float), np.ma.masked_invalid(numbers[1:].astype(float))
    share_whole = np.mean([cell.lstrip("-").isdecimal() for each in below for cell in each])
    steps, n_names = np.diff(head), len(names)
    is_ordered, are_whole = _keep_their_sign(steps), all(map(str.isdecimal, names))
    # One column of counts or identifiers makes that share of any table's cells whole.
    is_alone_whole = are_whole and share_whole < (0.5 if len(set(steps)) == 1 else 1 / n_names)
    can_compare = len(rest) >= _ENOUGH_ROWS and n_names > (3 if layout.lists_nodes else 1)
    low, high = rest.min(axis=0), rest.max(axis=0)
    is_far = (
        can_compare and (np.maximum(low - head, head - high) > 2 * (high - low)).filled(False).all()
    )
    n_agreeing = (np.diff(rest) * steps > 0).filled(True).sum()
    is_alone_ordered = can_compare and is_ordered and n_agreeing < 0.75 * len(rest) * len(steps)
    is_header: Any
    if are_whole and (steps == 1).all():
        is_header = n_names >= _ENOUGH_NAMES or (not share_whole and names[0] == "0")
    else:
        is_header = is_alone_whole and is_ordered and n_names >= _ENOUGH_NAMES
    is_header |= is_far and (is_alone_whole or (is_alone_ordered and n_names > 2))
    is_header |= are_whole and is_alone_ordered and n_names >= _MANY_NAMES
    if is_header:
        tell_of_header(row)
    elif is_far:
        tell_of_guess(
            f"The row ({', '.join(row[:4])}) lies far from the others, but was read as data. If it "
            "names the columns, write the names with a letter."
        )
    return bool(is_header)


def tell_of_header(row: list[str]) -> None:
    """Warn that a row which could be data was not read as such."""
    tell_of_guess(f"The row ({', '.join(row[:4])}) was taken as the names of the columns.")


def _keep_their_sign(steps: np.ndarray) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())
