"""Read the formats that state their own types: Parquet, Stata, NumPy's and Matrix Market."""

import io
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from .notices import quote_some, tell_of_guess
from .sources import Source, decoding, require_room, sizes_in_zip

_BYTES_PER_SPARSE_ENTRY = 64


def read_parquet(source: Source) -> pd.DataFrame:
    """Return the table, with any index that pandas gave it."""
    from pyarrow.parquet import read_metadata

    with decoding("Parquet file"):
        about = read_metadata(io.BytesIO(source.content))
        stored = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        size = max(stored, 8.0 * about.num_rows * about.num_columns)
        require_room(3 * size, f"its table of {about.num_rows:,} rows")
        return pd.read_parquet(io.BytesIO(source.content))


def read_stata(source: Source) -> pd.DataFrame:
    """Return the table. A variable is a category only if each of its values has a label."""
    require_room(24.0 * len(source.content))
    with decoding("Stata file"):
        table = pd.read_stata(io.BytesIO(source.content))
        codes = pd.read_stata(io.BytesIO(source.content), convert_categoricals=False)
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            has_label = column.astype(object).map(lambda value: isinstance(value, str))
            if (column.notna() & ~has_label).any():
                table[name] = _partly_labelled(codes[name], column[has_label])
        elif column.dtype.kind == "O":
            table[name] = column.mask(column == "")  # Stata's missing text is the empty one.
    # The format has no index, so pandas writes its own as a column.
    is_from_pandas = table.columns[0] == "index" and table.iloc[:, 0].is_unique
    return table.rename(columns={"index": ""}) if is_from_pandas else table


def read_arrays(source: Source) -> Any:
    """Return an array, or SciPy's sparse matrix. NumPy refuses pickled objects."""
    from scipy import sparse

    stream, is_zip = io.BytesIO(source.content), source.content.startswith(b"PK")
    sizes = sizes_in_zip(source.content) if is_zip else {}
    names = [name.removesuffix(".npy") for name in sizes]
    is_sparse = {"format", "shape", "data"} <= set(names)
    name = source.part or (names[0] if len(names) == 1 else None)
    if is_zip and not is_sparse and name not in names:
        raise ValueError(f"Choose one of the arrays {names}, as in FILE.npz:NAME.")
    require_room(2 * sizes.get(f"{name}.npy", sum(sizes.values())), "its array")
    with decoding("NumPy file"):
        try:
            if is_sparse:
                return sparse.load_npz(stream)
            return np.load(stream)[name] if is_zip else np.load(stream)
        except ValueError:
            raise ValueError("it is damaged, or holds pickles, which are never read.") from None


def read_matrix_market(source: Source) -> Any:
    """Return a sparse matrix or an array, whichever the file holds."""
    from scipy import sparse
    from scipy.io import mminfo, mmread

    *shape, n_entries, layout, _, _ = mminfo(io.BytesIO(source.content))
    is_dense = layout == "array"
    size = 16 * math.prod(shape) if is_dense else _BYTES_PER_SPARSE_ENTRY * (n_entries + max(shape))
    require_room(size, f"its matrix of shape {tuple(shape)}")
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # Newer versions of SciPy ask which of their two sparse classes is wanted. Either serves.
        matrix = mmread(io.BytesIO(source.content))
    if matrix.dtype.kind == "c":
        raise ValueError("its entries are complex numbers.")
    return matrix if is_dense else sparse.csr_array(matrix)


def _partly_labelled(numbers: pd.Series, labels: pd.Series) -> pd.Series:
    """Keep the numbers, but for labelled negative codes among values that are never negative."""
    is_code = numbers.index.isin(labels.index) & (numbers < 0)
    is_code &= not (numbers[~is_code] < 0).any()
    for rows, fate in ((is_code, "missing"), (~is_code, "numbers")):
        if named := dict(zip(numbers[labels.index][rows], labels[rows], strict=True)):
            codes = quote_some(f"{code:g}: {label}" for code, label in named.items())
            tell_of_guess(f"In column {numbers.name!r}, the codes {codes} were read as {fate}.")
    return numbers.mask(is_code) if is_code.any() else numbers
