"""Results whose structure is the changes of a series."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..criticism.rivals import MANY_STAIRS, is_a_staircase, is_cut_by_memory
from ..noise import Departure, heavy_tails, outlier_mask, outliers
from ..positions import interval_around, sets_of_positions, windows
from ..series_parts import SeriesParts, least_squares_lines, whitened
from ..wording import label_texts, listing
from .base import canonical, positions_of
from .graphs import PartitionView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CHANGES_TOLD = 12
_DRAWN_LEVELS = 1_000
# A difference is told if it is this many standard errors, or if it is the clearest.
_CLEAR = 3.0
# With this much memory, a jump is measured from the last value, and not from the line.
_WALKING = 0.96
_COLUMNS = ["earliest", "latest", "probability", "channel", "what", "before", "after"]


class SeriesView(PartitionView):
    """Results of ``change_points``. A change is named by the first point after it.

    Beyond the paper's model, ``fitted`` is the ``trend`` plus any season, and ``spread`` the scale
    of the noise.
    """

    size_noun = "pieces"
    remedies: ClassVar[dict[str, str]] = {
        "memory": "Try memory=True, or season=True if a pattern repeats.",
        "drift": "Try slope=True.",
        "skew": "Try skew=True, or the logarithm of the values.",
        "spread": "Try variances=True.",
        "size": "Try slope=True and memory=True, or a tolerance.",
        "two values": 'Try likelihood="bernoulli".',
    }

    @cached_property
    def times(self) -> pd.Index:
        """The series' index."""
        return self.observed.get_index(self.observed.dims[0])

    @cached_property
    def edges(self) -> np.ndarray:
        """The base graph's edges, as pairs of positions."""
        positions = np.arange(len(self.times))
        return np.column_stack([positions[:-1], positions[1:]])

    def items(self) -> pd.Index:
        """Return the series' index."""
        return self.times

    def label_indicators(self, values: np.ndarray) -> xr.DataArray:
        """Put each change at the first point after it."""
        return xr.DataArray(values, [self.times[1:]])

    def describe(self, labels: np.ndarray) -> str:
        """List the changes."""
        changes = label_texts(self.times[1:][labels[1:] != labels[:-1]])
        if not changes:
            return "no change"
        return f"change{'s' if len(changes) > 1 else ''} at {listing(changes)}"

    def read_structure(self, structure: Any) -> np.ndarray:
        """Take a label for each point, or a shorter list of the changes."""
        if len(structure) == len(self.times):
            return super().read_structure(structure)
        starts = np.zeros(len(self.times), int)
        starts[positions_of(structure, self.times)] = 1
        return canonical(starts.cumsum())

    @cached_property
    def parts(self) -> SeriesParts:
        """What the model has beyond the paper's."""
        return SeriesParts(self.groups)

    def drawn_labels(self) -> np.ndarray:
        """Leave out the changes that are within a tolerance."""
        return self.posterior.get("coarse_labels", self.posterior["labels"]).values

    def best_of_draws(self) -> xr.Dataset:
        """Return the line in each piece of the best partition, through the mean of the draws."""
        parts, data = self.parts, self.group("constant_data")
        shapes = "slope", "season", "memory", "variances", "tolerance"
        if not (parts.exist and (parts.has_link or any(map(parts.has, shapes)))):
            return super().best_of_draws()
        labels, trend = self.best_labels().astype(np.int64), self.posterior["trend"].values
        season = self.average_of_draws()["fitted"].values - trend.mean(axis=(0, 1))
        agrees = self.draws.ranks == 0 if self.draws.has_clear_mode else self.draws.ranks >= 0
        values = trend[agrees].mean(axis=0)
        has_slope = parts.choices("slope").values[agrees].mean() > 0.5
        if parts.has_link:
            # On the mean's scale the season depends on the level, so both come from the same draws.
            season = self.mean_values(agrees).values - values
        spread = np.sqrt(parts.variances(values + season, agrees))
        if parts.has("tolerance"):
            values = np.where(np.isnan(self.observed), values, self.observed.values - season)
        if not (parts.has_link and (has_slope or parts.has("season"))) or parts.has("tolerance"):
            table, times = values.reshape(len(labels), -1), data["elapsed"].values * has_slope
            values = least_squares_lines(table, times, labels).reshape(values.shape)
            if not (has_slope or parts.has("season")):
                spread = np.sqrt(parts.variances(values, agrees))
        best = {"fitted": values + season, "trend": values, "spread": spread}
        best = {name: self.observed.copy(data=each) for name, each in best.items()}
        return xr.Dataset({"labels": self.labelled_partition(labels), **best})

    def band(self) -> np.ndarray | None:
        """Return the 90% band of the fitted values, if the result has one."""
        if self.is_fit and "lower" in self.groups.get("average", ()):
            return np.array([self.average()[end].values for end in ("lower", "upper")])
        return super().band()

    def monitored(self) -> dict[str, np.ndarray]:
        """Add the switches that are in doubt, and the memory if it is likely."""
        names = [f"{switch}_switch" for switch in self.parts.in_doubt] + [
            "memory"
        ] * self.parts.has("memory")
        return super().monitored() | {name: self.posterior[name].values for name in names}

    @cached_property
    def parameters(self) -> xr.Dataset:
        """Draws of the last piece, and of what the pieces share, along ``draw``."""
        if self.parts.exist:
            return self.parts.draws
        data, rng = self.group("constant_data"), np.random.default_rng(0)
        if self.is_fit:
            levels, variances = self._last_levels(rng)
            chances = self.groups["noise"]["probability"].values if "tail_prior" in data else [1]
            tails = rng.choice(len(chances), len(levels), p=np.divide(chances, sum(chances)))
        else:
            count = self.draws.ranks.size
            levels = self.drawn_values(slice(-1, None)).values.reshape(count, -1)
            variances = self.posterior["sigma"].values.reshape(count, -1) ** 2
            tails = np.ravel(self.posterior.get("tail_index", 0))
        pairs = {"last_trend": levels, "last_variance": variances + 0 * levels}
        draws = xr.Dataset({name: (("draw", "channel"), each) for name, each in pairs.items()})
        for name in ("tail_share", "tail_weight", "tail_width") if "tail_prior" in data else ():
            draws[name] = "draw", data[f"{name}s"].values[tails]
        return draws

    def _last_levels(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw the last level about its mean, as widely as the last piece's length allows."""
        present = np.isfinite(self.observed.values).reshape(len(self.times), -1)
        lengths = [np.sum(labels == labels[-1]) for labels in self.ensemble]
        counts = present[::-1].cumsum(axis=0)[np.subtract(lengths, 1)].clip(1)
        variance = self.group("candidates")["sigma"].values[0] ** 2
        spread = np.sqrt(variance * (self.ensemble.probabilities @ (1 / counts)))
        freedom = max(present.sum(axis=0).min() - self.size_of(self.best_labels()), 1)
        scales = freedom / rng.chisquare(freedom, (_DRAWN_LEVELS, 1))
        last = np.ravel(self.average()["fitted"].values[-1])
        return rng.normal(last, spread * np.sqrt(scales)), variance * scales

    def residuals(self) -> np.ndarray:
        """Remove the memory, and bring the pieces to one scale. A piece's first value has none."""
        if not self._has_lines:
            return super().residuals()
        best, memory = self.best(), self.parts.memory
        fitted = (self.average() if self.parts.has("tolerance") else best)["fitted"].values
        if self.parts.has_link:
            return self.parts.quantile_residuals(self.observed.values, fitted).reshape(
                len(fitted), -1
            )
        table = (self.observed.values - fitted).reshape(len(self.times), -1)
        if memory:
            table = whitened(table, self.group("constant_data")["elapsed"].values, memory)
            pieces = best.get("segments", best["labels"]).values
            table[np.diff(pieces, prepend=-1) > 0] = np.nan
        spread = best["spread"].values.reshape(table.shape)
        return table * np.median(spread, axis=0) / spread

    def excused(self) -> set[str]:
        """Excuse counts and rounded values from being normal, and drift within a tolerance."""
        parts, names = self.parts, {"skew"} if self.parts.has("skew") else set()
        if parts.has_link or parts.has("rounding"):
            names |= {"tails", "skew", "spread", "two values"}
        return names | ({"drift", "spread"} if parts.has("tolerance") else set())

    def remedy(self, misfit: str) -> str:
        """Do not offer what the model has already."""
        part = {"memory": "memory", "drift": "slope", "spread": "variances"}.get(misfit, "")
        if self.parts.has(part):
            return "Set a tolerance, to keep only large changes."
        if self.parts.has_link and misfit in ("memory", "size"):
            return 'Try season=True if a pattern repeats, or likelihood="normal" with memory=True.'
        return super().remedy(misfit)

    def leftovers(self) -> Leftovers | None:
        """Add each point's position."""
        flat = super().leftovers()
        return flat and replace(flat, places=np.arange(len(self.times))[:, None])

    def decorrelated(self, leftovers: Leftovers) -> Leftovers:
        """Leave of each channel what those before it do not explain."""
        if not self.parts.has("correlated channels"):
            return leftovers
        apart = np.linalg.inv(self.parts.mixing).T
        return replace(leftovers, values=leftovers.values @ apart, fitted=leftovers.fitted @ apart)

    def lone_outliers(self, labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Find the points from which the level goes straight back, which changes seldom do."""
        if self._has_lines:
            return np.zeros((2, 0), int)  # The residuals are not the data less the fit.
        lone = self._changes[:-1][np.diff(self._changes) == 1]
        before, own, after = (fitted[lone + step] for step in (-1, 0, 1))
        lone = lone[4 * np.abs(after - before).sum(axis=1) < np.abs(own - before).sum(axis=1)]
        return np.array([lone, lone - 1])

    def plain_misfits(self) -> Iterator[Misfit]:
        """Two values are fine as a few clean steps."""
        yield from super().plain_misfits()
        flips = np.abs(np.diff(self.observed.values[:10_000], axis=0)) > 0
        is_rough = flips.sum() > min(len(self._changes), _MOST_CHANGES_TOLD)
        if is_rough and "two values" not in self.excused():
            yield from self.two_values()
        steps = self.observed.values.reshape(self._fitted.shape), self._fitted, len(self._changes)
        finding = f"as well as these {len(self._changes):,} changes"
        is_flat = "drift" not in self.excused() and not self._has_lines
        if is_flat and is_a_staircase(*steps):
            message = f"A smooth curve fits {finding}, so a gradual change is cut into steps."
            is_gross = len(self._changes) >= MANY_STAIRS
            yield Misfit("drift", is_gross, f"{message} {self.remedy('drift')}")
        if is_cut_by_memory(*steps, has_memory=self.parts.has("memory")):
            message = f"The last value predicts {finding}, so memory is cut into steps."
            yield Misfit("memory", True, f"{message} {self.remedy('memory')}")

    def departures(self) -> list[Departure]:
        """Return any Student's t, the model's switches, its rounding and its tolerance."""
        found = heavy_tails(self)
        for name, chance in self.parts.probabilities.items():
            size, unit = self._size_of(name)
            where = outliers(self).tolist() if name == "heavy tails" and chance > 0.5 else []
            found.append(
                Departure(name, chance, float(size), unit * (not np.isnan(size)), 1.0, where)
            )
        return found

    def _size_of(self, departure: str) -> tuple[Any, str]:
        """Return the size of a departure, which is NaN if the result shows none, and its unit."""
        parts, typical = self.parts, self.parts.typical
        match departure:
            case "slope" if self._has_lines:
                return np.abs(self._pieces["slope"]).max() or np.nan, "a step, at its steepest"
            case "memory":
                return typical("memory"), "of the last residual"
            case "season":
                return typical("season_period"), "steps"
            case "variances" if self._has_lines and not parts.has_link:
                spread = self._pieces["spread"]
                ratio = (spread.max(axis=0) / spread.min(axis=0)).max() ** 2
                return ratio if ratio > 1 + 1e-9 else np.nan, "times from least to most"
            case "heavy tails":
                # Each width is three times the last, and holds the share tail_decay of its values.
                return -np.log(typical("tail_decay")) / np.log(3), "degrees of freedom"
            case "skew" if self._has_lines:
                return typical("skew") / self.best()[
                    "spread"
                ].median(), "noise deviations for each of width"
            case "channel scales" if parts.has(departure):
                sigma = (
                    self.group("candidates")["sigma"][:1]
                    if self.is_fit
                    else self.posterior["sigma"]
                )
                sigma = sigma.mean(sigma.dims[:-1])
                return sigma.max() / sigma.min(), "times from least to most"
            case "correlated channels" if parts.has(departure):
                correlations = pd.DataFrame(self.residuals()).corr().to_numpy()
                return np.nanmax(np.abs(np.tril(correlations, -1))), "at its strongest"
            case "overdispersion":
                return typical("dispersion"), "of the squared rate"
            case "rounding":
                return typical("resolution"), "apart"
            case "tolerance":
                return typical("tolerance"), "or less"
        return np.nan, ""

    def credible_sets(self, level: float) -> list[tuple[list[Any], float]]:
        """Gather the positions that each change may have."""
        sets = sets_of_positions(self.inclusion().values, self._changes - 1, level)
        return [(self.times[1:][members].tolist(), chance) for members, chance in sets]

    def changes(self, level: float) -> pd.DataFrame:
        """Return a row for each thing that changes at each change of the best structure."""
        chances, changes, rows, index = self.inclusion().values, self._changes, [], []
        spans = zip(changes - 1, windows(changes - 1, len(chances)), strict=True)
        channels = self.observed[self.observed.dims[1]].values if self.observed.ndim > 1 else [None]
        for number, (peak, window) in enumerate(spans):
            first, last, held = interval_around(chances, peak, window, level)
            for channel, *told in self.differences(number, last - first + 1):
                when = self.times[first + 1], self.times[last + 1], held
                rows.append((*when, channels[channel], *told))
                index.append(peak + 1)
        table = pd.DataFrame(rows, self.times[index], _COLUMNS)
        return table if self.observed.ndim > 1 else table.drop(columns="channel")

    def differences(self, number: int, doubt: int) -> list[tuple[int, str, float, float]]:
        """Return the channel, the name and both values of what differs at one of the changes.

        ``doubt`` is the number of places where the change may lie.
        """
        memory, at = self.parts.memory, self._changes[number]
        two = {name: values[number : number + 2] for name, values in self._pieces.items()}
        count, variance, has_slope = two["count"], two["spread"] ** 2, self._pieces["slope"].any()
        gap = np.diff(self._elapsed[at - 1 : at + 1])
        levels = np.array([two["last"][0] + two["slope"][0] * gap, two["first"][1]])
        if memory > _WALKING:
            levels[0] += np.nan_to_num(
                np.ravel(self.observed.values[at - 1]) - self._fitted[at - 1]
            )
        lingering = 1 / max(1 - memory, 1e-9) ** 2
        of_level = np.minimum((1 + 3 * has_slope) * lingering / count, 1.0)
        of_slope = np.minimum(12 * lingering / count**3, 1 / count)
        tests = {"rate" if self.parts.has_link else "level": (levels, levels, variance * of_level)}
        if has_slope:
            # Lines that cross where the change may lie make a kink, and no jump.
            jump, turn = levels[1] - levels[0], two["slope"][1] - two["slope"][0]
            beyond = np.abs(jump) - doubt * gap * np.abs(turn)
            tests["level"] = levels, np.outer([0, 1], beyond.clip(0)), variance * of_level
            tests["slope"] = two["slope"], two["slope"], variance * of_slope
        if self._has_lines and not self.parts.has_link:
            tests["variance"] = variance, np.log(variance), 2 / count
        scores = {
            (channel, what): score
            for what, (_, values, errors) in tests.items()
            for channel, score in enumerate(
                np.abs(values[1] - values[0]) / errors.sum(0).clip(1e-300) ** 0.5
            )
        }
        least = min(_CLEAR, max(scores.values()))
        return [
            (channel, what, tests[what][0][0, channel], tests[what][0][1, channel])
            for (channel, what), score in scores.items()
            if score >= least
        ]

    @cached_property
    def _pieces(self) -> dict[str, np.ndarray]:
        """What the best structure's pieces hold, by piece and then channel."""
        best, times = self.best(), self._elapsed
        bounds = np.concatenate([[0], self._changes, [len(times)]])
        trend = best.get("trend", best["fitted"]).values.reshape(len(times), -1)
        if self._has_lines:
            spread = best["spread"].values.reshape(trend.shape)
        else:
            spread = (
                np.nanstd(self.observed.values.reshape(trend.shape) - trend, axis=0) + 0 * trend
            )
        first, last, counts = trend[bounds[:-1]], trend[bounds[1:] - 1], np.diff(bounds)[:, None]
        spans = (times[bounds[1:] - 1] - times[bounds[:-1]])[:, None]
        return {
            "count": counts + 0.0 * first,
            "first": first,
            "last": last,
            "slope": (last - first) / np.where(spans > 0, spans, 1.0),
            "spread": np.sqrt(np.add.reduceat(spread**2, bounds[:-1]) / counts),
        }

    @cached_property
    def _elapsed(self) -> np.ndarray:
        return (
            self.group("constant_data")["elapsed"].values
            if self.parts.exist
            else np.arange(len(self.times))
        )

    @cached_property
    def _has_lines(self) -> bool:
        """Whether the best structure has more than the paper's levels."""
        return "trend" in self.best()

    def headline(self) -> list[str]:
        """Tell of each change, its size and its date."""
        table, chances, lines = self.changes(0.9), self.inclusion().values, []
        told = self._changes[:_MOST_CHANGES_TOLD]
        for change, time in zip(told, label_texts(self.times[told]), strict=True):
            rows = table[table.index == self.times[change]]
            first, last = label_texts(pd.Index([rows.earliest.iloc[0], rows.latest.iloc[0]]))
            when = f"probability {self.told(chances[change - 1])} for this exact point"
            if first != last:
                when += f", and {self.told(rows.probability.iloc[0])} for {first} to {last}"
            parts = [_in_words(what, each, time) for what, each in rows.groupby("what", sort=False)]
            lines.append(f"The {'; the '.join(parts)} ({when}).")
        if len(self._changes) > len(told):
            lines.append(f"There are {len(self._changes) - len(told)} more changes.")
        return lines or ["Nothing changes." if self._has_lines else "The level does not change."]

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the fit over the data, ring the outliers, and show where a change is likely."""
        from ..plots.series import draw_steps, draw_strip

        rings = outlier_mask(self) if any(each.where for each in self.departures()) else None
        best = self.best()
        breaks = self._changes if "trend" in best else None
        draw_steps(ax, best["fitted"], self.observed, self.band(), rings, breaks)
        draw_strip(ax, best["labels"], self.inclusion().values)

    def plot_path(self, ax: "Axes") -> None:
        """Refuse a fit that followed none."""
        if self.is_fit and self.parts.exist and not self.group("path")["candidate"].size:
            raise ValueError('A series with departures follows no path. Pass likelihood="normal".')
        super().plot_path(ax)

    def plot_inclusion(self, ax: "Axes") -> None:
        """Draw the probability of a change at each point."""
        from ..plots.series import draw_spikes

        draw_spikes(ax, self.inclusion(), "probability of a change")

    @cached_property
    def _changes(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.best()["labels"].values)) + 1

    @cached_property
    def _fitted(self) -> np.ndarray:
        return self.best()["fitted"].values.reshape(len(self.times), -1)


def _in_words(what: str, rows: pd.DataFrame, time: str) -> str:
    before, after = (", ".join(f"{x:.4g}" for x in rows[side]) for side in ("before", "after"))
    claim = f"{what} {'drops' if rows.after.iloc[0] < rows.before.iloc[0] else 'rises'}"
    if len(rows) > 1:
        claim = f"{what}s change"
    elif "channel" in rows:
        claim = claim.replace(what, f"{what} of {rows.channel.iloc[0]}")
    return f"{claim} from {time}: {before} before, {after} after"
