"""Forecast what moves would add to the score of a series. They only rank: the score decides."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....models.compiled import kernel
from ....models.series.lines import labels_of, merged
from ...core.variances import Estimates
from .running import Series

# A longer series has only its most telling places ranked, which saves time alone.
_EVERY_PLACE_BELOW = 2_000
# In a longer series there are so many single cuts that no bump would be among the rivals.
_BUMPS_BELOW, _BUMP_LENGTHS = 200, np.array([1, 2, 3, 4, 5, 6, 8, 11, 16])
# No search tries more single steps.
_MOST_STEPS = 400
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
        """Yield the best segmentation, all promising moves on separate pieces, half of those..."""
        places, series = merged(self._places, self._pool), self._series
        counts, sums = (
            series.running_counts[places].mean(axis=1),
            series.running_values[places] / self._sigma,
        )
        yield labels_of(places[_best_bounds(counts, sums, self._penalties[1], self._slab)])
        firsts, lasts, _, gains = self._moves
        batch: list[int] = []
        changed: set[int] = set()
        for move, (first, last) in enumerate(np.column_stack([firsts, lasts])[gains > 0].tolist()):
            if first not in changed and last - 1 not in changed:
                changed |= {first, last - 1}
                batch.append(move)
        while len(batch) > 1:
            yield self._applied(batch)
            batch = batch[: len(batch) // 2]

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single moves: add, remove or shift a cut, or set a bump apart."""
        return (self._applied([move]) for move in range(len(self._moves[0])))

    def _applied(self, batch: list[int]) -> np.ndarray:
        first, last, added = (each[batch] for each in self._moves[:3])
        is_kept = np.ones(len(self._bounds), bool)
        is_kept[first + 1] = last - first == 1
        return labels_of(merged(self._bounds[is_kept], added.ravel()))

    @cached_property
    def _moves(self) -> tuple[np.ndarray, ...]:
        """The best first: each puts two places between a first and a last bound, for a gain.

        Piece k runs from bound k to bound k + 1. To add a bound that stays anyway is to add none.
        """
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
        n_kept = min(max(int((gains > 0).sum()), _MOST_STEPS), len(gains))
        kept = np.flatnonzero(gains >= np.partition(gains, -n_kept)[-n_kept])
        order = kept[np.argsort(-gains[kept].round(9), kind="stable")]
        return first[order], last[order], np.column_stack(added)[order], gains[order]

    def _worth(self, start: np.ndarray, cut: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return the log evidence for a cut between two bounds, were nothing beyond them."""
        (left, left_sum), (right, right_sum) = map(self._series.totals, (start, cut), (cut, stop))
        information = left * right / (left + right + _TINY)
        jumps = (left_sum / (left + _TINY) - right_sum / (right + _TINY)) / self._sigma
        squares, signal = information * jumps**2, information * self._slab
        if len(self._bounds) == 2:
            # The first jump sets v1 to suit itself, so allow at least the variance that it asks.
            signal = np.maximum(signal, squares.mean(axis=1, keepdims=True))
        return (squares * signal / (1 + signal) - np.log1p(signal)).sum(axis=1) / 2


@kernel(error_model="numpy")
def _best_bounds(counts: np.ndarray, sums: np.ndarray, penalty: float, slab: float) -> np.ndarray:
    """Choose among places by PELT, given the running totals there, in units of the noise.

    A piece gains what its mean explains, and pays the ``penalty`` and the Occam factor that it
    would have without neighbours.
    """
    size, n_columns = sums.shape
    best, best_start = np.zeros(size), np.zeros(size, np.int64)
    starts, scores, n_alive = np.zeros(size, np.int64), np.empty(size), 1
    for stop in range(1, size):
        best[stop] = -np.inf
        for place in range(n_alive):
            start, squares = starts[place], 0.0
            weight = counts[stop] - counts[start] + 1e-12
            for column in range(n_columns):
                squares += (sums[stop, column] - sums[start, column]) ** 2
            scores[place] = best[start] + squares / weight / 2
            if scores[place] - penalty > best[stop]:
                score = scores[place] - penalty - n_columns * np.log1p(slab * weight) / 2
                if score > best[stop]:
                    best[stop], best_start[stop] = score, start
        # A start that is behind even before it pays can never catch up.
        n_before, n_alive = n_alive, 0
        for place in range(n_before):
            if scores[place] > best[stop]:
                starts[n_alive], n_alive = starts[place], n_alive + 1
        starts[n_alive], n_alive = stop, n_alive + 1
    count, starts[-1] = size - 1, size - 1
    while starts[count] > 0:
        starts[count - 1], count = best_start[starts[count]], count - 1
    return starts[count:]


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
