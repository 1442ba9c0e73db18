"""Read a response and the order in which it is to be monotone."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .labels import match_labels
from .predictors import complete_rows
from .tables import Table, as_frame, frame_values, read_numbers, require_some_values


class Ordering(NamedTuple):
    """The distinct values of x in rising order, and where each row stands among them.

    ``distinct`` is None if there is no x, and the rows are in order. The ``kept`` rows have one.
    """

    distinct: pd.Index | None
    positions: np.ndarray
    kept: Any = slice(None)


def read_single_column(y: Any, name: str) -> Table:
    """Read numbers, and refuse more than one column of them."""
    response = read_numbers(y, name)
    _require_one_column(response.values.shape, name)
    return response


def read_ordered_response(response: Table, x: Any, missing: str) -> tuple[Table, Ordering]:
    """Return the response's rows that have an x, in their own order, and their ordering."""
    if x is None:
        _require_forward_rows(response.rows)
        ordering = Ordering(None, np.arange(len(response.rows)))
    else:
        response, ordering = _ordered_by(x, response, missing)
    require_some_values(response, "y")
    return response, ordering


def _ordered_by(x: Any, response: Table, missing: str) -> tuple[Table, Ordering]:
    column, is_labelled = _read_sortable(x)
    if is_labelled and response.is_labelled:
        column = column.iloc[match_labels(response.rows, "y", column.index, "x")]
    elif len(column) != len(response.rows):
        raise ValueError(
            f"x has shape {column.shape} and y has shape {response.as_given.shape}, but they need "
            "the same number of rows."
        )
    elif is_labelled:
        response = replace(response, rows=column.index)
    gaps = np.where(column.isna(), np.nan, 0.0)[:, None]
    of_x = replace(response, values=gaps, columns=response.columns[:1], is_vector=True)
    complete = complete_rows({"x": of_x}, missing)
    positions, distinct = pd.factorize(column.iloc[complete], sort=True)
    if len(distinct) < 2:
        raise ValueError(f"x is {distinct[0]} in every row, so it puts y in no order.")
    return response.take_rows(complete), Ordering(distinct.rename(column.name), positions, complete)


def _read_sortable(x: Any) -> tuple[pd.Series, bool]:
    """Return numbers, dates or ordered categories, and whether they came with an index."""
    if isinstance(x, pd.Index | pd.Categorical):
        return _read_sortable(pd.Series(x))[0], False
    frame, _, is_labelled = as_frame(x, "x")
    _require_one_column(frame.shape, "x")
    column = frame.iloc[:, 0]
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return column, is_labelled
    if pd.api.types.infer_dtype(column) in ("date", "datetime"):
        return pd.to_datetime(column), is_labelled
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return column, is_labelled
    numbers = frame_values(frame, "x", is_vector=True)[:, 0]
    # Integers stay as they are: float64 would tie large ones, such as times in nanoseconds.
    is_whole = column.dtype.kind in "iu" and not column.hasnans
    values = column.to_numpy() if is_whole else numbers
    return pd.Series(values, column.index, name=column.name), is_labelled


def _require_one_column(shape: tuple[int, ...], name: str) -> None:
    if shape[1] != 1:
        raise ValueError(f"{name} must be one column, but has shape {shape}.")


def _require_forward_rows(rows: pd.Index) -> None:
    """Refuse an index by which "increasing" would mean another thing than by the rows."""
    is_dated = isinstance(rows, pd.DatetimeIndex | pd.PeriodIndex)
    counts_down = (
        rows.name is not None and rows.dtype.kind in "iuf" and rows.is_monotonic_decreasing
    )
    if (is_dated or counts_down) and not rows.is_monotonic_increasing:
        raise ValueError(
            "The index of y does not run forwards. Give x=y.index to follow the index, or pass "
            "y.to_numpy() to follow the rows."
        )
