"""Put a series in the order of its dates."""

import re

import numpy as np
import pandas as pd

from .messages import name_some
from .tables import Table

# Dates that were never parsed, in forms whose order as text is that of time.
_SORTABLE_TEXT = [
    re.compile(rf"[12]\d{{3}}{rest}")
    for rest in (r"-[01]\d(-\d\d([ T]\d\d:[\d:.]+Z?)?)?", r"[- ]?Q[1-4]", r"-?[MW]\d\d")
]
_SLACK = 0.11


def in_time_order(series: Table, name: str) -> Table:
    """Sort rows that are labelled by dates or years, and refuse a date that is absent or repeats.

    Other labels, such as depths or names, keep their order.
    """
    times = series.rows
    if not _tells_time(times):
        return series
    for row in np.flatnonzero(times.isna())[:1]:
        raise ValueError(f"{name} has no date in row {row}. Give it one, or leave the row out.")
    if not times.is_unique:
        repeated = name_some(times[times.duplicated()].unique().astype(str), 3).replace("'", "")
        raise ValueError(
            f"{name} has the date {repeated} more than once, so it is not one series. "
            f"{_way_to_split(series)}"
        )
    return series if times.is_monotonic_increasing else series.take_rows(times.argsort())


def _tells_time(labels: pd.Index) -> bool:
    if labels.dtype.kind in "iuf":
        # Two digits, as in 98, 99, 00, would sort into another order than that of time.
        has_century = labels.min() >= 1000 and labels.max() < 3000
        return has_century and str(labels.name).strip().lower() in ("year", "date")
    if labels.inferred_type == "string":
        return any(all(map(form.fullmatch, labels.dropna())) for form in _SORTABLE_TEXT)
    return labels.inferred_type in ("datetime64", "datetime", "date", "period")


def _way_to_split(series: Table) -> str:
    for column, values in zip(series.columns, series.values.T, strict=True):
        has_groups = 2 * len(np.unique(values)) <= len(values)
        if has_groups and pd.MultiIndex.from_arrays([series.rows, values]).is_unique:
            return f"The column {column!r} tells the rows apart: analyse each of its values alone."
    return "Analyse each series alone, or average the rows of each date."


def in_usual_steps(labels: pd.Index) -> np.ndarray:
    """Return the time of each row since the first, in units of the usual gap between rows.

    Labels that are not dates or ordered numbers are evenly spaced.
    """
    if labels.inferred_type in ("string", "date", "datetime") and _tells_time(labels):
        labels = pd.to_datetime(labels, errors="coerce", format="ISO8601", utc=True)
    is_ordered = labels.is_monotonic_increasing or labels.is_monotonic_decreasing
    is_measure = hasattr(labels, "asi8") or labels.dtype.kind in "iuf"
    if isinstance(labels, pd.RangeIndex) or not (is_measure and is_ordered and labels.is_unique):
        return np.arange(float(len(labels)))
    numbers = labels.asi8 if hasattr(labels, "asi8") else labels.to_numpy(float)
    gaps = np.abs(np.diff(numbers)).astype(float)
    if not (np.isfinite(gaps) & (gaps > 0)).all():
        return np.arange(float(len(labels)))
    usual = np.quantile(gaps, 0.5, method="lower")
    steps = gaps / gaps[np.abs(gaps / usual - 1) <= _SLACK].mean()
    # Months and years differ a little in length, and still are steps of one.
    if (np.abs(steps - np.rint(steps)) <= _SLACK * np.rint(steps)).all():
        steps = np.rint(steps)
    return np.append(0.0, steps.clip(1e-6).cumsum())
