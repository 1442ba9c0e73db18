"""Match the labels of two inputs, and turn labels into coordinates that can be saved."""

import datetime

import numpy as np
import pandas as pd

from .messages import name_some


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
    if labels.dtype == object and all(isinstance(label, datetime.date) for label in labels):
        labels = pd.DatetimeIndex(labels)
    if isinstance(labels, pd.DatetimeIndex):
        return labels.tz_localize(None).to_numpy()
    if labels.dtype.kind in "iufm":
        return labels.to_numpy()
    return np.array([str(label) for label in labels.tolist()], dtype=object)
