"""Leave out the changes that move the fitted lines by less than an analyst cares about."""

from itertools import pairwise

import numpy as np

# However short it is, a departure of this many tolerances matters.
_TALLEST_IGNORED = 3.0
# With this much memory a series wanders, and every kink in it is significant.
_WANDERING = 0.75


class Stretches:
    """The least-squares line of each piece, and of any run of pieces.

    Arrays run by channel, and then by piece.
    """

    def __init__(
        self, values: np.ndarray, times: np.ndarray, bounds: np.ndarray, has_slope: bool
    ) -> None:
        def total(terms: np.ndarray) -> np.ndarray:
            return np.add.reduceat(np.where(is_present, terms, 0.0), bounds[:-1], axis=1)

        is_present, self._lengths = ~np.isnan(values), np.diff(bounds)
        self._times, self._has_slope = times, has_slope
        self._counts = total(np.ones(1)).clip(1e-9)
        self._ends = times[bounds[:-1]], times[bounds[1:] - 1]
        self._middles = self._ends[0] + total(times - self._along(self._ends[0])) / self._counts
        centre = np.nanmean(values, axis=1, keepdims=True)
        self._levels = centre + total(values - centre) / self._counts
        offsets = times - self._along(self._middles)
        self._widths = total(offsets**2)
        products = total(offsets * (values - self._along(self._levels)))
        self._slopes = has_slope * products / (self._widths + 1e-9)

    def lines(self) -> np.ndarray:
        """Return each piece's line at its times."""
        offsets = self._times - self._along(self._middles)
        return self._along(self._levels) + self._along(self._slopes) * offsets

    def departure(self, first: int, stop: int) -> np.ndarray:
        """Return how far a run's pieces lie from its one line, in each channel.

        That is the size of a step at the run's middle with the same mean square.
        """
        run = np.s_[:, first:stop]
        counts, middles, levels = self._counts[run], self._middles[run], self._levels[run]
        weights = counts / counts.sum(axis=1, keepdims=True)
        middles = middles - (weights * middles).sum(axis=1, keepdims=True)
        levels = levels - (weights * levels).sum(axis=1, keepdims=True)
        widths, slopes = self._widths[run], self._slopes[run]
        slope = (counts * middles * levels + widths * slopes).sum(axis=1, keepdims=True)
        slope *= self._has_slope / ((counts * middles**2 + widths).sum(axis=1)[:, None] + 1e-9)
        apart, tilt = levels - slope * middles, slopes - slope
        squares = (counts * apart**2 + widths * tilt**2).sum(axis=1) / counts.sum(axis=1)
        ends = [apart + tilt * (end[first:stop] - self._middles[run]) for end in self._ends]
        tallest = (np.abs(ends) * (counts >= 1)).max(axis=(0, 2))
        return np.maximum(2 * np.sqrt(squares), tallest / _TALLEST_IGNORED)

    def best_split(self, first: int, stop: int, scales: np.ndarray) -> int:
        """Return the piece before which to cut a run, so that two lines fit it best."""
        run = np.s_[:, first:stop]
        counts, widths = self._counts[run], self._widths[run]
        t, y = (each[run] - each[run][:, :1] for each in (self._middles, self._levels))
        moments = counts * np.array([t**0, t, y, t * t, t * y])
        moments[3:] += widths * np.array([t**0, self._slopes[run]])
        explained = np.zeros((len(scales), stop - first - 1))
        before, after = moments.cumsum(axis=2), moments[..., ::-1].cumsum(axis=2)[..., ::-1]
        for n, st, sy, stt, sty in (before[..., :-1], after[..., 1:]):
            of_slope = (sty - st * sy / n) ** 2 / (stt - st**2 / n).clip(1e-3)
            explained += sy**2 / n + self._has_slope * of_slope
        return first + 1 + int((scales**-2 @ explained).argmax())

    def _along(self, by_piece: np.ndarray) -> np.ndarray:
        return np.repeat(by_piece, self._lengths, axis=-1)


def coarsened(
    values: np.ndarray, times: np.ndarray, bounds: np.ndarray, has_slope: bool, limits: np.ndarray
) -> np.ndarray:
    """Return the bounds to keep, so that no run of pieces departs by more than the limits."""
    if len(bounds) == 2 or not limits.any():
        return bounds
    stretches, limits = Stretches(values, times, bounds, has_slope), limits.clip(1e-150)

    def is_tolerable(first: int, stop: int) -> bool:
        return stop - first == 1 or bool((stretches.departure(first, stop) <= limits).all())

    cuts, runs = [], [(0, len(bounds) - 1, 0)]
    while runs:
        first, stop, depth = runs.pop()
        if is_tolerable(first, stop):
            cuts.append(stop)
            continue
        # Lopsided splits without end would take quadratic time.
        split = stretches.best_split(first, stop, limits) if depth < 30 else (first + stop) // 2
        runs += [(split, stop, depth + 1), (first, split, depth + 1)]
    kept = [0]
    for cut, following in pairwise(cuts):
        if not is_tolerable(kept[-1], following):
            kept.append(cut)
    return bounds[[*kept, -1]]


def usual_tolerance(
    values: np.ndarray, times: np.ndarray, bounds: np.ndarray, has_slope: bool, memory: float
) -> np.ndarray:
    """Return 0 or, if a series wanders and changes more than once, its spread about one line."""
    if memory < _WANDERING or len(bounds) <= 3:
        return np.zeros(len(values))
    line = Stretches(values, times, bounds[[0, -1]], has_slope).lines()
    return np.asarray(np.nanstd(values - line, axis=1))
