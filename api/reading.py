"""Read a file of data."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

_TIME_NAMES = ("year", "date", "time")


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read comma- or tab-separated values. A column of years, dates or row names is the index."""
    separator = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    table = pd.read_csv(path, sep=separator)
    if pd.to_numeric(table.columns, errors="coerce").notna().all():
        return pd.read_csv(path, sep=separator, header=None)
    first = table.columns[0]
    if first.startswith("Unnamed:"):
        return table.set_index(first).rename_axis(None)
    return table.set_index(first) if first.strip().lower() in _TIME_NAMES else table


def read_data(path: str | os.PathLike[str]) -> pd.DataFrame | np.ndarray:
    """Read a table, a ``.npy`` array or a PNG image."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {os.fspath(path)!r}.")
    suffix = Path(path).suffix.lower()
    if suffix == ".npy":
        return np.load(path, allow_pickle=False)
    if suffix == ".png":
        from matplotlib.image import imread

        image = imread(Path(path))
        return image[..., :3] if image.ndim == 3 else image
    return read_table(path)
