"""Find the column that labels the rows: dates, years or names."""

import re
import warnings
from typing import Any

import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .notices import tell_of_guess

_YEAR_NAMES = {"year", "yr", "jahr", "année", "annee", "año", "date", "datum"}
_COUNTER_NAMES = {"time", "t", "day", "week", "month", "index"}
_DAY_AND_MONTH = re.compile(r"\d{1,2}([./-])\d{1,2}\1(\d{4}|\d{2})\b")


def with_row_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Index by dates or years if there are any, else by an unnamed or a first column of names."""
    if table.shape[1] > 1 and table.columns[0] in ("", "Unnamed: 0"):
        table = table.set_index(table.columns[0]).rename_axis(None)
        dates = _as_dates(table.index.to_series())
        table.index = table.index if dates is None else pd.DatetimeIndex(dates)
    if table.shape[1] == 1 or table.index.name is not None:
        return table
    for position, (name, column) in enumerate(table.items()):
        dates = _as_dates(column)
        if dates is not None:
            return table.drop(columns=name).set_axis(pd.DatetimeIndex(dates, name=name))
        if _counts_time(name, column, position):
            return table.set_index(name)
    first = table.iloc[:, 0]
    names_rows = (
        first.dtype.kind == "O" and first.is_unique and all(isinstance(x, str) for x in first)
    )
    return table.set_index(first.name) if names_rows else table


def _counts_time(name: Any, column: pd.Series, position: int) -> bool:
    """Recognise a year by its name, and in the first column also a counter or years in a row."""
    if column.dtype.kind not in "iuf" or not column.is_unique:
        return False
    word = str(name).strip().lower()
    if word in _YEAR_NAMES:
        return True
    in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
    are_years = (
        len(column) > 3 and column.between(1000, 2999).all() and column.diff().abs().max() == 1
    )
    return position == 0 and in_order and (word in _COUNTER_NAMES or bool(are_years))


def _as_dates(column: pd.Series) -> pd.Series | None:
    if column.dtype.kind == "M":
        return column
    if column.dtype.kind != "O" or column.isna().any():
        return None
    texts = column.astype(str)
    if match := _DAY_AND_MONTH.match(texts.iloc[0]):
        return _as_day_and_month(texts, match[1], "%Y" if len(match[2]) == 4 else "%y")
    if not re.search(r"\d{4}\D\w|\w\W+\d{4}", texts.iloc[0]):
        return None
    with warnings.catch_warnings(action="ignore"):
        guess = guess_datetime_format(texts.iloc[0])
    layouts = ["ISO8601", "%b %Y", "%d %b %Y", "%d-%b-%Y", "%b %d, %Y", *filter(None, [guess])]
    return next(
        (dates for layout in layouts if (dates := _parsed(texts, layout)) is not None), None
    )


def _as_day_and_month(texts: pd.Series, mark: str, year: str) -> pd.Series | None:
    clock = ("", " %H:%M", " %H:%M:%S", "")[min(texts.iloc[0].count(":"), 3)]
    day_first, month_first = (
        _parsed(texts, mark.join([*order, year]) + clock) for order in (("%d", "%m"), ("%m", "%d"))
    )
    if day_first is None or month_first is None or day_first.equals(month_first):
        return month_first if day_first is None else day_first
    is_day_first = day_first.is_monotonic_increasing or not month_first.is_monotonic_increasing
    tell_of_guess(
        f"In dates such as {texts.iloc[-1]}, day and month could be swapped. They were read "
        f"{'day' if is_day_first else 'month'} first. Write year-month-day to be sure."
    )
    return day_first if is_day_first else month_first


def _parsed(texts: pd.Series, layout: str) -> pd.Series | None:
    for in_utc in (False, True):
        try:
            return pd.to_datetime(texts, format=layout, utc=in_utc)
        except ValueError:
            continue
    return None
