"""Results whose structure is the changes of a series."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..change_sizes import differences
from ..intervals import coefficient_table
from ..noise import outlier_mask
from ..positions import Cuts, Positions, positions_of_changes
from ..wording import label_texts
from .series_noise import SeriesNoise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CHANGES_TOLD, _MOST_SIZES_DRAWN = 12, 6
_COLUMNS = "earliest latest probability channel what before after measure size lower upper"


class SeriesView(SeriesNoise):
    """Results of ``change_points``: what changes and when, in tables, words and pictures."""

    def credible_sets(self, level: float) -> list[tuple[list[Any], float]]:
        """Gather the positions that each change may have."""
        sets = filter(None, (each.credible_set(level) for each in self._positions()))
        return [(self.times[members + 1].tolist(), chance) for members, chance in sets]

    def changes(self, level: float) -> pd.DataFrame:
        """Return a row for each thing that changes at each change of the best structure."""
        channels = self.observed[self.observed.dims[1]].values if self.observed.ndim > 1 else [None]
        # Within a tolerance the best lines are a summary, which no draw has.
        pieces = None if self._is_coarse and not self.varying else self.drawn_pieces
        pieces, rows, index = pieces or self.pieces_about_best(), [], []
        best, drawn = (each.sides(self._elapsed, self.scale) for each in (self._pieces, pieces))
        cuts, middles = pieces.cuts, self._middles
        found = zip(self._positions(), cuts.around(self._changes - 1), strict=False)
        for number, (positions, (near, own)) in enumerate(found):
            first, last, held = positions.interval(level)
            when = self.times[first + 1], self.times[last + 1], held
            # A draw has the sum of its steps between the middles of the two pieces.
            is_between = (middles[number] <= cuts.places[near]) & (
                cuts.places[near] < middles[number + 1]
            )
            steps = np.union1d(own, near[is_between])
            starts = np.flatnonzero(np.diff(cuts.draws[steps], prepend=-1))
            sizes = np.add.reduceat(drawn[:, 1, steps] - drawn[:, 0, steps], starts, axis=1)
            for channel, *told in differences(
                best[:, :, number], sizes, self.scale, level, self.varying
            ):
                rows.append((*when, channels[channel], *told))
                index.append(self._changes[number])
        table = pd.DataFrame(rows, self.times[index], _COLUMNS.split())
        return table if self.observed.ndim > 1 else table.drop(columns="channel")

    def coefficients(self, level: float) -> pd.DataFrame:
        """Return the covariates' effects, and those that vary at the middle of each best piece."""
        data, parts, effects = self.group("constant_data"), self.parts, []
        if not parts.has_predictors:
            return super().coefficients(level)
        # Effects on a link's scale and on the mean's have no average.
        chosen = np.flatnonzero((self.parameters["likelihood_switch"] > 0) == parts.has_link)
        names, mixing = [], parts.mixing
        if "covariate_scale" in data:
            names += data["covariate_scale"].to_series().index.tolist()
            own = self.parameters["covariate_effects"].values
            effects.append(own[chosen].reshape(len(chosen), len(names), -1) @ mixing.mean(0).T)
        if "varying_scale" in data and (pieces := self.drawn_pieces):
            starts, count = label_texts(self.times[self._pieces.starts]), data["varying_scale"].size
            for middle, start in zip(self._middles, starts, strict=True):
                names += [f"{name} from {start}" for name in self.varying[:count]]
                own = pieces.effects[pieces.holding(chosen, middle), :, :count]
                effects.append((mixing[middle % len(mixing)] @ own).swapaxes(1, 2))
        axes = [
            pd.Index(names, name="covariate"),
            *map(self.observed.get_index, self.observed.dims[1:]),
        ]
        index = pd.MultiIndex.from_product(axes) if axes[1:] else axes[0]
        draws = np.concatenate(effects, axis=1).reshape(len(chosen), -1)
        return coefficient_table(draws, index, level, has_link=parts.has_link)

    @cached_property
    def _middles(self) -> np.ndarray:
        bounds = np.append(self._pieces.starts, len(self.times))
        return (bounds[:-1] + bounds[1:] - 1) // 2

    def _positions(self) -> Iterator[Positions]:
        return positions_of_changes(self.inclusion().values, self._changes - 1, self._cuts)

    @cached_property
    def _cuts(self) -> Cuts:
        if self.drawn_pieces and (self.marginal_basis != "exact" or "marginals" in self.groups):
            return self.drawn_pieces.cuts
        places = [np.flatnonzero(np.diff(labels)) for labels in self.ensemble]
        draws = np.arange(len(places)).repeat(list(map(len, places)))
        return Cuts(draws, np.concatenate(places), self.ensemble.probabilities)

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
        lines = lines or ["Nothing changes." if self._has_lines else "The level does not change."]
        return lines + self.effects_in_words() if self.parts.has_predictors else lines

    def effects_in_words(self) -> list[str]:
        """Tell of the `coefficients`."""
        table, lines = self.coefficients(0.9)[["mean", "lower", "upper"]][:_MOST_CHANGES_TOLD], []
        for name, sizes in zip(table.index, self.scale.size(table.to_numpy()), strict=True):
            unit = " in ".join(map(str, name)) if isinstance(name, tuple) else name
            lines.append(f"For each unit of {unit}: {_size_in_words(self.scale.measure, *sizes)}.")
        return lines

    def plot_structure(self, ax: "Axes") -> None:
        """Draw the fit over the data, ring the outliers, and show where a change is likely."""
        from ..plots.series import draw_notes, draw_steps, draw_strip

        rings = outlier_mask(self) if any(each.where for each in self.departures()) else None
        best = self.best()
        breaks = self._changes if "trend" in best else None
        draw_steps(ax, best["fitted"], self.rates, self.band(), rings, breaks)
        if len(self._changes) <= _MOST_SIZES_DRAWN:
            firsts = self.changes(0.9).loc[lambda table: ~table.index.duplicated()]
            texts = [f"{row['what']}: {_size_in_words(*row[-4:])}" for _, row in firsts.iterrows()]
            draw_notes(ax, best["labels"], self._changes, texts)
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


def _in_words(what: str, rows: pd.DataFrame, time: str) -> str:
    before, after = (", ".join(f"{x:.4g}" for x in rows[side]) for side in ("before", "after"))
    claim = f"{what} {'drops' if rows.after.iloc[0] < rows.before.iloc[0] else 'rises'}"
    noun, space, rest = what.partition(" ")
    if len(rows) > 1:
        claim = f"{noun}s{space}{rest} change"
    elif "channel" in rows:
        claim = claim.replace(what, f"{what} {'on' if rest else 'of'} {rows.channel.iloc[0]}")
    size = f", {_size_in_words(*rows.iloc[0, -4:])}" * (len(rows) == 1)
    return f"{claim} from {time}: {before} before, {after} after{size}"


def _size_in_words(measure: str, *ends: float) -> str:
    sign = "+" * (measure == "difference")
    size, lower, upper = (f"{float(f'{each:.3g}'):{sign}g}" for each in ends)
    name = {"difference": "", "ratio": "×"}.get(measure, "odds ×")
    return name + size + f" [90%: {lower} to {upper}]" * bool(np.isfinite(ends[1]))
