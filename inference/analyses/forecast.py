"""Forecast a series: read the future's rows, and summarise simulated paths."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...diagnostics.views.series import SeriesView
from ...models.inputs.messages import name_some
from ...models.inputs.options import check_count
from ...models.inputs.outcomes import read_sizes
from ...models.inputs.tables import Table, as_frame, frame_values
from ...models.inputs.times import in_usual_steps
from ...models.series.beside import PREDICTORS
from .paths import Paths


def forecast(view: SeriesView, ahead: Any, level: float, **given_sizes: Any) -> xr.Dataset:
    """Simulate seeded paths, each from one draw of the parameters."""
    ahead, known, coming = _predictors(view, ahead)
    labels, past, future = _times(view, ahead)
    paths, sizes, rows = Paths(view, past, known), _sizes(view, labels, given_sizes), []
    for step, time in enumerate(future):
        means, values = paths.advance(time, coming[step % len(coming)], sizes[step])
        ends = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], 0, method="inverted_cdf")
        rows.append([means.mean(axis=0), *ends])
    axes = [labels, *map(view.observed.get_index, view.observed.dims[1:])]
    parts = np.swapaxes(rows, 0, 1).reshape(3, *map(len, axes))
    names = "mean", "lower", "upper"
    return xr.Dataset({n: xr.DataArray(part, axes) for n, part in zip(names, parts, strict=True)})


def _predictors(view: SeriesView, ahead: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return the steps or the labels to forecast, and the old and the new predictors, centred."""
    data = view.group("constant_data")
    if not (kinds := [kind for kind in PREDICTORS if f"{kind}_mean" in data]):
        return ahead, np.empty((len(view.times), 0)), np.empty((1, 0))
    means = pd.concat([data[f"{kind}_mean"].to_series() for kind in kinds])
    names = means.index
    if isinstance(ahead, Integral):
        raise ValueError(f"X must hold the future values of the predictors {name_some(names)}.")
    frame, _, is_labelled = as_frame(ahead, "X", min_rows=1)
    if (is_labelled and names.is_unique) or frame.shape[1] != len(names):
        frame = _by_name(frame, names, np.ravel(data.coords.get("category_level", [])))
    if np.isnan(values := frame_values(frame, "X")).any():
        raise ValueError("Values are missing in X. Fill them in.")
    ahead = len(frame) if frame.index.equals(pd.RangeIndex(len(frame))) else frame.index
    known = np.hstack([data[PREDICTORS[kind]].values for kind in kinds])
    return ahead, known - means.values, values - means.values


def _by_name(frame: pd.DataFrame, names: pd.Index, levels: np.ndarray) -> pd.DataFrame:
    """Return the named columns, of which some are indicators of the ``levels``."""
    columns = {str(name): column for name, column in frame.items()}
    for name, column in frame.items():
        if own := [each for each in levels if each.startswith(f"{name}=")]:
            if not (texts := f"{name}=" + column.astype(str)).isin(own).all():
                raise ValueError(f"X column {name!r} has a value other than {name_some(own)}.")
            columns |= {each: 1.0 * (texts == each) for each in own}
    if missing := [name for name in names if str(name) not in columns]:
        raise ValueError(f"X lacks the column {name_some(missing)}, which the model has.")
    if not names.is_unique:
        raise ValueError(f"X needs {len(names)} columns: the covariates, and then those that vary.")
    return pd.DataFrame({name: columns[str(name)] for name in names})


def _sizes(view: SeriesView, labels: pd.Index, given: dict[str, Any]) -> np.ndarray:
    """Return the exposure or the trials of each new row, which are 1 unless they are given."""
    sizes = np.ones(len(labels))
    for name in (name for name, each in given.items() if each is not None):
        if name not in view.group("constant_data"):
            raise ValueError(f"The model has no {name}, so its forecast takes none.")
        sizes = read_sizes(given[name], name, Table(sizes, labels, labels[:1], True, False), "X")
        if not (sizes >= 0).all() or (name == "trials" and (sizes % 1).any()):
            raise ValueError("exposure must not be negative or missing, and trials must be whole.")
    return sizes


def _times(view: SeriesView, ahead: Any) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """Return the new labels, and the times of the old rows and of the new, in usual steps."""
    known, elapsed = view.times, view.group("constant_data").get("elapsed")
    past = in_usual_steps(known) if elapsed is None else elapsed.values
    if isinstance(ahead, Integral):
        steps = np.arange(1, check_count("X", ahead) + 1)
        return _following(known, past, steps), past, past[-1] + steps
    if np.ndim(ahead) != 1 or not len(ahead):
        raise ValueError("X must be a number of steps to forecast, or a list of later labels.")
    new = pd.Index(pd.to_datetime(ahead) if known.dtype.kind == "M" else ahead, name=known.name)
    both = known.append(new)
    if not (both.is_monotonic_increasing and both.is_unique):
        raise ValueError(f"The labels in X must rise, from after the series' last, {known[-1]}.")
    times = in_usual_steps(both)
    return new, past, times[len(past) :] * past[-1] / times[len(past) - 1]


def _following(known: pd.Index, past: np.ndarray, steps: np.ndarray) -> pd.Index:
    if known.dtype.kind == "M" and (frequency := pd.DatetimeIndex(known[-30:], freq="infer").freq):
        return pd.date_range(known[-1], periods=len(steps) + 1, freq=frequency, name=known.name)[1:]
    if known.dtype.kind not in "iufM" or not known.is_monotonic_increasing:
        return pd.Index(steps, name="steps_ahead")
    labels = pd.Index([known[-1] + (known[-1] - known[0]) / past[-1] * step for step in steps])
    is_whole = known.dtype.kind in "iu" and (labels % 1 == 0).all()
    return (labels.astype(int) if is_whole else labels).rename(known.name)
