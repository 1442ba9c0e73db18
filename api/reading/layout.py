"""Learn from the rows that are surely data what a row of data looks like."""

from collections import Counter

import numpy as np

from .dates import looks_like_time
from .text import typical_rows
from .values import MISSING, is_gap, is_number, is_value, undress

MOST_SUMMARIES = 10
_STEPS_BEYOND_CHANCE = 7


class Layout:
    """The shape of a table's rows.

    Attributes
    ----------
    width : int
    numeric : list of int
        The columns that hold numbers.
    is_dated : bool
        Whether the first column holds dates or periods.
    is_timed : bool
        Whether it holds those, years or a counter, so that a row which starts with a word is no
        data.
    """

    def __init__(self, rows: list[list[str]], lists_nodes: bool) -> None:
        later, self.lists_nodes = typical_rows(rows)[0], lists_nodes
        self.width = Counter(map(len, later)).most_common(1)[0][0]
        later = [row for row in later if len(row) == self.width]
        # A spreadsheet pads its footer to the width of the table.
        later = [row for row in later if any(map(is_value, row))] or later
        columns = list(zip(*later, strict=True))
        starts = [cell for cell in columns[0] if any(map(str.isdigit, cell))]
        has_labels = self.width > 1 and 2 * len(starts) >= len(later) and not lists_nodes
        if has_labels:
            # Settings and summaries are few. Many rows that start with a word are data.
            full = [row for row in rows if len(row) == self.width and any(map(is_number, row[1:]))]
            has_labels = sum(not starts_with_time(row) for row in full) <= MOST_SUMMARIES
        n_dates = sum(looks_like_time(cell) and not is_number(cell) for cell in starts)
        self.is_dated = has_labels and n_dates > len(starts) / 2
        self.is_timed = self.is_dated or (has_labels and _count_time(starts))
        holds_number = is_number if lists_nodes else is_value
        self.numeric = [
            at
            for at, cells in enumerate(columns)
            if 2 * sum(map(holds_number, cells)) > sum(not is_gap(cell) for cell in cells)
            and (at or not self.is_dated)
        ]
        if 0 not in self.numeric and self.is_timed and not self.is_dated:
            self.numeric.insert(0, 0)
        self._gaps = {row[at] for row in later for at in self.numeric if is_gap(row[at])}
        self._signs = {at: {_signs_of(cell) for cell in columns[at]} for at in self.numeric}

    def words_in(self, row: list[str]) -> int:
        """Count the cells that hold a word where data has a number or a date.

        Names such as x, 95% or 5 d are words, unless the row or the column shows them to be data.
        """
        has_date = self.is_dated and looks_like_time(row[0])
        odd = [at for at in self.numeric if not is_number(row[at])]
        is_anchored = has_date or len(odd) < len(self.numeric)

        def is_word(cell: str, at: int) -> bool:
            if is_gap(cell):
                is_known = cell.lower() in MISSING or cell in self._gaps
                return cell.isalpha() and not (
                    is_known or (self.is_timed and starts_with_time(row))
                )
            signs = _signs_of(cell)
            return signs is None or not (
                signs in self._signs[at] or (is_anchored and not any(signs))
            )

        lacks_date = self.is_dated and not has_date and row[0].lower() not in MISSING
        return lacks_date + sum(is_word(row[at], at) for at in odd)

    def fits(self, row: list[str]) -> bool:
        """Tell whether a row is as wide as the table, but for empty cells on its right."""
        return len(row) >= self.width and not any(row[self.width :])

    def has_numbers(self, row: list[str]) -> bool:
        """Tell whether any of the cells that should hold a number does."""
        return any(is_value(row[at]) for at in self.numeric if at < len(row))

    def is_data(self, row: list[str]) -> bool:
        """Tell whether a row is like those of the data."""
        return len(row) == self.width and self.has_numbers(row) and not self.words_in(row)


def starts_with_time(row: list[str]) -> bool:
    """Tell whether the first cell is a number, a date or a period."""
    return is_value(row[0]) or looks_like_time(row[0])


def _signs_of(cell: str) -> tuple[str, str] | None:
    parts = undress(cell)
    return None if parts is None else (parts.symbol, parts.unit)


def _count_time(cells: list[str]) -> bool:
    numbers = np.array([int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19])
    if len(numbers) < max(2, 0.7 * len(cells)):
        return False
    steps = np.diff(numbers)
    are_years = numbers.min() >= 1500 and numbers.max() < 2200
    # A few measurements are in order by chance, but not at even steps.
    is_telling = len(steps) >= _STEPS_BEYOND_CHANCE or set(np.abs(steps)) == {1}
    return bool(are_years or (is_telling and ((steps > 0).all() or (steps < 0).all())))
