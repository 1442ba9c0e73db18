"""Join a time that is spread over columns, such as year and month, or date and time of day."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .dates import MONTHS

# From the coarsest to the finest. In the logs of buoys, MM is the month and mm the minute.
_PARTS = {
    "season": r"(?i)season|half|semester",
    "quarter": r"(?i)quarter|qtr|quartal|trimestre",
    "month": r"MM|(?i:months?|mon?|mnth|mth|monat|mois|mes|period)",
    "week": r"(?i)week|wk|woche",
    "day_of_year": r"(?i)doy|day.?of.?year",
    "day": r"(?i)day|dd|dy|tag|jour",
    "hour": r"(?i)hour|hh|hr|stunde",
    "minute": r"mm|(?i:minute|mn)",
    "second": r"(?i)second|ss|sec",
    "clock": r"(?i)(time|clock|zeit|uhrzeit|heure)( ?[(\[].*)?",
}


def finer_columns(others: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that divide a year or a date, the coarsest first."""
    named = [name for part in _PARTS for name in others.columns if _part_of(name) == part]
    return others[named]


def order_of(keys: pd.Series, finer: pd.DataFrame) -> tuple[np.ndarray, bool]:
    """Return the order of the rows, and whether the finer columns had a part in it."""
    rows = np.arange(len(keys))
    if keys.is_monotonic_decreasing and keys.nunique() > 1:
        rows = rows[::-1]
    ranks = pd.factorize(keys, sort=True)[0]
    rows = rows[np.argsort(ranks[rows], kind="stable")]
    numbers = [_as_numbers(column) for _, column in finer.items()]
    if not numbers or any(each.hasnans for each in numbers):
        return rows, False
    is_ordered = keys.is_monotonic_increasing or keys.is_monotonic_decreasing
    if is_ordered and _wraps(ranks[rows], numbers[0][rows]):
        return rows, False
    return np.lexsort([*reversed(numbers), ranks]), True


def joined_labels(labels: pd.Series, finer: pd.DataFrame, are_sorted: bool) -> pd.Series:
    """Return dates where the parts make them, and else the parts side by side."""
    if are_sorted and (dates := _as_dates(labels, finer)) is not None and dates.is_unique:
        return dates
    return labels.astype(str).str.cat([column.astype(str) for _, column in finer.items()], sep=" ")


def _part_of(name: Any) -> str | None:
    return next((part for part, form in _PARTS.items() if re.fullmatch(form, str(name))), None)


def _as_numbers(column: pd.Series) -> pd.Series:
    """Read 3, Mar, Q3 or M03, and a time of day as its seconds. Anything else is NaN."""
    if column.dtype.kind in "iuf":
        return column.astype(float)
    texts = column.astype(str).str.lower()
    if texts.str.contains(":").all():
        clock = texts.str.extract(r"^(\d\d?):(\d\d)(?::([\d.]+))? ?([ap]m)?$")
        hours, minutes, seconds = (pd.to_numeric(clock[at], errors="coerce") for at in range(3))
        hours = hours.where(clock[3].isna(), hours % 12 + 12 * (clock[3] == "pm"))
        return 3600 * hours + 60 * minutes + seconds.fillna(0)
    counted = pd.to_numeric(texts.str.extract(r"^[qmwhs]?(\d+)$")[0])
    return counted.fillna(texts.map(MONTHS)).astype(float)


def _wraps(ranks: np.ndarray, numbers: pd.Series) -> bool:
    """Recognise a financial or a water year, whose months pass from December to January."""
    values = numbers.to_numpy()
    is_inside = np.diff(ranks) == 0
    falls = is_inside & (np.diff(values) < 0)
    from_last_to_first = (values[:-1] == values.max()) & (values[1:] == values.min())
    is_cycle = len(np.unique(values)) > 3 and falls.any() and from_last_to_first[falls].all()
    return bool(is_cycle)


def _as_dates(labels: pd.Series, finer: pd.DataFrame) -> pd.Series | None:
    parts = {_part_of(name): _as_numbers(column) for name, column in finer.items()}
    is_clock = {_part_of(name) for name, column in finer.items() if column.dtype.kind == "O"}
    dates = labels
    if labels.dtype.kind != "M":
        if labels.dtype.kind not in "iu" or labels.min() < 1500 or {"season", "week"} & set(parts):
            return None
        if any(str(name).lower() == "period" for name in finer.columns):
            return None
        quarters = parts.get("quarter", 1)
        months = parts.get("month", 3 * quarters - 2)
        fields = pd.DataFrame({"year": labels, "month": months, "day": parts.get("day", 1)})
        dates = pd.to_datetime(fields, errors="coerce")
        if "day_of_year" in parts and "month" not in parts:
            dates += pd.to_timedelta(parts["day_of_year"] - 1, unit="D")
    if ("clock" in parts and "clock" not in is_clock) or np.max(parts.get("hour", 0)) > 24:
        return None
    lengths = {"hour": 3600, "minute": 60, "second": 1, "clock": 1}
    dates = dates + pd.to_timedelta(
        sum(parts.get(part, 0) * each for part, each in lengths.items()), unit="s"
    )
    return None if dates.hasnans else dates
