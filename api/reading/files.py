"""Choose how to read a file by its name."""

import os
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .header import split_header
from .row_labels import with_row_labels
from .text import read_rows
from .values import typed_table

FilePath = str | os.PathLike[str]
_EXCEL, _PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")
_REFUSED = {
    **dict.fromkeys((".pkl", ".pickle", ".joblib"), "Reading a pickle can run code"),
    **dict.fromkeys((".xls", ".ods"), "This kind of spreadsheet is not supported"),
}


def read_table(path: FilePath, *, decimal: str | None = None) -> pd.DataFrame:
    """Read a table from delimited text, Excel or Parquet, as people save them.

    The encoding, the separator, a title above the header and the spelling of numbers are detected.
    A column of years, dates or row names becomes the index. A warning tells of each guess that
    could be wrong.

    Parameters
    ----------
    path : str or path
    decimal : {".", ","}, optional
        The decimal mark, for a file in which ``1,234`` could be read either way.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import pathlib, tempfile, slabwise as sw
    >>> lines = ["Pegel am Nil", "Jahr;Abfluss", "1871;1.120,5", "1872;963"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "nil.csv")
    ...     _ = path.write_text(os.linesep.join(lines))
    ...     sw.read_table(path)["Abfluss"].to_dict()
    {1871: 1120.5, 1872: 963.0}
    """
    return with_row_labels(_read_columns(_existing(path), decimal))


def read_data(path: FilePath, *, decimal: str | None = None) -> Any:
    """Read a table, an array or a PNG image. ``FILE.npz:NAME`` picks one array of several."""
    archive, _, member = os.fspath(path).rpartition(":")
    if archive.lower().endswith(".npz"):
        return _read_arrays(_existing(archive), member)
    suffix = _existing(path).suffix.lower()
    if suffix in (".npy", ".npz"):
        return _read_arrays(Path(path), None)
    return _read_png(Path(path)) if suffix == ".png" else read_table(path, decimal=decimal)


def read_edges(path: FilePath, *, decimal: str | None = None) -> Any:
    """Read a list of edges, whose first column is no index, or an adjacency matrix."""
    if re.search(r"\.np[yz](:\w+)?$", os.fspath(path), re.IGNORECASE):
        return read_data(path)
    table = _read_columns(_existing(path), decimal)
    names_nodes_twice = list(table.iloc[:, 0].astype(str)) == list(table.columns[1:].astype(str))
    if table.columns[0] == "" or names_nodes_twice:
        table = table.set_index(table.columns[0]).rename_axis(None)
    if len(table) == table.shape[1] and set(table.index.astype(str)) == set(table.columns):
        table.columns = table.index[table.index.astype(str).get_indexer(table.columns)]
    return table


def _existing(path: FilePath) -> Path:
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {os.fspath(path)!r}.")
    if reason := _REFUSED.get(Path(path).suffix.lower()):
        raise ValueError(f"{reason}. Save {Path(path).name!r} as CSV, .xlsx or Parquet.")
    return Path(path)


def _read_columns(path: Path, decimal: str | None) -> pd.DataFrame:
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    suffix = path.suffix.lower()
    try:
        if suffix in _PARQUET:
            return pd.read_parquet(path)
        if suffix in _EXCEL:
            return typed_table(*split_header(_read_sheet(path)), ",", decimal)
        rows, separator = read_rows(path.read_bytes())
        return typed_table(*split_header(rows), separator, decimal)
    except (ValueError, KeyError, zipfile.BadZipFile) as error:
        raise ValueError(f"Cannot read {path.name!r}: {error}") from None


def _read_sheet(path: Path) -> dict[int, list[str]]:
    options = {"header": None, "dtype": object, "keep_default_na": False, "engine": "openpyxl"}
    sheets = {
        name: cells for name, cells in pd.read_excel(path, None, **options).items() if cells.size
    }
    if len(sheets) > 1:
        raise ValueError(f"it has data in the sheets {list(sheets)}. Save the one that you mean.")
    rows = next(iter(sheets.values()), pd.DataFrame()).fillna("").itertuples(index=False)
    return {number: [str(cell).strip() for cell in row] for number, row in enumerate(rows, 1)}


def _read_arrays(path: Path, member: str | None) -> Any:
    try:
        loaded = np.load(path, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return loaded
        with loaded:
            if {"format", "shape", "data"} <= set(loaded.files):
                from scipy import sparse

                return sparse.load_npz(path)
            if member in loaded.files or (member is None and len(loaded.files) == 1):
                return loaded[member or loaded.files[0]]
            names = loaded.files
    except (ValueError, EOFError, zipfile.BadZipFile):
        raise ValueError(
            f"{path.name!r} is damaged, or holds pickled objects, which are never read."
        ) from None
    raise ValueError(f"Choose one of the arrays {names}, as in {path.name}:NAME.")


def _read_png(path: Path) -> np.ndarray:
    """Return values from 0 to 1. A fully transparent pixel is missing."""
    from matplotlib.image import imread

    try:
        image = imread(path)
    except (SyntaxError, OSError):
        raise ValueError(f"{path.name!r} is not a whole PNG image.") from None
    if image.ndim == 2:
        return image
    colours = (
        np.where(image[..., 3:] == 0, np.nan, image[..., :3]) if image.shape[2] == 4 else image
    )
    # Three copies of one grey would count its evidence three times.
    is_grey = not (np.diff(colours) != 0)[~np.isnan(colours[..., 0])].any()
    return colours[..., 0] if is_grey else colours
