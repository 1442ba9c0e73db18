"""Forecast what moves would add to the score of a series. They only rank: the score decides."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....models.compiled import kernel
from ....models.series.lines import labels_of
from ...core.variances import Estimates
from .moves import Moves, Neighbours, merged
from .running import Series
from .segmentation import best_changes

# A longer series has only its most telling places ranked, which saves time alone.
_EVERY_PLACE_BELOW = 2_000
# In a longer series there are so many single cuts that no bump would be among the rivals.
_BUMPS_BELOW, _BUMP_LENGTHS = 200, np.array([1, 2, 3, 4, 5, 6, 8, 11, 16])
_TINY = 1e-9


class SeriesNeighbours:
    """The neighbourhood of one partition of a series whose levels are free.

    ``penalties`` are what the prior asks for the last cut made, and for the next. ``pool`` holds
    further places where a change may be.
    """

    def __init__(
        self,
        series: Series,
        bounds: np.ndarray,
        estimates: Estimates,
        penalties: np.ndarray,
        pool: np.ndarray,
    ) -> None:
        self._series, self._bounds, self._penalties, self._pool = series, bounds, penalties, pool
        self._sigma, self._slab = np.sqrt(estimates.noise_variances), float(estimates.slab_variance)
        if bounds[-1] < _EVERY_PLACE_BELOW:
            self._places = np.arange(bounds[-1] + 1)
        else:
            levels = estimates.levels / self._sigma
            running = series.running_counts, series.running_values
            self._places = merged(bounds, _telling_places(*running, bounds, levels, self._sigma))

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield the best segmentation, and then batches of moves."""
        places = merged(self._places, self._pool)
        counts, sums = self._totals(places[:-1], places[1:])
        firsts = best_changes(counts.mean(axis=1), sums, self._penalties[1], self._slab)
        yield labels_of(np.append(places[firsts], places[-1]))
        yield from self._neighbours.leaps()

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single moves."""
        return self._neighbours.steps()

    @cached_property
    def _neighbours(self) -> Neighbours:
        bounds, (of_last, of_next) = self._bounds, self._penalties
        piece = np.searchsorted(bounds, self._places, "right") - 1
        is_inside = bounds[piece] < self._places
        piece, places = piece[is_inside], self._places[is_inside]
        cuts = np.arange(len(bounds) - 2)
        present = self._worth(bounds[:-2], bounds[1:-1], bounds[2:])
        of_split = self._worth(bounds[piece], places, bounds[piece + 1]) - of_next
        kinds = [
            (piece, piece + 1, places, places, of_split),
            (cuts, cuts + 2, bounds[:-2], bounds[:-2], of_last - present),
        ]
        for first in (piece - 1, piece):
            has_cut = (first >= 0) & (first < len(cuts))
            cut, to = first[has_cut], places[has_cut]
            gains = self._worth(bounds[cut], to, bounds[cut + 2]) - present[cut]
            kinds.append((cut, cut + 2, to, to, gains))
        if bounds[-1] < _BUMPS_BELOW:
            ends = places[:, None] + _BUMP_LENGTHS
            split, length = np.nonzero(ends < bounds[piece + 1, None])
            own, start, stop = piece[split], places[split], ends[split, length]
            gains = of_split[split] + self._worth(start, stop, bounds[own + 1]) - of_next
            kinds.append((own, own + 1, start, stop, gains))
        first, last, *added, gains = map(np.concatenate, zip(*kinds, strict=True))
        return Neighbours(bounds, Moves(first, last, np.column_stack(added), gains))

    def _worth(self, start: np.ndarray, cut: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return the log evidence for a cut between two bounds, were nothing beyond them."""
        (left, left_sum), (right, right_sum) = self._totals(start, cut), self._totals(cut, stop)
        information = left * right / (left + right + _TINY)
        squares = information * (left_sum / (left + _TINY) - right_sum / (right + _TINY)) ** 2
        signal = information * self._slab
        if len(self._bounds) == 2:
            # The first jump sets v1 to suit itself, so allow at least the variance that it asks.
            signal = np.maximum(signal, squares.mean(axis=1, keepdims=True))
        return (squares * signal / (1 + signal) - np.log1p(signal)).sum(axis=1) / 2

    def _totals(self, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts, sums = self._series.totals(start, stop)
        return counts, sums / self._sigma


@kernel(error_model="numpy")
def _telling_places(
    counts: np.ndarray, sums: np.ndarray, bounds: np.ndarray, levels: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Return each piece's best place for a split, for its start, and for its end.

    ``counts`` and ``sums`` are running totals, and ``levels`` are in units of ``sigma``.
    """
    n_pieces, n_columns = levels.shape
    places, gains = np.empty(3 * n_pieces, np.int64), np.empty((3, len(counts)))
    for piece in range(n_pieces):
        start, stop = bounds[piece], bounds[piece + 1]
        for kind in range(3):
            for at in range(stop - start):
                gains[kind, at] = 0.0
        for column in range(n_columns):
            level, unit = levels[piece, column], 1 / sigma[column]
            to_left = levels[max(piece - 1, 0), column] - level
            to_right = levels[min(piece + 1, n_pieces - 1), column] - level
            first_count, first_sum = counts[start, column], sums[start, column]
            whole = counts[stop, column] - first_count
            mean = (sums[stop, column] - first_sum) * unit / (whole + _TINY)
            for at in range(stop - start):
                weight = counts[start + at, column] - first_count
                total = (sums[start + at, column] - first_sum) * unit
                gains[0, at] += (total - weight * mean) ** 2 / (weight * (whole - weight) + _TINY)
                gains[1, at] += to_left * (total - weight * (level + to_left / 2))
                gains[2, at] -= to_right * (total - weight * (level + to_right / 2))
        for kind in range(3):
            best, top = 0, -np.inf
            for at in range(1, stop - start):
                if gains[kind, at] > top:
                    best, top = at, gains[kind, at]
            places[3 * piece + kind] = start + best
    return places
