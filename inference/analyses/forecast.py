"""Carry the last piece of a series on."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...diagnostics.views.series import SeriesView
from ...models.inputs.options import check_count
from ...models.inputs.times import in_usual_steps
from ...models.likelihoods import WITH_LINK
from ...models.series.densities import draw_widths, mixing
from ...models.series.memory import link

_N_PATHS = 4_000


def forecast(view: SeriesView, ahead: Any, level: float) -> xr.Dataset:
    """Simulate seeded paths, each from one draw of the parameters."""
    data, rng = view.group("constant_data"), np.random.default_rng(0)
    labels, past, future = _times(view, ahead)
    paths = _Paths(view.parameters, data, past[-1], rng)
    table = view.observed.values.reshape(len(past), -1)
    lasts = [np.flatnonzero(~np.isnan(column))[-1] for column in table.T]
    residuals = np.column_stack(
        [table[at, c] - paths.mean(past[at])[:, c] for c, at in enumerate(lasts)]
    )
    expected, before, rows = residuals, past[lasts], []
    for time in future:
        mean, (carried, noise) = paths.mean(time), paths.innovations(time - before, rng)
        residuals = carried * residuals + noise
        expected = carried * expected + paths.drift
        values = paths.with_counts(mean + residuals, mean, rng)
        mean = mean + expected
        ends = np.quantile(values, [0.5 - level / 2, 0.5 + level / 2], 0, method="inverted_cdf")
        rows.append([mean.mean(axis=0), *ends])
        before = np.full(len(lasts), time)
    axes = [labels, *map(view.observed.get_index, view.observed.dims[1:])]
    parts = np.swapaxes(rows, 0, 1).reshape(3, *map(len, axes))
    names = "mean", "lower", "upper"
    return xr.Dataset({n: xr.DataArray(part, axes) for n, part in zip(names, parts, strict=True)})


class _Paths:
    """Each parameter has a row for each path, and a column for each channel or for all."""

    def __init__(self, draws: xr.Dataset, data: xr.Dataset, end: float, rng: Any) -> None:
        self._draws = draws.isel(draw=rng.integers(draws.sizes["draw"], size=_N_PATHS))
        self._periods = self.get("season_period", float(data.get("season_period", 1.0)))
        self._shape, self._end, self._unit = (
            self.get("last_trend").shape,
            end,
            float(data.get("count_unit", 1)),
        )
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
        self.drift = self._mixed(self.get("skew") * self.get("tail_share") * excess)

    def get(self, name: str, absent: float = 0.0) -> np.ndarray:
        if name not in self._draws:
            return np.full((_N_PATHS, 1), absent)
        return np.nan_to_num(self._draws[name].values.reshape(_N_PATHS, -1), nan=absent)

    def mean(self, time: float) -> np.ndarray:
        last, slope, season = self.get("last_trend"), self.get("last_slope"), self._season(time)
        means, slope = last + slope * (time - self._end) + season, slope + 0 * last
        for paths, kind in self._links:
            end, before = (kind.link_of(each[paths] / self._unit) for each in (last, last - slope))
            means[paths] = self._unit * kind.mean(
                end + (end - before) * (time - self._end) + season[paths]
            )
        return means

    def with_counts(self, values: np.ndarray, means: np.ndarray, rng: Any) -> np.ndarray:
        """Draw the values of the paths whose likelihood has a link."""
        for paths, kind in self._links:
            own = means[paths] / self._unit
            values[paths] = self._unit * kind.draw(
                rng, own, np.ones(own.shape), self.get("dispersion", 1.0)[paths]
            )
        return values

    def innovations(self, gaps: np.ndarray, rng: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the share of the last residual that remains, and what is added to it."""
        memories, which = np.unique(self.get("memory")[:, 0], return_inverse=True)
        links = np.array([[link(each, gap) for gap in gaps] for each in memories])[which]
        share = self.get("tail_share")
        if "tail_decay" in self._draws:
            widths = draw_widths(rng, self._shape, share, self.get("tail_decay"))
        else:
            freedom = 1 / self.get("tail_weight", 1.0).clip(1e-9)
            wide = self.get("tail_width") / np.sqrt(rng.chisquare(freedom) / freedom)
            widths = np.where(rng.random(share.shape) < share, wide, 1.0)
        spreads = widths * np.sqrt(self.get("last_variance"))
        noise = rng.normal(self.get("skew") * (widths - 1), spreads, self._shape)
        return links[..., 0], self._mixed(noise) / np.sqrt(links[..., 1])

    def _season(self, time: float) -> np.ndarray:
        if "season_coefficients" not in self._draws:
            return np.zeros(self._shape)
        pairs = self.get("season_coefficients").reshape(_N_PATHS, -1, 2, self._shape[1])
        multiples = np.arange(1, pairs.shape[1] + 1)
        angles = 2 * np.pi * multiples * time / self._periods
        waves = np.array([np.cos(angles), np.sin(angles)]) * (
            multiples <= self.get("season_harmonics")
        )
        return self._mixed(np.einsum("wph,phwc->pc", waves, pairs))

    def _mixed(self, own: np.ndarray) -> np.ndarray:
        """Turn what each channel adds into the channels."""
        if self._mixing is None:
            return own
        return np.asarray((self._mixing @ np.broadcast_to(own, self._shape)[..., None])[..., 0])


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
    if known.dtype.kind == "M" and len(known) > 2 and (frequency := pd.infer_freq(known[-30:])):
        return pd.date_range(known[-1], periods=len(steps) + 1, freq=frequency, name=known.name)[1:]
    if known.dtype.kind not in "iufM" or not known.is_monotonic_increasing:
        return pd.Index(steps, name="steps_ahead")
    labels = pd.Index([known[-1] + (known[-1] - known[0]) / past[-1] * step for step in steps])
    is_whole = known.dtype.kind in "iu" and (labels % 1 == 0).all()
    return (labels.astype(int) if is_whole else labels).rename(known.name)
