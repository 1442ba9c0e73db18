"""Read the predictors and the response of a regression."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .labels import match_labels, require_unique
from .messages import name_some, warn
from .options import check_choice
from .tables import (
    Moments,
    Table,
    as_frame,
    frame_values,
    parse_numbers,
    read_numbers,
    require_room_for,
)


def read_regression(X: Any, y: Any, missing: str) -> tuple[Table, Table]:
    """Return X with text as indicator columns, and y. Both are complete and in y's order."""
    return match_rows(read_predictors(X, "X"), read_numbers(y, "y"), missing)


def match_rows(
    design: Table, response: Table, missing: str, keeps_gaps: bool = False
) -> tuple[Table, Table]:
    """Put X in y's order, and keep the complete rows of both or, with ``keeps_gaps``, of y."""
    if design.is_labelled and response.is_labelled:
        design = design.take_rows(match_labels(response.rows, "y", design.rows, "X"))
    elif len(design.rows) != len(response.rows):
        raise ValueError(
            f"X has shape {design.values.shape} and y has shape {response.as_given.shape}, but "
            "they need the same number of rows."
        )
    elif design.is_labelled:
        response = replace(response, rows=design.rows)
    complete = complete_rows(
        {"y": response} if keeps_gaps else {"X": design, "y": response}, missing
    )
    return design.take_rows(complete), response.take_rows(complete)


def read_predictors(X: Any, name: str) -> Table:
    """Read a table in which a column of categories becomes indicators of all but its first."""
    frame, _, is_labelled = as_frame(X, name)
    counts = {
        column: frame[column].value_counts(sort=False) for column in text_columns(frame, name)
    }
    levels = find_levels(counts, frame.dtypes, name)
    shape = len(frame), frame.shape[1] + sum(max(len(each) - 2, 0) for each in levels.values())
    require_room_for(shape, f"{name} with its indicators", "Group the values of its text columns.")
    frame = with_indicators(frame, levels)
    require_unique(frame.columns, f"The header of {name}")
    values = frame_values(frame, name)
    return Table(values, frame.index, frame.columns, False, is_labelled, levels=levels)


def text_columns(frame: pd.DataFrame, name: str) -> list[Any]:
    """Return the columns whose type is not a number's, and refuse dates."""
    require_unique(frame.columns, f"The header of {name}")
    types = frame.dtypes.items()
    columns = [column for column, dtype in types if not pd.api.types.is_numeric_dtype(dtype)]
    for column in (column for column in columns if frame[column].dtype.kind in "mM"):
        raise ValueError(
            f"{name} column {column!r} holds dates or times. Convert it to numbers, or make it "
            "the index."
        )
    return columns


def find_levels(counts: dict[Any, pd.Series], dtypes: pd.Series, name: str) -> dict[Any, pd.Index]:
    """Return the levels of each column that holds categories, given how often each value comes."""
    levels = {}
    for column, of_all in counts.items():
        used = of_all[of_all > 0]
        values, n_present = pd.Series(list(used.index), dtype=object), used.sum()
        if not isinstance(dtypes[column], pd.CategoricalDtype):
            # Mostly numbers means numbers, and the stray text is then refused with its place.
            if 2 * used[np.isfinite(parse_numbers(values))].sum() >= n_present:
                continue
            values = pd.Categorical(values).categories
        if len(values) > max(2, 0.9 * n_present):
            raise ValueError(
                f"{name} column {column!r} has {len(values)} different values in {n_present} "
                "rows, so it looks like an identifier. Drop it, or make it the index."
            )
        levels[column] = pd.Index(values, tupleize_cols=False)
    return levels


def with_indicators(frame: pd.DataFrame, levels: dict[Any, pd.Index]) -> pd.DataFrame:
    """Replace each column that has levels. A missing value is missing in all its indicators."""
    if not levels:
        return frame
    parts = [
        _indicators(column, levels[name]) if name in levels else column
        for name, column in frame.items()
    ]
    return pd.concat(parts, axis=1)


def complete_rows(tables: dict[str, Table], missing: str) -> np.ndarray:
    """Return the positions of the rows without NaN, or refuse the others, as ``missing`` says."""
    check_choice("missing", missing, ("error", "drop"))
    gaps = {name: np.isnan(table.values) for name, table in tables.items()}
    incomplete = np.any([each.any(axis=1) for each in gaps.values()], axis=0)
    places = [
        place
        for name, table in tables.items()
        for place in gap_places(name, table.columns, table.is_vector, gaps[name].sum(axis=0))
    ]
    complete = np.flatnonzero(~incomplete)
    refuse_or_tell_of_gaps(places, len(complete), len(incomplete), missing)
    return complete


def gap_places(name: str, columns: pd.Index, is_vector: bool, counts: np.ndarray) -> list[str]:
    """Name each column that has gaps, with their number."""
    return [
        f"{name} ({count})" if is_vector else f"{name} column {column!r} ({count})"
        for column, count in zip(columns, counts, strict=True)
        if count
    ]


def refuse_or_tell_of_gaps(places: list[str], n_complete: int, n_rows: int, missing: str) -> None:
    """Refuse rows with gaps, or say how many are dropped."""
    if places and missing == "error":
        more = f" and {len(places) - 8} more columns" if len(places) > 8 else ""
        raise ValueError(
            f"Values are missing in {', '.join(places[:8])}{more}. Fill them in, or pass "
            f'missing="drop" to leave out the {n_rows - n_complete} rows.'
        )
    if n_complete < 2:
        raise ValueError(f"Fewer than two of the {n_rows} rows have no missing value.")
    if places:
        warn(f"Dropped {n_rows - n_complete} of {n_rows} rows, which have missing values.")


def varying(moments: Moments) -> np.ndarray:
    """Tell which columns vary by more than rounding."""
    lowest, highest = moments.lowest, moments.highest
    return highest - lowest > 4 * np.finfo(float).eps * np.maximum(highest, -lowest)


def scales_of(moments: Moments) -> np.ndarray:
    """Return each column's standard deviation, or 1 if it is constant."""
    return np.where(varying(moments), np.sqrt(moments.squares / max(moments.n_rows - 1, 1)), 1.0)


def require_varying(table: Table, name: str, consequence: str) -> np.ndarray:
    """Tell which columns vary, and name those that do not."""
    if not (varies := varying(table.moments)).any():
        raise ValueError(f"Every column of {name} is constant.")
    if not varies.all():
        warn(f"{name} is constant in column {name_some(table.columns[~varies])}: {consequence}.")
    return varies


def column_scales(table: Table, name: str, consequence: str) -> tuple[np.ndarray, np.ndarray]:
    """Return `scales_of` a table, and the answer of `require_varying`."""
    return scales_of(table.moments), require_varying(table, name, consequence)


def indicator_names(column: Any, levels: pd.Index) -> list[str]:
    """Name the indicators of a column of categories."""
    return [f"{column}={level}" for level in (levels[1:] if len(levels) > 1 else levels)]


def _indicators(column: pd.Series, levels: pd.Index) -> pd.DataFrame:
    kept = levels[1:] if len(levels) > 1 else levels
    is_level = kept.get_indexer(column.astype(object))[:, None] == np.arange(len(kept))
    values = np.where(column.isna().to_numpy()[:, None], np.nan, is_level)
    return pd.DataFrame(values, column.index, indicator_names(column.name, levels))
