"""Carry the last piece of a series on."""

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
from ...models.likelihoods import WITH_LINK
from ...models.series.densities import draw_widths, mixing
from ...models.series.memory import link
from ...models.series.season import numbered

_N_PATHS = 4_000
# A last piece of a point or two can have any slope, and would rule the mean, above all under a log.
# So this share of the paths on each side counts only as far out as the next.
_WILD_SHARE = 0.025


def forecast(view: SeriesView, ahead: Any, level: float, **given_sizes: Any) -> xr.Dataset:
    """Simulate seeded paths, each from one draw of the parameters."""
    data, rng = view.group("constant_data"), np.random.default_rng(0)
    ahead, known, coming = _covariates(view, ahead)
    labels, past, future = _times(view, ahead)
    paths, sizes = _Paths(view.parameters, data, past[-1], rng), _sizes(view, labels, given_sizes)
    table = view.observed.values.reshape(len(past), -1)
    lasts = [np.flatnonzero(~np.isnan(column))[-1] for column in table.T]
    residuals = np.column_stack(
        [table[at, c] - paths.mean(past[at], known[at])[:, c] for c, at in enumerate(lasts)]
    )
    expected, before, rows = residuals, past[lasts], []
    for step, (time, gap) in enumerate(zip(future, np.diff(future, prepend=past[-1]), strict=True)):
        paths.wander(gap, rng)
        mean = paths.mean(time, coming[step % len(coming)])
        carried, noise = paths.innovations(time - before, rng)
        residuals = carried * residuals + noise
        expected = carried * expected + paths.mean_innovation
        values = paths.with_counts(mean + residuals, mean, sizes[step], rng)
        ends = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], 0, method="inverted_cdf")
        centres = mean + expected
        if paths.get("last_slope").any():
            centres = centres.clip(*np.quantile(centres, [_WILD_SHARE, 1 - _WILD_SHARE], 0))
        rows.append([sizes[step] * centres.mean(axis=0), *ends])
        before = np.full(len(lasts), time)
    axes = [labels, *map(view.observed.get_index, view.observed.dims[1:])]
    parts = np.swapaxes(rows, 0, 1).reshape(3, *map(len, axes))
    names = "mean", "lower", "upper"
    return xr.Dataset({n: xr.DataArray(part, axes) for n, part in zip(names, parts, strict=True)})


class _Paths:
    """Each parameter has a row for each path, and a column for each channel or for all."""

    def __init__(self, draws: xr.Dataset, data: xr.Dataset, end: float, rng: Any) -> None:
        self._draws = draws.isel(draw=rng.integers(draws.sizes["draw"], size=_N_PATHS))
        self._data, self._end, self._unit = data, end, float(data.get("count_unit", 1)) or 1.0
        self._shape, self._drift = self.get("last_trend").shape, self.get("last_drift")
        choices, names = self.get("likelihood_switch")[:, 0], np.ravel(data.get("likelihood", []))
        self._links = [
            (choices == c, WITH_LINK[names[c]]) for c in np.unique(choices[choices > 0]).astype(int)
        ]
        self._mixing = None
        if "channel_coupling" in draws:
            couplings = self.get("channel_coupling").reshape(*self._shape, -1)
            self._mixing = np.array([mixing(each) for each in couplings])
        # The mean of a skewed innovation, over the widths that a series of this length shows.
        decay, steps = self.get("tail_decay", 0.5), np.arange(4)[:, None, None]
        excess = ((3.0 ** (steps + 1) - 1) * (1 - decay) * decay**steps).sum(axis=0)
        self.mean_innovation = self._mixed(self.get("skew") * self.get("tail_share") * excess)

    def get(self, name: str, absent: float = 0.0) -> np.ndarray:
        if name not in self._draws:
            return np.full((_N_PATHS, 1), absent)
        return np.nan_to_num(self._draws[name].values.reshape(_N_PATHS, -1), nan=absent)

    def wander(self, gap: float, rng: Any) -> None:
        """Move the drift on."""
        if "drift_variance" in self._draws:
            carried, precisions = self._links_over("drift_memory", [gap])
            scales = np.where(self.get("likelihood_switch"), 1.0, self.get("last_variance"))
            steps = rng.normal(0, np.sqrt(scales * self.get("drift_variance") / precisions))
            self._drift = carried * self._drift + self._mixed(steps)

    def mean(self, time: float, covariates: np.ndarray) -> np.ndarray:
        """Return that at a size of 1."""
        last, slope, own = self.get("last_trend"), self.get("last_slope"), self._seasons(time)
        if len(covariates):
            own += covariates @ self.get("covariate_effects").reshape(_N_PATHS, len(covariates), -1)
        season = self._mixed(own) + self._drift
        means, slope = last + slope * (time - self._end) + season, slope + 0 * last
        for paths, kind in self._links:
            end, before = (kind.link_of(each[paths] / self._unit) for each in (last, last - slope))
            means[paths] = self._unit * kind.mean(
                end + (end - before) * (time - self._end) + season[paths]
            )
        return means

    def with_counts(
        self, values: np.ndarray, means: np.ndarray, size: float, rng: Any
    ) -> np.ndarray:
        """Draw the values of the paths whose likelihood has a link."""
        for paths, kind in self._links:
            own = means[paths] / self._unit
            values[paths] = self._unit * kind.draw(
                rng, own, np.full(own.shape, size), self.get("dispersion", 1.0)[paths]
            )
        return values

    def innovations(self, gaps: np.ndarray, rng: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the share of the last residual that remains, and what is added to it."""
        carried, precisions = self._links_over("memory", gaps)
        share = self.get("tail_share")
        if "tail_decay" in self._draws:
            widths = draw_widths(rng, self._shape, share, self.get("tail_decay"))
        else:
            freedom = 1 / self.get("tail_weight", 1.0).clip(1e-9)
            wide = self.get("tail_width") / np.sqrt(rng.chisquare(freedom) / freedom)
            widths = np.where(rng.random(share.shape) < share, wide, 1.0)
        spreads = widths * np.sqrt(self.get("last_variance"))
        noise = rng.normal(self.get("skew") * (widths - 1), spreads, self._shape)
        return carried, self._mixed(noise) / np.sqrt(precisions)

    def _links_over(self, name: str, gaps: Any) -> np.ndarray:
        memories, which = np.unique(self.get(name)[:, 0], return_inverse=True)
        return np.moveaxis(
            np.array([[link(e, gap) for gap in gaps] for e in memories])[which], 2, 0
        )

    def _seasons(self, time: float) -> np.ndarray:
        total, number = np.zeros(self._shape), 0
        while (name := numbered("coefficients", number)) in self._draws:
            pairs = self.get(name).reshape(_N_PATHS, -1, 2, self._shape[1])
            multiples, period = np.arange(1, pairs.shape[1] + 1), numbered("period", number)
            angles = (
                2 * np.pi * multiples * time / self.get(period, float(self._data.get(period, 1)))
            )
            is_used = multiples <= self.get(numbered("harmonics", number))
            total += np.einsum("wph,phwc->pc", is_used * [np.cos(angles), np.sin(angles)], pairs)
            number += 1
        return total

    def _mixed(self, own: np.ndarray) -> np.ndarray:
        """Turn what each channel adds into the channels."""
        if self._mixing is None:
            return own
        return np.asarray((self._mixing @ np.broadcast_to(own, self._shape)[..., None])[..., 0])


def _covariates(view: SeriesView, ahead: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return the steps or the labels to forecast, and the old and the new covariates, centred."""
    data = view.group("constant_data")
    if "covariate_mean" not in data:
        return ahead, np.empty((len(view.times), 0)), np.empty((1, 0))
    names = data["covariate_mean"].to_series().index
    if isinstance(ahead, Integral):
        raise ValueError(f"X must hold the future values of the covariates {name_some(names)}.")
    frame, _, is_labelled = as_frame(ahead, "X", min_rows=1)
    frame = frame if is_labelled or frame.shape[1] != len(names) else frame.set_axis(names, axis=1)
    columns, levels = {str(n): e for n, e in frame.items()}, data.coords.get("category_level", [])
    for name, column in frame.items():
        if own := [each for each in np.ravel(levels) if each.startswith(f"{name}=")]:
            if not (texts := f"{name}=" + column.astype(str)).isin(own).all():
                raise ValueError(f"X column {name!r} has a value other than {name_some(own)}.")
            columns |= {each: 1.0 * (texts == each) for each in own}
    if missing := [name for name in names if str(name) not in columns]:
        raise ValueError(f"X lacks the column {name_some(missing)}, which the model has.")
    values = frame_values(pd.DataFrame({name: columns[str(name)] for name in names}), "X")
    if np.isnan(values).any():
        raise ValueError("Values are missing in X. Fill them in.")
    ahead = len(frame) if frame.index.equals(pd.RangeIndex(len(frame))) else frame.index
    return (
        ahead,
        data["X"].values - data["covariate_mean"].values,
        values - data["covariate_mean"].values,
    )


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
