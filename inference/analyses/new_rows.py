"""Code new rows of predictors as the training rows were."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...diagnostics.views.regression import RegressionView
from ...models.inputs.coding import GAP, GAP_SUFFIX
from ...models.inputs.filling import Filler
from ...models.inputs.formulas import predictors_of
from ...models.inputs.labels import require_unique
from ...models.inputs.messages import name_some, warn
from ...models.inputs.tables import Table, as_frame, frame_values, is_dask


class NewRows(NamedTuple):
    """A complete table, and the deviation that its gaps leave in the link of each row and task."""

    table: Table
    doubts: np.ndarray


def read_new_rows(X: Any, view: RegressionView) -> NewRows:
    """Match columns by name or, in a plain array, by position."""
    data, is_sign = view.group("constant_data"), view.of_columns("predictor_role") == GAP
    if is_dask(X):
        raise ValueError("X must be in memory. Compute it, or predict one partition at a time.")
    frame, _, is_labelled = as_frame(X, "X", min_rows=1)
    names, levels = view.columns[~is_sign], _levels(data)
    if "formula" in data.coords:
        frame, is_labelled = predictors_of(str(data["formula"].item()), frame), True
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
    values = np.zeros((len(frame), len(is_sign)))
    values[:, ~is_sign] = frame_values(chosen, "X")
    for place in np.flatnonzero(is_sign):
        values[:, place] = given[str(view.columns[place]).removesuffix(GAP_SUFFIX)].isna()
    is_unseen = np.zeros(values.shape, bool)
    for name, known in levels.items():
        is_level = view.columns.isin([f"{name}={level}" for level in known])
        is_unseen |= np.isnan(values) & is_level & given[name].notna().to_numpy()[:, None]
    doubts = _fill(values, is_unseen, ~is_sign, view)
    return NewRows(Table(values, frame.index, view.columns, False, is_labelled), doubts)


def _fill(
    values: np.ndarray, is_unseen: np.ndarray, is_used: np.ndarray, view: RegressionView
) -> np.ndarray:
    """Fill gaps from the rest of their row, in place. An unseen level is any of those seen."""
    drawn = view.parameters["coefficients"].values
    effects = drawn.reshape(*drawn.shape[:2], -1)[:, is_used]
    variances = np.zeros((len(values), effects.shape[2]))
    if not np.isnan(values).any():
        return variances
    (means, centred, n_rows), is_unseen = view.centred_design(), is_unseen[:, is_used]
    means, centred, known = means[is_used], centred[:, is_used], values[:, is_used]
    filler, known = Filler(means, centred, n_rows), np.where(is_unseen, means, known)
    patterns = list(filler.patterns(np.isnan(known)))
    for rows, places, _ in filler.patterns(is_unseen):
        patterns.append((rows, places, centred[:, places].T @ centred[:, places] / n_rows))
    for rows, places, covariance in patterns:
        variances[rows] += (
            (effects[:, places] * (covariance @ effects[:, places])).sum(axis=1).mean(axis=0)
        )
    values[:, is_used] = filler.filled(known)
    return np.sqrt(variances.clip(0))


def _levels(data: xr.Dataset) -> dict[str, list[str]]:
    levels: dict[str, list[str]] = {}
    if "category_name_length" in data:
        for label, length in data["category_name_length"].to_series().items():
            levels.setdefault(label[:length], []).append(label[length + 1 :])
    return levels


def _indicators(column: pd.Series, levels: list[str]) -> dict[str, pd.Series]:
    texts = column.astype(object).map(str).where(column.notna())
    if len(unseen := texts[texts.notna() & ~texts.isin(levels)].unique()):
        warn(
            f"X column {column.name!r} has the value {name_some(unseen)}, which the model has "
            f"not seen. It is taken for any of {name_some(levels, 20)}."
        )
    return {
        f"{column.name}={e}": (texts == e).astype(float).where(texts.isin(levels)) for e in levels
    }
