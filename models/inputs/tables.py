"""Read any container of numbers as a labelled float64 table."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api import types
from scipy import sparse

from .limits import require_memory
from .messages import name_some

# The checks, the model and the solver each hold the data once.
_COPIES = 3


class Moments(NamedTuple):
    """What is known of each column without its rows. ``squares`` are about the means."""

    n_rows: int
    means: np.ndarray
    squares: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers with their labels.

    Attributes
    ----------
    values : ndarray of shape (n_rows, n_columns)
        A float64 copy, with NaN where a value is missing.
    rows, columns : pandas.Index
        The user's labels, or positions.
    is_vector : bool
        Whether the user gave one dimension.
    is_labelled : bool
        Whether the container had an index. Only then are rows aligned by label.
    levels : dict
        The values of each column of categories that became indicators.
    """

    values: np.ndarray
    rows: pd.Index
    columns: pd.Index
    is_vector: bool
    is_labelled: bool
    levels: dict[Any, pd.Index] = field(default_factory=dict, kw_only=True)

    @property
    def as_given(self) -> np.ndarray:
        """The values with as many dimensions as the user gave."""
        return self.values[:, 0] if self.is_vector else self.values

    @cached_property
    def moments(self) -> Moments:
        """Those of a table without gaps. A constant column's ``squares`` is exactly 0."""
        deviations = self.values - self.values[0]
        shift = deviations.mean(axis=0)
        deviations -= shift
        squares = np.einsum("ij,ij->j", deviations, deviations)
        extremes = self.values.min(axis=0), self.values.max(axis=0)
        return Moments(len(deviations), self.values[0] + shift, squares, *extremes)

    def take_rows(self, positions: np.ndarray) -> "Table":
        """Select or reorder rows."""
        return replace(self, values=self.values[positions], rows=self.rows[positions])


def read_numbers(data: Any, name: str, *, min_rows: int = 2) -> Table:
    """Read a vector or a matrix. NaN stays; infinity and text are refused with their place."""
    frame, is_vector, is_labelled = as_frame(data, name, min_rows=min_rows)
    return Table(
        frame_values(frame, name, is_vector), frame.index, frame.columns, is_vector, is_labelled
    )


def as_frame(data: Any, name: str, *, min_rows: int = 2) -> tuple[pd.DataFrame, bool, bool]:
    """Return the data as a frame, whether it was a vector, and whether it had an index."""
    data = in_memory(data, name)
    is_labelled = isinstance(data, pd.Series | pd.DataFrame) or (
        isinstance(data, xr.DataArray) and data.ndim > 0 and data.dims[0] in data.coords
    )
    data = as_pandas(data, name)
    if len(data) < min_rows or data.size == 0:
        raise ValueError(
            f"{name} has shape {data.shape}, but needs at least {min_rows} rows and one column."
        )
    is_vector = isinstance(data, pd.Series)
    return (data.to_frame() if is_vector else data), is_vector, is_labelled


def is_dask(data: Any) -> bool:
    """Recognise a Dask array, data frame or series, without importing Dask."""
    return type(data).__module__.startswith("dask") and hasattr(data, "npartitions")


def in_memory(data: Any, name: str) -> Any:
    """Refuse data whose copies cannot fit in memory, and compute a Dask collection."""
    shape = getattr(data, "shape", None)
    if isinstance(shape, tuple):
        shape = tuple(
            length.compute() if hasattr(length, "compute") else length for length in shape
        )
        require_room_for(shape, name, "Use part of it or, for a graph, fewer edges.")
    return data.compute() if is_dask(data) else data


def require_room_for(shape: tuple[int, ...], name: str, way_out: str) -> None:
    """Refuse a dense table that cannot fit in memory."""
    require_memory(_COPIES * 8.0 * math.prod(shape), f"{name}, of shape {shape},", way_out)


def frame_values(frame: pd.DataFrame, name: str, is_vector: bool = False) -> np.ndarray:
    """Copy a frame to float64."""

    def place(row: int, column: int) -> str:
        in_column = "" if is_vector else f", column {name_some([frame.columns[column]])}"
        return f"row {name_some([frame.index[row]])}{in_column}"

    if all(_is_real(dtype) for dtype in set(frame.dtypes)):
        values = np.array(frame.to_numpy(float, na_value=np.nan), order="C")
    else:
        values = np.empty(frame.shape)
        for column in range(frame.shape[1]):
            entries = frame.iloc[:, column]
            values[:, column] = numbers = parse_numbers(entries)
            for row in np.flatnonzero(np.isnan(numbers) & entries.notna().to_numpy())[:1]:
                raise ValueError(
                    f"{name} has {entries.iloc[row]!r} at {place(row, column)}, which is not a "
                    "real number. Correct it, or mark it as missing with NaN."
                )
    for row, column in np.argwhere(np.isinf(values))[:1]:
        raise ValueError(
            f"{name} is infinite at {place(row, column)}. Correct it, or mark it as missing "
            "with NaN."
        )
    return values


def parse_numbers(entries: pd.Series) -> np.ndarray:
    """Convert a column to float64, with NaN for whatever is not a real number."""
    if _is_real(entries.dtype):
        return entries.to_numpy(float, na_value=np.nan)
    if entries.dtype.kind in "cmM":
        return np.full(len(entries), np.nan)
    entries = entries.astype(object)
    entries = entries.mask([isinstance(entry, complex) for entry in entries])
    return pd.to_numeric(entries, errors="coerce").to_numpy(float, na_value=np.nan)


def require_some_values(table: Table, name: str) -> None:
    """Refuse a column in which fewer than two values are present."""
    empty = (~np.isnan(table.values)).sum(axis=0) < 2
    if empty.any():
        where = "" if table.is_vector else f" in column {name_some(table.columns[empty])}"
        raise ValueError(f"{name} has fewer than two values that are not missing{where}.")


def _is_real(dtype: Any) -> bool:
    return types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)


def as_pandas(data: Any, name: str) -> pd.Series | pd.DataFrame:
    """Convert a container in memory, keeping its labels and its types."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return data
    if isinstance(data, xr.DataArray) and data.ndim in (1, 2):
        return data.to_pandas()
    if type(data).__module__.startswith("polars"):
        if hasattr(data, "columns"):
            return pd.DataFrame({column: data[column].to_numpy() for column in data.columns})
        return pd.Series(data.to_numpy(), name=data.name or None)
    if isinstance(data, dict):
        if all(np.ndim(entry) == 0 for entry in data.values()):
            raise TypeError(f"{name} is a dict of single values. Pass pandas.Series({name}).")
        return pd.DataFrame(data)
    array = as_array(data, name)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have one or two dimensions, but has shape {array.shape}.")
    return pd.Series(array) if array.ndim == 1 else pd.DataFrame(array)


def as_array(data: Any, name: str) -> np.ndarray:
    """Convert to an array, with NaN for masked entries."""
    if sparse.issparse(data):
        return data.toarray()
    if np.ma.isMaskedArray(data):
        return np.ma.filled(data.astype(float), np.nan)
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {name} have different lengths.") from None
    if array.ndim == 0:
        raise TypeError(f"{name} must be an array, a list or a table, not {type(data).__name__}.")
    # NumPy turns a list of numbers and text into text alone.
    return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array
