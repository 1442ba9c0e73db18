"""Put the rows of a table in the order of time, however its columns spell the time."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .dates import (
    as_dates,
    looks_like_time,
    months_of_short_years,
    period_of,
    periods_of,
    with_centuries,
)
from .notices import quote_some, remark, tell_of_guess, tell_of_omission
from .parts_of_time import finer_columns, joined_labels, order_of
from .row_labels import YEAR_NAMES, are_years
from .values import is_value, undress

_DATE_NAMES = YEAR_NAMES | {
    *("yy", "yyyy", "years", "ano", "anno", "fecha", "fiscal year", "time period", "ref date"),
    *("timestamp", "datetime", "date time", "epoch", "unix time", "yyyymm", "yyyymmdd"),
}
# A column of such a name may just as well be a measurement, or go round in a cycle.
_COUNTER_NAMES = {"time", "t", "step", "period", "day", "week", "month", "quarter", "hour"}
_IN_A_CYCLE = {"day", "week", "month", "quarter", "hour"}


class _Time(NamedTuple):
    """``keys`` sort as time runs. Only a date ``is_sure`` to be a time, and never to come twice."""

    labels: pd.Series
    keys: pd.Series
    is_sure: bool


def in_order_of_time(
    table: pd.DataFrame, values: list[Any], day_first: bool | None
) -> pd.DataFrame:
    """Sort the rows and label them by their time, which is in none of the columns ``values``.

    A time that repeats is refused, naming the column that tells the rows apart.
    """
    table = _finest_periods(table)
    others = table.drop(columns=values).reset_index(drop=True)
    time = _find_time(table.index, others, day_first, has_values=bool(values))
    if time is None:
        return table
    name = time.labels.name
    for row in np.flatnonzero(time.keys.isna())[:1]:
        found = "nothing" if pd.isna(time.labels[row]) else repr(time.labels[row])
        raise ValueError(
            f"Row {row + 1} of the data has {found} for its date in {name!r}. Correct it, or pass "
            "--keep-order."
        )
    others = others.drop(columns=[name], errors="ignore")
    finer = others[[]] if time.keys.is_unique else finer_columns(others)
    if pd.concat([time.keys, finer], axis=1, ignore_index=True).duplicated().any():
        _refuse_repeats(time, finer, others.drop(columns=finer.columns))
        return table
    if not (time.is_sure or finer.empty):
        return table
    order, are_sorted = order_of(time.keys, finer)
    if not np.array_equal(order, np.arange(len(order))):
        remark(f"sorted by {quote_some(['labels' if name is None else name, *finer.columns])}")
    spent = [each for each in (name, *finer.columns) if each not in values]
    is_named = table.index.name not in (None, name) and table.index.is_unique
    if not is_named:
        if set(spent) & set(table.columns):
            remark(f"time from {quote_some(spent)}")
        labels = time.labels if finer.empty else joined_labels(time.labels, finer, are_sorted)
        table = table.set_axis(pd.Index(labels).rename(name if name == table.index.name else None))
    return table.drop(columns=spent, errors="ignore").iloc[order]


def label_as_number(labels: pd.Index) -> Any:
    """Return labels as a predictor: dates, or numbers. Names and a count of the rows are none."""
    if labels.dtype.kind == "M":
        return labels
    column = pd.Series(labels)
    if labels.dtype.kind in "iuf":
        word = _word(labels.name).lower()
        is_measured = word == "index" and column.diff().abs().max() != 1
        is_time = word in _DATE_NAMES | _COUNTER_NAMES or are_years(labels)
        return labels if is_time or is_measured else None
    if periods := periods_of(labels):
        return [year + day / 372 for year, day, _ in periods]
    if (months := months_of_short_years(column)) is not None:
        return months.to_numpy()
    dressed = [parts for label in labels if (parts := undress(str(label)))]
    if len(dressed) == len(labels) and len({parts[1:3] for parts in dressed}) == 1:
        numbers = pd.to_numeric([parts.number for parts in dressed], errors="coerce")
        # One letter after a number, as in 12a, is more often part of a name than a unit.
        is_unit = " " in str(labels[0]) or len(dressed[0].unit) > 1 or dressed[0].unit in ("k", "M")
        if is_unit and not np.isnan(numbers).any():
            return numbers
    # Numbers in mixed units are for the model to refuse, and not to be lost as labels.
    return labels if all(is_value(str(label)) for label in labels) else None


def _word(name: Any) -> str:
    """Drop the unit, as in Time (s). A capital T is a temperature."""
    text = re.sub(r"\s*[(\[].*", "", str(name)).replace("_", " ").strip()
    return text if text == "T" else text.lower()


def _finest_periods(table: pd.DataFrame) -> pd.DataFrame:
    """Keep one series of a file that lists the years, then the quarters, then the months."""
    if table.index.dtype.kind != "O" or not period_of(table.index[0]):
        return table
    lengths = np.array([length for _, _, length in periods_of(table.index)])
    if len(set(lengths)) < 2:
        return table
    coarser = table.index[lengths > lengths.min()]
    tell_of_omission(f"the rows of longer periods ({quote_some(coarser, 2)})")
    return table[lengths == lengths.min()]


def _find_time(
    index: pd.Index, others: pd.DataFrame, day_first: bool | None, has_values: bool
) -> _Time | None:
    labelled = _as_time(pd.Series(index, name=index.name), day_first, is_index=True)
    if labelled and labelled.keys.is_unique:
        return labelled
    columns = [column for _, column in others.items()] if has_values or others.shape[1] > 1 else []
    times = [time for column in columns if (time := _as_time(column, day_first, is_index=False))]
    if labelled is None and index.name is not None and index.is_unique:
        # The rows have names of their own, and a year beside them need not tell them apart.
        times = [time for time in times if time.keys.is_unique or index.dtype.kind != "O"]
    times = [*filter(None, [labelled]), *times]
    return max(times, key=lambda time: (time.is_sure, time.keys.nunique()), default=None)


def _as_time(column: pd.Series, day_first: bool | None, is_index: bool) -> _Time | None:
    if isinstance(column.dtype, pd.PeriodDtype) or column.dtype.kind == "M":
        return _Time(column, column, True)
    if column.dtype.kind in "iuf":
        return _from_numbers(column, is_index)
    present = column.dropna().astype(str)
    head = present.head(20)
    if len(head) and (months := months_of_short_years(present)) is not None:
        return _Time(column, months.reindex(column.index), True)
    if 2 * sum(bool(period_of(text)) or looks_like_time(text) for text in head) <= len(head):
        if _word(column.name) in _DATE_NAMES and len(head):
            _tell_of_unread(column)
        return None
    if (dates := as_dates(present, day_first)) is not None:
        # Another date, such as that of a revision, may be given for some rows only.
        is_whole = 2 * len(present) > len(column)
        dates = dates.reindex(column.index)
        return _Time(dates, dates, True) if is_whole else None
    if periods := periods_of(texts := present.unique()):
        days = {text: 400 * year + day for text, (year, day, _) in zip(texts, periods, strict=True)}
        return _Time(column, present.map(days).reindex(column.index), True)
    if present.str.fullmatch(r"\d\d:\d\d[\d:.]*").all():
        # A clock passes midnight, so only a log that runs backwards throughout is turned.
        return _Time(column, column, False) if _falls(column) else None
    _tell_of_unread(column)
    return None


def _from_numbers(column: pd.Series, is_index: bool) -> _Time | None:
    word, present = _word(column.name), column.dropna()
    if word in _DATE_NAMES or (is_index and are_years(column)):
        if present.between(0, 99).all() and word not in ("date", "datum"):
            is_ordered = column.is_monotonic_increasing or column.is_monotonic_decreasing
            keys = column if is_ordered or column.hasnans else with_centuries(column)
            return _Time(column, keys, is_ordered or column.is_unique) if len(present) else None
        if word not in ("date", "datum") or _sort_as_dates(present):
            return _Time(column, column, True) if len(present) else None
        return _Time(column, column, False) if _falls(column) else None
    may_be_years = column.between(1800, 2100).all() and column.nunique() > 3
    if not (word in _COUNTER_NAMES or may_be_years) or column.hasnans:
        return None
    if (is_index or re.search("year|jahr|date", word)) and (
        column.is_monotonic_increasing or _falls(column)
    ):
        return _Time(column, column, False)
    steps = np.diff(np.unique(column))
    is_even = len(steps) > 1 and np.allclose(steps, steps[0])
    is_rotated = column.is_unique and word in _IN_A_CYCLE and (column.diff() < 0).sum() == 1
    return _Time(column, column, False) if is_even and not is_rotated else None


def _sort_as_dates(numbers: pd.Series) -> bool:
    """Recognise years, 202001, 20200131, a spreadsheet's days and Unix times."""
    ranges = ((1000, 3000), (20_000, 60_000), (150_000, 220_000), (15e6, 22e6), (1e8, np.inf))
    return any(numbers.between(*ends).all() for ends in ranges)


def _falls(column: pd.Series) -> bool:
    return len(column) > 1 and column.is_unique and column.is_monotonic_decreasing


def _tell_of_unread(column: pd.Series) -> None:
    tell_of_guess(
        f"The labels such as {column.dropna().iloc[0]!r} could not all be read as dates, and put "
        "the rows in no order. If the newest comes first, write them as year-month-day."
    )


def _refuse_repeats(time: _Time, finer: pd.DataFrame, others: pd.DataFrame) -> None:
    """Raise, unless the time is a mere counter that goes round and no column is a group."""
    moments = pd.concat([time.keys, finer], axis=1, ignore_index=True)

    def n_repeats(names: list[Any]) -> int:
        return int(
            pd.concat([moments, others[names]], axis=1, ignore_index=True).duplicated().sum()
        )

    # A measurement tells rows apart too, but has nearly as many values as there are rows.
    groups = [
        name
        for name, column in others.items()
        if 1 < column.nunique() <= len(column) / 2 and column.dtype.kind != "f"
    ]
    groups.sort(key=lambda name: (others[name].dtype.kind != "O", others[name].nunique()))
    by: list[Any] = []
    while n_repeats(by) and len(by) < min(3, len(groups)):
        by.append(
            min((name for name in groups if name not in by), key=lambda n: n_repeats([*by, n]))
        )
    name = time.labels.name
    subject = "The dates" if name is None else f"The values of {name!r}"
    if not n_repeats(by):
        flags = " ".join(f"--by {name if str(name).isidentifier() else repr(name)}" for name in by)
        raise ValueError(
            f"{subject} repeat for each {quote_some(by)}, so the rows are several series. Split "
            f"them with {flags}, or take them as one with --keep-order."
        )
    if time.is_sure:
        repeated = str(time.labels[moments.duplicated()].iloc[0]).removesuffix(" 00:00:00")
        raise ValueError(
            f"{subject} repeat, as {repeated} does, and no column tells the rows apart. Remove the "
            "repeats, or take the rows as they come with --keep-order."
        )
