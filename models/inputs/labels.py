"""Match the labels of two inputs, and turn labels into coordinates that can be saved."""

import datetime
import warnings

import numpy as np
import pandas as pd

from .messages import name_some

# pandas 2 holds dates before 1678 as objects.
_DATE = (datetime.date, np.datetime64)


def is_positional(labels: pd.Index) -> bool:
    """Tell whether the labels are just 0, 1, 2 and so on."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def match_labels(wanted: pd.Index, wanted_name: str, given: pd.Index, name: str) -> np.ndarray:
    """Return where each wanted label stands in ``given``. Both must hold the same labels."""
    if wanted.equals(given):
        return np.arange(len(given))
    require_unique(wanted, wanted_name)
    require_unique(given, name)
    positions = given.get_indexer(wanted)
    sides = [(wanted_name, wanted[positions < 0]), (name, given[wanted.get_indexer(given) < 0])]
    unmatched = [f"only {side} has {name_some(labels)}" for side, labels in sides if len(labels)]
    if unmatched:
        raise ValueError(
            f"The labels of {wanted_name} ({len(wanted)}) and {name} ({len(given)}) do not match: "
            f"{'; '.join(unmatched)}. Give both the same labels, or pass plain arrays to match "
            "them by position."
        )
    return positions


def require_unique(labels: pd.Index, name: str) -> None:
    """Refuse labels that repeat."""
    if not labels.is_unique:
        repeated = name_some(labels[labels.duplicated()].unique())
        raise ValueError(f"{name} has the label {repeated} more than once. Make its labels unique.")


def as_coordinate(labels: pd.Index) -> np.ndarray:
    """Return the labels as numbers, dates or text, which is what netCDF can hold."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.dtype == object and all(isinstance(label, _DATE) for label in labels):
        if any(getattr(label, "tzinfo", None) for label in labels):
            clock = pd.DatetimeIndex([label.replace(tzinfo=None) for label in labels])
            return _without_zone(pd.to_datetime(labels, utc=True), clock)
        return np.array([None if label is pd.NaT else label for label in labels], "datetime64[us]")
    if isinstance(labels, pd.DatetimeIndex):
        return _without_zone(labels, labels.tz_localize(None)) if labels.tz else labels.to_numpy()
    if labels.dtype.kind in "iufm":
        return labels.to_numpy()
    return np.array([str(label) for label in labels.tolist()], dtype=object)


def _without_zone(moments: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> np.ndarray:
    """Keep the clock's times, unless the hour that repeats in autumn merges or swaps some."""
    if np.array_equal(clock.factorize(sort=True)[0], moments.factorize(sort=True)[0]):
        return clock.to_numpy()
    warnings.warn(
        "The clocks go back during these dates, so the results give them in UTC.", stacklevel=3
    )
    return moments.tz_convert(None).to_numpy()
