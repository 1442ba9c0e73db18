"""The data of a regression about their means, whether the model holds rows or their reduction."""

from typing import NamedTuple

import numpy as np

from .model_reader import ModelReader


class CentredRows(NamedTuple):
    """``deviations`` has the sums of squares and products of ``n_rows`` centred rows."""

    means: np.ndarray
    deviations: np.ndarray
    n_rows: int


def is_reduced(reader: ModelReader) -> bool:
    """Tell whether the model came from Dask data, and so has no rows to give fitted values."""
    return reader.has("n_rows")


def read_centred(reader: ModelReader, name: str) -> CentredRows:
    """Read ``X`` or ``y``."""
    values = reader.data(name).astype(float, copy=False)
    first = values[0].copy()
    if is_reduced(reader):
        n_rows = int(reader.positive("n_rows"))
        values[0] = 0
        return CentredRows(first / np.sqrt(n_rows), values, n_rows)
    # A sum of many values near 1e9 would lose the digits that matter.
    values -= first
    shift = values.mean(axis=0)
    values -= shift
    return CentredRows(first + shift, values, len(values))
