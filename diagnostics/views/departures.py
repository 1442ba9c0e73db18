"""Results of ``change_points`` for a series with slopes, memory, a season, variances or counts."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from ..noise import Departure, outliers
from .base import credible_band
from .series import CLEAR, SeriesView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With this much memory, a jump is measured from the last value, and not from the line.
_WALKING = 0.96


class DepartingSeriesView(SeriesView):
    """``fitted`` is the ``trend`` plus any season, and ``spread`` the noise's scale."""

    no_change = "Nothing changes."

    @cached_property
    def parameters(self) -> xr.Dataset:
        """Draws of what the pieces share, and of the last piece, along ``draw``."""
        if self.is_fit:
            return self.group("estimates")
        time, data = self.observed.dims[0], self.group("constant_data")
        end = self.posterior.isel({time: [-2, -1]})
        pieces = end["segments" if "segments" in end else "labels"]
        slope = end["trend"].diff(time) * (pieces.diff(time) == 0) / data["elapsed"][-2:].diff(time)
        variance = end.get("piece_variance", end["noise_variance"]) + 0 * end["trend"]
        last = xr.Dataset({"last_trend": end["trend"], "last_variance": variance})
        shared = self.posterior.drop_dims([time, "component"])
        shared = shared.assign(last.isel({time: -1}, drop=True))
        shared["last_slope"] = slope.squeeze(time, True)
        flat = shared.rename(draw="own").stack(draw=("chain", "own"), create_index=False)
        return flat.drop_vars(["chain", "own"]).transpose("draw", ...)

    def best_of_draws(self) -> xr.Dataset:
        """Return the line in each piece of the best partition, through the mean of the draws."""
        labels, trend = self.best_labels().astype(np.int64), self.posterior["trend"].values
        season = self.average_of_draws()["fitted"].values - trend.mean(axis=(0, 1))
        agrees = self.draws.ranks == 0 if self.draws.has_clear_mode else self.draws.ranks >= 0
        values, data = trend[agrees].mean(axis=0), self.group("constant_data")
        if "tolerance" in data:
            values = np.where(np.isnan(self.observed), values, self.observed.values - season)
        times = data["elapsed"].values * data["has_slope"].item()
        lines = _lines(values.reshape(len(labels), -1), times, labels).reshape(values.shape)
        if "piece_variance" in self.posterior:
            variance = np.median(self.posterior["piece_variance"].values[agrees], axis=0)
        else:
            variance = self.posterior["noise_variance"].values.mean(axis=(0, 1)) + 0 * lines
        if family := data["family"].item():
            excess = -1 if family == 2 else 1 / self._typical("dispersion", np.inf)
            variance = lines + excess * lines**2
        parts = {"fitted": lines + season, "trend": lines, "spread": np.sqrt(variance)}
        best = {name: self.observed.copy(data=each) for name, each in parts.items()}
        return xr.Dataset({"labels": self.labelled_partition(labels), **best})

    def plot_path(self, ax: "Axes") -> None:
        """Refuse: this solver has no path."""
        raise ValueError('A series with departures follows no path. Pass likelihood="normal".')

    def band(self) -> np.ndarray:
        """Return the 90% band of the fitted values."""
        if self.is_fit:
            return np.array([self.average()[end].values for end in ("lower", "upper")])
        return credible_band(self.drawn_values())

    def monitored(self) -> dict[str, np.ndarray]:
        """Add the parameters of the noise."""
        names = [name for name in ("memory", "dispersion", "tail_share") if name in self.posterior]
        return super().monitored() | {name: self.posterior[name].values for name in names}

    def residuals(self) -> np.ndarray:
        """Remove the memory, and bring the pieces to one scale. A piece's first value has none."""
        best, memory = self.best(), self._typical("memory", 0.0)
        has_tolerance = "tolerance" in self.group("constant_data")
        fitted = (self.average() if has_tolerance else best)["fitted"].values
        table = (self.observed.values - fitted).reshape(len(self.times), -1)
        if memory:
            table = _whitened(table, self.group("constant_data")["elapsed"].values, memory)
            pieces = best.get("segments", best["labels"]).values
            table[np.diff(pieces, prepend=-1) > 0] = np.nan
        spread = best["spread"].values.reshape(table.shape)
        return table * np.median(spread, axis=0) / spread

    def lone_outliers(self, labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Return none: the residuals are not the data less the fit."""
        return np.zeros((2, 0), int)

    def excused(self) -> set[str]:
        """Excuse counts and rounded values from being normal, and drift within a tolerance."""
        data, names = self.group("constant_data"), set()
        if data["family"] or data["resolution"].any():
            names |= {"tails", "skew", "spread", "two values"}
        if "tolerance" in data:
            names |= {"drift", "spread"}
        return names | {"skew"} & set(map(str, self.parameters))

    def remedy(self, misfit: str) -> str:
        """Do not offer what the model has already."""
        data = self.group("constant_data")
        has = {
            "memory": "memory" in self.parameters,
            "drift": bool(data["has_slope"]),
            "spread": bool((self.best()["spread"].std(self.observed.dims[:1]) > 0).any()),
        }
        return (
            "Set a tolerance, to keep only large changes."
            if has.get(misfit)
            else super().remedy(misfit)
        )

    def departures(self) -> list[Departure]:
        """Add the outliers, and the tolerance."""
        found = super().departures()
        if "tail_share" in self.parameters:
            at = [each.departure for each in found].index("heavy tails")
            found[at] = found[at]._replace(where=outliers(self).tolist())
        if (limits := self.group("constant_data").get("tolerance")) is not None:
            found.append(Departure("tolerance", 1.0, float(limits.max()), "or less", 1.0, []))
        return found

    def size_of_departure(self, name: str) -> tuple[float, str]:
        """Return the size of a departure and its unit, if the model has it."""
        data, spread = self.group("constant_data"), self.best()["spread"]
        ratio = (spread.max(spread.dims[:1]) / spread.min(spread.dims[:1])).max() ** 2
        sizes = {
            "slope": (np.abs(self._pieces["slope"]).max() or np.nan, "a step, at its steepest"),
            "memory": (self._typical("memory"), "of the last residual"),
            "season": (data.get("season_period", np.nan), "steps"),
            "variances": (ratio if ratio > 1 else np.nan, "times from least to most"),
            # Each width is three times the last, and holds the share tail_decay of its values.
            "heavy tails": (-np.log(self._typical("tail_decay")) / np.log(3), "degrees of freedom"),
            "skew": (self._typical("skew") / spread.median(), "noise deviations for each of width"),
            "overdispersion": (1 / self._typical("dispersion"), "of the squared rate"),
            "rounding": (np.max(data.get("resolution", np.nan)), "apart"),
        }
        size, unit = sizes.get(name) or super().size_of_departure(name)
        return float(size), "" if np.isnan(size) else unit

    def differences(self, number: int, doubt: int) -> list[tuple[int, str, float, float]]:
        """Compare the two pieces, with standard errors that allow for the memory."""
        data, memory, at = (
            self.group("constant_data"),
            self._typical("memory", 0.0),
            self._changes[number],
        )
        two = {name: values[number : number + 2] for name, values in self._pieces.items()}
        count, variance, has_slope = two["count"], two["spread"] ** 2, data["has_slope"].item()
        gap = np.diff(data["elapsed"].values[at - 1 : at + 1])
        levels = np.array([two["last"][0] + two["slope"][0] * gap, two["first"][1]])
        if memory > _WALKING:
            levels[0] += np.nan_to_num(
                np.ravel(self.observed.values[at - 1]) - self._fitted[at - 1]
            )
        lingering = 1 / max(1 - memory, 1e-9) ** 2
        of_level = np.minimum((1 + 3 * has_slope) * lingering / count, 1.0)
        of_slope = np.minimum(12 * lingering / count**3, 1 / count)
        tests = {"rate" if data["family"] else "level": (levels, levels, variance * of_level)}
        if has_slope:
            # Lines that cross where the change may lie make a kink, and no jump.
            jump, turn = levels[1] - levels[0], two["slope"][1] - two["slope"][0]
            beyond = np.abs(jump) - doubt * gap * np.abs(turn)
            tests["level"] = levels, np.outer([0, 1], beyond.clip(0)), variance * of_level
            tests["slope"] = two["slope"], two["slope"], variance * of_slope
        if "variances" in data["departure"]:
            tests["variance"] = variance, np.log(variance), 2 / count * (not data["family"])
        scores = {
            (channel, what): score
            for what, (_, values, errors) in tests.items()
            if errors.any()
            for channel, score in enumerate(np.abs(values[1] - values[0]) / errors.sum(0) ** 0.5)
        }
        least = min(CLEAR, max(scores.values()))
        return [
            (channel, what, tests[what][0][0, channel], tests[what][0][1, channel])
            for (channel, what), score in scores.items()
            if score >= least
        ]

    @cached_property
    def _pieces(self) -> dict[str, np.ndarray]:
        """What the best structure's pieces hold, by piece and then channel."""
        best, times = self.best(), self.group("constant_data")["elapsed"].values
        bounds = np.concatenate([[0], self._changes, [len(times)]])
        trend, spread = (best[name].values.reshape(len(times), -1) for name in ("trend", "spread"))
        first, last, counts = trend[bounds[:-1]], trend[bounds[1:] - 1], np.diff(bounds)[:, None]
        spans = (times[bounds[1:] - 1] - times[bounds[:-1]])[:, None]
        return {
            "count": counts + 0.0 * first,
            "first": first,
            "last": last,
            "slope": (last - first) / np.where(spans > 0, spans, 1.0),
            "spread": np.sqrt(np.add.reduceat(spread**2, bounds[:-1]) / counts),
        }

    def _typical(self, name: str, absent: float = np.nan) -> float:
        return float(self.parameters[name].median()) if name in self.parameters else absent


def _lines(table: np.ndarray, times: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the least-squares line of each piece."""

    def means(values: np.ndarray) -> np.ndarray:
        return pd.DataFrame(values).groupby(labels).transform("mean").to_numpy()

    offsets = times[:, None] - means(times)
    slopes = means(offsets * (table - means(table))) / (means(offsets**2) + 1e-12)
    return means(table) + slopes * offsets


def _whitened(table: np.ndarray, times: np.ndarray, memory: float) -> np.ndarray:
    innovations = np.full(table.shape, np.nan)
    for channel, column in enumerate(table.T):
        present = np.flatnonzero(~np.isnan(column))
        gaps = np.diff(times[present])
        widening = gaps if memory == 1 else (1 - memory ** (2 * gaps)) / (1 - memory**2)
        steps = column[present[1:]] - memory**gaps * column[present[:-1]]
        innovations[present[1:], channel] = steps / np.sqrt(widening)
    return innovations
