"""Read dates, and the quarters, months and weeks that statistics offices write."""

import datetime
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from itertools import product, takewhile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.tseries.api import guess_datetime_format

from .notices import remark, tell_of_guess

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_OTHER_WORDS = "t z q w m h s yr am pm utc gmt mon tue wed thu fri sat sun"
_WORDS_OF_TIME = {*MONTHS, *_OTHER_WORDS.split()}
_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_HINT_OF_TIME = re.compile(
    rf"(?<![\w]){_YEAR}(?!\d)|\d[./-]\d+[./-]\d|\d:\d\d|[A-Za-z]{{3}}[-/ ]\d|\d[-/ ]?[A-Za-z]{{3}}"
)
_THREE_PARTS = re.compile(
    r"(?P<first>\d{1,2})[./ -] ?(?P<middle>\d{1,2}|[A-Za-z]{3,9})[./ -] ?(?P<last>\d{4}|\d\d)"
    r"(?:[ ,T]+(?P<clock>.+))?"
)
_PART_OF_YEAR = r"(?P<kind>[QMWHST])(?P<count>\d\d?)|(?P<month>[A-Z]{3,9}|\d\d?)"
_PERIODS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:(?:X|Y|YR|FY) ?)?{_YEAR}(?:\.0| ?\[YR\d{{4}}\]| ?[*pe]|[-/\u2013]\d{{4}})?",
        rf"{_YEAR}[-_/: ]?(?:{_PART_OF_YEAR})",
        rf"(?:{_PART_OF_YEAR})[-_/. ]{_YEAR}",
        rf"(?P<count>[1-4])(?P<kind>Q)[- ]?{_YEAR}",
    )
]
_SHORT_MONTHS = {
    r"(?P<month>[A-Za-z]{3})[- ](?P<year>\d\d)": "%b",
    r"(?P<year>\d\d)-(?P<month>[A-Za-z]{3})": "%b",
    r"(?P<month>\d\d?)/(?P<year>\d\d)": "%m",
}
_DAYS_IN = {"Q": 93, "T": 93, "M": 31, "W": 7, "H": 186, "S": 186}
# Dates a few years ahead are forecasts. Further ahead, they are of the last century.
_YEARS_AHEAD = 10
_ONE_DAY = pd.Timedelta(days=1)


def looks_like_time(cell: str) -> bool:
    """Tell, without parsing it, whether a cell is a date, a period or a time of day."""
    words = re.findall(r"[^\W\d_]+", cell.lower())
    return bool(_HINT_OF_TIME.search(cell)) and _WORDS_OF_TIME.issuperset(words)


def as_dates(column: pd.Series, day_first: bool | None = None) -> pd.Series | None:
    """Return the column as dates, if every entry is one."""
    if column.dtype.kind == "M":
        return column
    if column.dtype.kind != "O" or column.empty or column.isna().any():
        return None
    texts = column.astype(str)
    if _THREE_PARTS.fullmatch(texts.iloc[0]):
        return _from_three_parts(texts, day_first)
    if re.fullmatch(r"\d\d?[A-Za-z]{3}\d{4}", texts.iloc[0]):
        return _parsed(texts, "%d%b%Y")
    if not re.search(r"\d{4}\D\w|\w\W+\d{4}", texts.iloc[0]):
        return None
    with warnings.catch_warnings(action="ignore"):
        guess = guess_datetime_format(texts.iloc[0])
    named = ["%b %Y", "%B %Y", "%b %d, %Y", "%B %d, %Y"]
    return _parsed(texts, "ISO8601", *named, *filter(None, [guess]))


def period_of(label: Any) -> tuple[int, int, int] | None:
    """Return the year of a label such as 2020, 2020Q3 or 2020 JAN, its day, and its length."""
    match = next(filter(None, (form.fullmatch(str(label)) for form in _PERIODS)), None)
    if match is None:
        return None
    year, parts = int(match["year"]), match.groupdict()
    if month := parts.get("month"):
        number = int(month) if month.isdecimal() else MONTHS.get(month.lower(), 0)
        if 1 <= number <= 12:
            return year, 31 * (number - 1), 31
        # A financial year, such as 2019/20.
        return (year, 0, 366) if month == f"{(year + 1) % 100:02}" else None
    if kind := parts.get("kind"):
        length = _DAYS_IN[kind.upper()]
        return year, length * (int(parts["count"]) - 1), length
    return year, 0, 366


def periods_of(labels: Iterable[Any]) -> list[tuple[int, int, int]]:
    """Return the period of every label, or of none. Beside 1999/00, 2000/01 is no month."""
    texts = [str(label) for label in labels]
    if all(
        re.fullmatch(r"\d{4}\W\d\d", t) and int(t[:4]) % 100 == (int(t[5:]) - 1) % 100
        for t in texts
    ):
        texts = [text[:4] for text in texts]
    periods = list(takewhile(bool, map(period_of, texts)))
    return [period for period in periods if period] if len(periods) == len(texts) else []


def months_of_short_years(labels: pd.Series) -> pd.Series | None:
    """Read a spreadsheet's Jan-20, 20-Jan or 01/20, if they are months at even steps."""
    texts = labels.astype(str)
    for form, month in _SHORT_MONTHS.items():
        if re.fullmatch(form, texts.iloc[0]) and texts.str.fullmatch(form).all():
            parts = texts.str.extract(form)
            years = with_centuries(parts["year"].astype(int)).astype(str)
            dates = _parsed(years + " " + parts["month"], f"%Y {month}")
            # Days of one month, such as Jan-20 and Jan-21, would come a year apart.
            are_months = dates is not None and parts["month"].nunique() > 1
            return dates if are_months and _unevenness(dates) < 1.2 else None
    return None


def with_centuries(years: pd.Series) -> pd.Series:
    """Complete years of two digits so that they span the least time, and end by about now."""
    latest = datetime.date.today().year + _YEARS_AHEAD
    distinct = np.unique(latest - (latest - years) % 100)
    gaps = np.diff(distinct, append=distinct[0] + 100)
    last = distinct[len(gaps) - 1 - gaps[::-1].argmax()]
    return last - (last - years) % 100


def _from_three_parts(texts: pd.Series, day_first: bool | None) -> pd.Series | None:
    """Read dates that may start with the day, the month or, in two digits, the year."""
    parts = pc.extract_regex(pa.array(texts), f"^{_THREE_PARTS.pattern}$")
    if parts.null_count:
        return None
    first, middle, last, clock = (
        each.to_pandas().set_axis(texts.index) for each in parts.flatten()
    )
    orders = {"day": (last, middle, first), "month": (last, first, middle)}
    if not middle.iloc[0].isdecimal():
        months = middle.map(lambda name: str(MONTHS.get(name.lower())))
        orders = {"day": (last, months, first)}
    elif day_first is not None:
        del orders["month" if day_first else "day"]
    elif (last.str.len() == 2).all() and (first.str.len() == 2).all():
        orders["year"] = (first, middle, last)
    readings = {
        order: dates
        for order, columns in orders.items()
        if (dates := _assembled(*columns, clock)) is not None
    }
    if not readings:
        if day_first is not None:
            raise ValueError(
                f"not all of the dates from {texts.iloc[0]} on have the {next(iter(orders))} first."
            )
        return None
    order = _likeliest(readings, str(texts.name).lower())
    dates = readings[order]
    _tell_of_doubts(texts, order, readings)
    if len(last.iloc[0]) == 2 and not dates.dt.year.between(1969, 2068).all():
        tell_of_guess(
            f"Years of two digits were read as {dates.min().year} to {dates.max().year}. Write all "
            "four to be sure."
        )
    return dates


def _assembled(
    year: pd.Series, month: pd.Series, day: pd.Series, clock: pd.Series
) -> pd.Series | None:
    if (is_short := year.str.len() == 2).any():
        year = year.mask(is_short, with_centuries(year[is_short].astype(int)).astype(str))
    days = year + "-" + month.str.rjust(2, "0") + "-" + day.str.rjust(2, "0")
    dates = _parsed(days, "ISO8601")
    if dates is None or (clock == "").all():
        return dates
    if not clock.str.match(r"$|\d\d?:\d\d").all():
        return None
    stamps = (days + " " + clock).str.strip()
    return _parsed(stamps, "ISO8601", "%Y-%m-%d %I:%M:%S %p", "%Y-%m-%d %I:%M %p", "mixed")


def _likeliest(readings: dict[str, pd.Series], heading: str) -> str:
    """Prefer dates in order, then even steps, then the first of each month, then days."""
    in_order = {
        order: dates
        for order, dates in readings.items()
        if dates.is_monotonic_increasing or dates.is_monotonic_decreasing
    }
    unevenness = {order: _unevenness(dates) for order, dates in (in_order or readings).items()}
    # Weekends and holidays make real dates uneven, and that is no reason to put the year first.
    best = min(value * (5 if order == "year" else 1) for order, value in unevenness.items())
    orders = [order for order, value in unevenness.items() if value <= 1.5 * best]
    orders = [order for order in orders if order != "year"] or orders
    for order in orders:
        dates = readings[order]
        are_months = (dates.dt.day == 1).all() and dates.dt.month.nunique() > 1
        if are_months and heading != "day":
            return order
    daily = [order for order in orders if readings[order].diff().abs().median() <= _ONE_DAY]
    return (daily or orders)[0]


def _unevenness(dates: pd.Series) -> float:
    steps = dates.drop_duplicates().sort_values().diff().dropna()
    return steps.max() / steps.median() if len(steps) else 1.0


def _tell_of_doubts(texts: pd.Series, order: str, readings: dict[str, pd.Series]) -> None:
    rivals = [other for other, dates in readings.items() if not dates.equals(readings[order])]
    if order == "year" or set(rivals) - {"year"}:
        doubt = "the order is in doubt" if order == "year" else "day and month could be swapped"
    elif rivals and "-" in texts.iloc[0][:3]:
        doubt = "day and year could be swapped"
    else:
        return
    way_out = (
        "Pass day_first=True or day_first=False" if "month" in doubt else "Write year-month-day"
    )
    tell_of_guess(
        f"In dates such as {texts.iloc[-1]}, {doubt}. They were read {order} first, that one as "
        f"{readings[order].iloc[-1]:%Y-%m-%d}. {way_out} to be sure."
    )


def _parsed(texts: pd.Series, *layouts: str) -> pd.Series | None:
    """Return the dates in the first layout that fits them all."""
    if "ISO8601" in layouts:
        with suppress(pa.ArrowInvalid):  # Arrow reads these several times as fast as pandas.
            return pd.Series(np.array(pa.array(texts).cast("timestamp[us]")), texts.index)
    for layout, in_utc in product(layouts, (False, True)):
        # pandas 2 only warns of mixed time zones, where pandas 3 raises.
        with (
            suppress(ValueError, FutureWarning),
            warnings.catch_warnings(action="error", category=FutureWarning),
        ):
            dates = pd.to_datetime(texts, format=layout, utc=in_utc)
            if in_utc:
                remark("dates in UTC, since their offsets differ")
            return dates
    return None
