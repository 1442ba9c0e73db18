"""Turn a table whose columns are years, months or dates into series that run down it."""

from typing import Any

import pandas as pd

from .dates import MONTHS, as_dates, looks_like_time, period_of, periods_of
from .notices import quote_some, remark, tell_of_omission


def period_columns(table: pd.DataFrame) -> list[Any]:
    """Return the columns that are named for a period, if the table's numbers are mostly in them."""
    if isinstance(table.columns, pd.RangeIndex):
        return []
    periods = [name for name in table.columns if period_of(name) or looks_like_time(str(name))]
    n_numeric = sum(dtype.kind in "iuf" for dtype in table.dtypes)
    return periods if len(periods) > max(2, n_numeric / 2) else []


def with_keys_split(table: pd.DataFrame) -> pd.DataFrame:
    r"""Give a column to each part of Eurostat's first one, such as ``freq,unit,geo\TIME``."""
    heading, backslash, _ = str(table.index.name).partition("\\")
    if not backslash:
        return table
    names = heading.split(",")
    keys = [str(label).split(",") for label in table.index]
    if any(len(key) != len(names) for key in keys):
        return table
    return pd.concat([pd.DataFrame(keys, table.index, names), table], axis=1)


def descriptions_of(table: pd.DataFrame) -> pd.DataFrame:
    """Return the labels of the rows, and the other columns that tell which series each is."""
    described = table.drop(columns=period_columns(table))
    if table.index.name not in described.columns:
        described.insert(0, table.index.name or "row", table.index, allow_duplicates=True)
    return described.reset_index(drop=True)


def periods_as_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return a column for each row, without the empty periods before and after its values."""
    turned = table[period_columns(table)].T
    periods = periods_of(turned.index)
    if periods and all(length == 366 for _, _, length in periods):
        turned.index = pd.Index([year for year, _, _ in periods], name="year")
    else:
        dates = as_dates(pd.Series(turned.index))
        turned.index = pd.Index(turned.index if dates is None else dates, name="period")
    is_filled = turned.notna().any(axis=1).to_numpy()
    inside = is_filled.cumsum().astype(bool) & is_filled[::-1].cumsum().astype(bool)[::-1]
    if inside.any() and not inside.all():
        tell_of_omission("the empty periods at the ends")
        turned = turned[inside]
    return turned.infer_objects()


def months_as_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Make one monthly series of a row for each year and a column for each month, if it is so."""
    months = {name: MONTHS[word] for name in table.columns if (word := str(name).lower()) in MONTHS}
    is_yearly = table.index.dtype.kind == "i" and all(map(period_of, table.index))
    if sorted(months.values()) != list(range(1, 13)) or not is_yearly:
        return table
    remark("months from across the columns")
    if others := [name for name in table.columns if name not in months]:
        tell_of_omission(f"the columns {quote_some(others)}")
    dates = [pd.Timestamp(year, month, 1) for year in table.index for month in months.values()]
    values = table[list(months)].to_numpy().ravel()
    return pd.DataFrame({"value": values}, pd.DatetimeIndex(dates, name="month")).infer_objects()
