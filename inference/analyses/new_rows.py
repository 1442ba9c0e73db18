"""Code new rows of predictors as the training rows were."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...models.inputs.labels import require_unique
from ...models.inputs.messages import name_some
from ...models.inputs.tables import Table, as_frame, frame_values, is_dask


def read_new_rows(X: Any, data: xr.Dataset) -> Table:
    """Match columns by name or, in a plain array, by position. ``data`` is ``constant_data``."""
    if is_dask(X):
        raise ValueError("X must be in memory. Compute it, or predict one partition at a time.")
    frame, _, is_labelled = as_frame(X, "X", min_rows=1)
    names, levels = data["X"].get_index(data["X"].dims[1]), _levels(data)
    require_unique(frame.columns, "The header of X")
    if not is_labelled and not levels:
        if frame.shape[1] != len(names):
            raise ValueError(f"X has {frame.shape[1]} columns, and the model has {len(names)}.")
        frame = frame.set_axis(names, axis=1)
    given = {str(name): column for name, column in frame.items()}
    missing = [name for name in levels if name not in given]
    for name in levels.keys() - missing:
        given |= _indicators(given[name], levels[name])
    coded = {f"{name}={level}" for name in levels for level in levels[name]}
    missing += [name for name in map(str, names) if name not in given and name not in coded]
    if missing:
        raise ValueError(f"X lacks the column {name_some(missing)}, which the model has.")
    chosen = pd.concat([given[str(name)] for name in names], axis=1).set_axis(names, axis=1)
    values = frame_values(chosen, "X")
    if (gaps := np.isnan(values).any(axis=0)).any():
        raise ValueError(f"Values are missing in X column {name_some(names[gaps])}. Fill them in.")
    return Table(values, frame.index, names, False, is_labelled)


def _levels(data: xr.Dataset) -> dict[str, list[str]]:
    levels: dict[str, list[str]] = {}
    if "category_name_length" in data:
        for label, length in data["category_name_length"].to_series().items():
            levels.setdefault(label[:length], []).append(label[length + 1 :])
    return levels


def _indicators(column: pd.Series, levels: list[str]) -> dict[str, pd.Series]:
    texts = column.astype(object).map(str).where(column.notna())
    if len(unseen := texts[texts.notna() & ~texts.isin(levels)].unique()):
        raise ValueError(
            f"X column {column.name!r} has the value {name_some(unseen)}, which the model has "
            f"not seen. It knows {name_some(levels, 20)}."
        )
    return {f"{column.name}={e}": (texts == e).astype(float).where(texts.notna()) for e in levels}
