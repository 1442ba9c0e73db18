"""Read the predictors and the response of a regression."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .labels import match_labels, require_unique
from .messages import name_some, warn
from .options import check_choice
from .tables import Table, as_frame, frame_values, parse_numbers, read_numbers


def read_regression(X: Any, y: Any, missing: str) -> tuple[Table, Table]:
    """Return X with text as indicator columns, and y. Both are complete and in y's order."""
    design, response = read_predictors(X, "X"), read_numbers(y, "y")
    if design.is_labelled and response.is_labelled:
        design = design.take_rows(match_labels(response.rows, "y", design.rows, "X"))
    elif len(design.rows) != len(response.rows):
        raise ValueError(
            f"X has shape {design.values.shape} and y has shape {response.as_given.shape}, but "
            "they need the same number of rows."
        )
    elif design.is_labelled:
        response = replace(response, rows=design.rows)
    complete = complete_rows({"X": design, "y": response}, missing)
    return design.take_rows(complete), response.take_rows(complete)


def read_predictors(X: Any, name: str) -> Table:
    """Read a table in which a column of categories becomes indicators of all but its first."""
    frame, _, is_labelled = as_frame(X, name)
    require_unique(frame.columns, f"The header of {name}")
    is_text = [not pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes]
    if any(is_text):
        parts = [
            _expand(column, name) if text else column
            for text, (_, column) in zip(is_text, frame.items(), strict=True)
        ]
        frame = pd.concat(parts, axis=1)
        require_unique(frame.columns, f"The header of {name}")
    return Table(frame_values(frame, name), frame.index, frame.columns, False, is_labelled)


def complete_rows(tables: dict[str, Table], missing: str) -> np.ndarray:
    """Return the positions of the rows without NaN, or refuse the others, as ``missing`` says."""
    check_choice("missing", missing, ("error", "drop"))
    incomplete = np.any([np.isnan(table.values).any(axis=1) for table in tables.values()], axis=0)
    if incomplete.any() and missing == "error":
        places = [
            f"{name} ({count})" if table.is_vector else f"{name} column {column!r} ({count})"
            for name, table in tables.items()
            for column, count in zip(table.columns, np.isnan(table.values).sum(axis=0), strict=True)
            if count
        ]
        more = f" and {len(places) - 8} more columns" if len(places) > 8 else ""
        raise ValueError(
            f"Values are missing in {', '.join(places[:8])}{more}. Fill them in, or pass "
            f'missing="drop" to leave out the {incomplete.sum()} rows.'
        )
    if (~incomplete).sum() < 2:
        raise ValueError(f"Fewer than two of the {len(incomplete)} rows have no missing value.")
    if incomplete.any():
        warn(f"Dropped {incomplete.sum()} of {len(incomplete)} rows, which have missing values.")
    return np.flatnonzero(~incomplete)


def column_scales(table: Table, name: str, consequence: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's standard deviation and whether it varies, naming those that do not.

    A constant column gets the scale 1.
    """
    rounding = 4 * np.finfo(float).eps * np.abs(table.values).max(axis=0)
    varies = np.ptp(table.values, axis=0) > rounding
    if not varies.any():
        raise ValueError(f"Every column of {name} is constant.")
    if not varies.all():
        warn(f"{name} is constant in column {name_some(table.columns[~varies])}: {consequence}.")
    return np.where(varies, table.values.std(axis=0, ddof=1), 1.0), varies


def _expand(column: pd.Series, name: str) -> pd.Series | pd.DataFrame:
    present = column.notna()
    if not isinstance(column.dtype, pd.CategoricalDtype):
        if column.dtype.kind in "mM":
            raise ValueError(
                f"{name} column {column.name!r} holds dates or times. Convert it to numbers, or "
                "make it the index."
            )
        # Mostly numbers means numbers, and the stray text is then refused with its place.
        if 2 * np.isfinite(parse_numbers(column)).sum() >= present.sum():
            return column
    categories = column.astype("category").cat.remove_unused_categories()
    n_categories = len(categories.cat.categories)
    if n_categories > 2 and n_categories > 0.9 * present.sum():
        raise ValueError(
            f"{name} column {column.name!r} has {n_categories} different values in "
            f"{present.sum()} rows, so it looks like an identifier. Drop it, or make it the index."
        )
    indicators = pd.get_dummies(
        categories, prefix=str(column.name), prefix_sep="=", drop_first=n_categories > 1
    )
    return indicators.astype(float).mul(np.where(present, 1.0, np.nan), axis=0)
