"""Read a table whose columns may hold numbers, ordered answers or categories."""

from typing import Any

import numpy as np

from .messages import warn
from .predictors import find_levels, text_columns
from .tables import Table, as_frame, frame_values


def read_mixed(data: Any, name: str) -> tuple[Table, np.ndarray]:
    """Return the table, with text as its levels' numbers, and each column's unordered levels.

    Two levels, or an ordered categorical's, count as numbers, and so as no unordered levels.
    """
    frame, is_vector, is_labelled = as_frame(data, name)
    text = [] if all(dtype.kind in "iufb" for dtype in frame.dtypes) else text_columns(frame, name)
    levels: dict[Any, Any] = {}
    coded = frame.copy(deep=False)
    for column in text:
        try:
            levels |= find_levels(
                {column: frame[column].value_counts(sort=False)}, frame.dtypes, name
            )
        except ValueError:
            if coded.shape[1] == 1:
                raise
            warn(f"{name} column {column!r} looks like an identifier, and is left out.")
            coded = coded.drop(columns=column)
    unordered = np.zeros(coded.shape[1], int)
    for column, own in levels.items():
        codes = own.get_indexer(frame[column].astype(object))
        coded[column] = np.where(codes < 0, np.nan, codes)
        if len(own) > 2 and not getattr(frame[column].dtype, "ordered", False):
            unordered[coded.columns.get_loc(column)] = len(own)
    values = frame_values(coded, name, is_vector)
    table = Table(values, coded.index, coded.columns, is_vector, is_labelled, levels=levels)
    return table, unordered
