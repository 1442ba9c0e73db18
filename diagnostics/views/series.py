"""Results whose structure is the changes of a series."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar
from zlib import crc32

import numpy as np
import pandas as pd
import xarray as xr

from ..criticism.leftovers import Leftovers
from ..criticism.misfits import Misfit
from ..criticism.rivals import MANY_STAIRS, is_a_staircase, is_cut_by_memory
from ..noise import Departure, outlier_mask
from ..positions import interval_around, sets_of_positions, windows
from ..wording import label_texts, listing
from .base import canonical, positions_of
from .graphs import PartitionView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CHANGES_TOLD = 12
_DRAWN_LEVELS = 1_000
#: A difference is told if it is this many standard errors, or if it is the clearest.
CLEAR = 3.0
_DEPARTURE_NAMES = {
    "tails": "heavy tails",
    "overdispersed": "overdispersion",
    "binary": "zeros and ones",
    "channel_scales": "channel scales",
}
_COLUMNS = ["earliest", "latest", "probability", "channel", "what", "before", "after"]


class SeriesView(PartitionView):
    """Results of ``change_points``. A change is named by the first point after it."""

    size_noun = "pieces"
    no_change = "The level does not change."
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
    def parameters(self) -> xr.Dataset:
        """Draws of the last piece's level and variance, and of the tails, along ``draw``."""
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

    def leftovers(self) -> Leftovers | None:
        """Add each point's position."""
        flat = super().leftovers()
        return flat and replace(flat, places=np.arange(len(self.times))[:, None])

    def lone_outliers(self, labels: np.ndarray, fitted: np.ndarray) -> np.ndarray:
        """Find the points from which the level goes straight back, which changes seldom do."""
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
        is_flat = "drift" not in self.excused() and "trend" not in self.best()
        if is_flat and is_a_staircase(*steps):
            message = f"A smooth curve fits {finding}, so a gradual change is cut into steps."
            is_gross = len(self._changes) >= MANY_STAIRS
            yield Misfit("drift", is_gross, f"{message} {self.remedy('drift')}")
        if is_cut_by_memory(*steps, has_memory="memory" in self.parameters):
            message = f"The last value predicts {finding}, so memory is cut into steps."
            yield Misfit("memory", True, f"{message} {self.remedy('memory')}")

    def departures(self) -> list[Departure]:
        """Add those that the builder weighed."""
        found = {each.departure: each for each in super().departures()}
        data = self.group("constant_data")
        if "departure" not in data.dims:
            return list(found.values())
        weighed = data["departure_probability"].to_series()
        if len(weighed) and data["weighed_checksum"] != checksum(self.observed.values):
            # Other data were set since. The model has kept its departures, and weighed none anew.
            weighed = weighed.round()
        for key, chance in weighed.items():
            name = _DEPARTURE_NAMES.get(key, key)
            if name not in found:
                size, unit = self.size_of_departure(name)
                found[name] = Departure(name, float(chance), size, unit, 1.0, [])
        return list(found.values())

    def size_of_departure(self, name: str) -> tuple[float, str]:
        """Return the size of a departure and its unit, if the model has it."""
        sigma = self.group("candidates")["sigma"][:1] if self.is_fit else self.posterior["sigma"]
        sigma = sigma.mean([dim for dim in sigma.dims if dim in ("candidate", "chain", "draw")])
        if name == "channel scales" and sigma.size > 1:
            return float(sigma.max() / sigma.min()), "times from least to most"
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
        start, at, stop = np.concatenate([[0], self._changes, [len(self.times)]])[number:][:3]
        sides, scores = self._fitted[at - 1 : at + 1], np.zeros(1)
        if sides.shape[1] > 1:
            errors = self._residual_spreads * np.sqrt(1 / (at - start) + 1 / (stop - at))
            scores = np.abs(sides[1] - sides[0]) / errors.clip(1e-300)
        told = np.flatnonzero(scores >= min(CLEAR, scores.max())).tolist()
        return [(channel, "level", sides[0, channel], sides[1, channel]) for channel in told]

    @cached_property
    def _residual_spreads(self) -> np.ndarray:
        return np.nanstd(self.residuals(), axis=0)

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
        return lines or [self.no_change]

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the fit over the data, ring the outliers, and show where a change is likely."""
        from ..plots.series import draw_steps, draw_strip

        outliers = outlier_mask(self) if any(each.where for each in self.departures()) else None
        best = self.best()
        breaks = self._changes if "trend" in best else None
        draw_steps(ax, best["fitted"], self.observed, self.band(), outliers, breaks)
        draw_strip(ax, best["labels"], self.inclusion().values)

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


def checksum(y: np.ndarray) -> int:
    """Return what the builder stores as ``weighed_checksum``."""
    return crc32(np.ascontiguousarray(np.where(np.isnan(y), 0.0, y), float).data) >> 1
