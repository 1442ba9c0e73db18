"""Choose how to read a file by its kind."""

import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from .dialect import Dialect
from .grid import table_of
from .row_labels import with_row_labels
from .sentinels import without_sentinels
from .sources import FilePath, Source, opened, require_room
from .text import read_rows
from .typed import read_arrays, read_matrix_market, read_parquet, read_stata
from .workbooks import read_sheet

_ARRAYS = {"array": read_arrays, "mtx": read_matrix_market}
_TYPED_TABLES = {"parquet": read_parquet, "stata": read_stata}
_DETECTED = Dialect()


def read_table(
    path: FilePath,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    na_values: str | float | Iterable[str | float] | None = None,
    day_first: bool | None = None,
) -> pd.DataFrame:
    """Read a table from delimited text, Excel, Parquet or Stata, as its source wrote it.

    Compression, the encoding, the separator, the header, a footer and the spelling of numbers are
    detected. A column of years, dates or row names becomes the index. The rows keep their order. A
    warning tells of each guess that could be wrong, and of each row of data that is left out.

    Parameters
    ----------
    path : str or path
        ``"-"`` is standard input, and ``FILE.zip:NAME`` a file in an archive.
    decimal : {".", ","}, optional
        The decimal mark, for a file in which ``1,234`` could be read either way.
    sheet : str, optional
        The sheet of a workbook, if more than one holds a table.
    na_values : str, float or a list of them, optional
        More marks for a missing value. They replace the guess that a code such as -999 is one, so
        ``[]`` keeps every number.
    day_first : bool, optional
        Whether 01/02/2020 is in February.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import os, pathlib, tempfile, slabwise as sw
    >>> lines = ["Pegel am Nil", "Jahr;Abfluss", "1871;1.120,5", "1872;963"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "nil.csv")
    ...     _ = path.write_text(os.linesep.join(lines))
    ...     sw.read_table(path)["Abfluss"].to_dict()
    {1871: 1120.5, 1872: 963.0}
    """
    marks = [na_values] if isinstance(na_values, str | int | float) else na_values
    dialect = Dialect(decimal, None if marks is None else list(map(str, marks)), day_first, sheet)
    with opened(path) as source:
        return _labelled_table(source, dialect)


def read_data(path: FilePath, dialect: Dialect = _DETECTED) -> Any:
    """Read a table, an array or an image. ``FILE:NAME`` picks one part of several."""
    with opened(path) as source:
        if source.kind in ("tiff", "picture"):
            from .images import read_picture, read_tiff

            array: Any = read_tiff(source) if source.kind == "tiff" else read_picture(source)
        elif source.kind in _ARRAYS:
            array = _ARRAYS[source.kind](source)
        else:
            return _labelled_table(source, dialect)
        if hasattr(array, "toarray"):
            require_room(16.0 * array.shape[0] * array.shape[-1], f"its shape {array.shape}")
            array = array.toarray()
        return without_sentinels(array, dialect.na_values)


def read_edges(path: FilePath, dialect: Dialect = _DETECTED) -> Any:
    """Read a list of edges, whose first column is no index, an adjacency matrix or a graph."""
    from . import networks

    with opened(path) as source:
        if source.kind in _ARRAYS:
            return _ARRAYS[source.kind](source)
        if networks.is_for_networkx(source):
            return networks.read_with_networkx(source)
        table = _read_columns(source, replace(dialect, lists_nodes=True))
    names_nodes_twice = list(table.iloc[:, 0].astype(str)) == list(table.columns[1:].astype(str))
    if table.columns[0] == "" or names_nodes_twice:
        table = table.set_index(table.columns[0]).rename_axis(None)
    if len(table) == table.shape[1] and set(table.index.astype(str)) == set(table.columns):
        table.columns = table.index[table.index.astype(str).get_indexer(table.columns)]
    return table


def _labelled_table(source: Source, dialect: Dialect) -> pd.DataFrame:
    table = with_row_labels(_read_columns(source, dialect), dialect.day_first)
    return without_sentinels(table, dialect.na_values)


def _read_columns(source: Source, dialect: Dialect) -> pd.DataFrame:
    if source.kind == "text":
        return table_of(read_rows(source.content), dialect)
    if source.kind == "workbook":
        return table_of(read_sheet(source.content, source.part or dialect.sheet), dialect)
    if source.kind in _TYPED_TABLES:
        return _TYPED_TABLES[source.kind](source).rename(columns=_composed)
    kinds = {"tiff": "an image", "picture": "an image", "array": "an array", "mtx": "a matrix"}
    raise ValueError(f"it holds {kinds.get(source.kind, 'a network')}, which does not serve here.")


def _composed(name: Any) -> Any:
    return unicodedata.normalize("NFC", name) if isinstance(name, str) else name
