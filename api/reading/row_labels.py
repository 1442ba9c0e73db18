"""Find the column that labels the rows: dates, years or names."""

from typing import Any

import pandas as pd
from pandas.api.types import infer_dtype

from .dates import as_dates

YEAR_NAMES = {"year", "yr", "jahr", "année", "annee", "año", "date", "datum"}
COUNTER_NAMES = {"time", "t", "day", "week", "month", "index"}


def with_row_labels(table: pd.DataFrame, day_first: bool | None = None) -> pd.DataFrame:
    """Index by dates or years if there are any, else by an unnamed or a first column of names."""
    if table.shape[1] > 1 and table.columns[0] in ("", "Unnamed: 0"):
        table = table.set_index(table.columns[0]).rename_axis(None)
        dates = as_dates(table.index.to_series().reset_index(drop=True), day_first)
        table.index = table.index if dates is None else pd.DatetimeIndex(dates)
    if table.shape[1] == 1 or table.index.name is not None or table.empty:
        return table
    for position, (name, column) in enumerate(table.items()):
        dates = as_dates(column.reset_index(drop=True), day_first)
        if dates is not None:
            return table.drop(columns=name).set_axis(pd.DatetimeIndex(dates, name=name))
        if _counts_time(name, column, position):
            return table.set_index(name)
    first = table.iloc[:, 0]
    names_rows = infer_dtype(first) == "string" and not first.hasnans and first.is_unique
    return table.set_index(first.name) if names_rows else table


def are_years(numbers: pd.Series | pd.Index) -> bool:
    """Recognise years by their values alone: four or more that follow one another."""
    if numbers.dtype.kind not in "iuf":
        return False
    distinct = pd.Series(numbers.unique()).sort_values()
    return len(distinct) > 3 and distinct.between(1000, 2999).all() and distinct.diff().max() == 1


def _counts_time(name: Any, column: pd.Series, position: int) -> bool:
    """Recognise a year by its name, and in the first column also a counter or years in a row."""
    word = str(name).strip().lower()
    if column.dtype.kind not in "iuf" or not (word in YEAR_NAMES or position == 0):
        return False
    in_order = column.is_monotonic_increasing or column.is_monotonic_decreasing
    is_time = word in YEAR_NAMES or (in_order and (word in COUNTER_NAMES or are_years(column)))
    return is_time and column.is_unique
