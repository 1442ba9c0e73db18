"""Results whose structure is the changes of a series."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..noise import outlier_mask
from ..positions import interval_around, sets_of_positions, windows
from ..wording import label_texts
from .series_noise import SeriesNoise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CHANGES_TOLD = 12
# A difference is told if it is this many standard errors, or if it is the clearest.
_CLEAR = 3.0
# With this much memory, a jump is measured from the last value, and not from the line.
_WALKING = 0.96
_COLUMNS = ["earliest", "latest", "probability", "channel", "what", "before", "after"]


class SeriesView(SeriesNoise):
    """Results of ``change_points``: what changes and when, in tables, words and pictures."""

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


def _in_words(what: str, rows: pd.DataFrame, time: str) -> str:
    before, after = (", ".join(f"{x:.4g}" for x in rows[side]) for side in ("before", "after"))
    claim = f"{what} {'drops' if rows.after.iloc[0] < rows.before.iloc[0] else 'rises'}"
    if len(rows) > 1:
        claim = f"{what}s change"
    elif "channel" in rows:
        claim = claim.replace(what, f"{what} of {rows.channel.iloc[0]}")
    return f"{claim} from {time}: {before} before, {after} after"
