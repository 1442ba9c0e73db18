"""The neighbours of a monotone partition: add a cut, remove one, or shift one."""

from collections.abc import Iterator

import numpy as np

from ....models.compiled import kernel
from ...core.candidates import Candidate
from .jumps import contrast_precision, log_bayes_factor
from .problem import OrderedProblem

_NONE = -1
_MOST_STEPS = 400


class Neighbours:
    """The partitions near one, most promising first.

    Piece k runs from ``bounds[k]`` to ``bounds[k + 1]``. A move replaces the bounds between its
    ``first`` and its ``last`` by one at the node ``added``, or by none.
    """

    def __init__(self, problem: OrderedProblem, candidate: Candidate) -> None:
        levels, (noise,), slab = candidate.score.estimates
        self._bounds = np.concatenate([[0], np.cumsum(candidate.run_lengths)])
        series = problem.data.series
        counts, sums = series.running_counts[:, 0], series.running_values[:, 0]
        limits = np.concatenate([[-np.inf], levels, [np.inf]])
        # The log prior odds of the last cut made, and of the next.
        odds = np.pad(np.diff(problem.log_priors), 1)[len(levels) - 1 : len(levels) + 1]
        sigma = np.sqrt(noise)
        moves, gains = _forecast(counts, sums / sigma, self._bounds, limits / sigma, slab, odds)
        n_kept = min(max((gains > 0).sum(), _MOST_STEPS), len(gains))
        kept = np.flatnonzero(gains >= np.partition(gains, -n_kept)[-n_kept])
        order = kept[np.argsort(-gains[kept].round(9), kind="stable")]
        self._moves, self._n_promising = moves[order], int((gains > 0).sum())

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield all promising moves on separate pieces, then the better half, and so on."""
        batch = _separate(self._moves[: self._n_promising], len(self._bounds))
        while len(batch) > 1:
            yield self._applied(batch)
            batch = batch[: len(batch) // 2]

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single moves."""
        return (self._applied(move[None]) for move in self._moves)

    def _applied(self, moves: np.ndarray) -> np.ndarray:
        first, last, added = moves.T
        kept = np.delete(self._bounds, first[last - first == 2] + 1)
        bounds = np.sort(np.concatenate([kept, added[added != _NONE]]))
        return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


@kernel
def _forecast(
    counts: np.ndarray,
    sums: np.ndarray,
    bounds: np.ndarray,
    limits: np.ndarray,
    slab: float,
    odds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """List every move as (first, last, added), with its gain if the other levels stay."""
    moves, gains, n_moves = np.empty((3 * len(counts), 3), np.int32), np.empty(3 * len(counts)), 0
    for first in range(len(bounds) - 1):
        for last in range(first + 1, min(first + 3, len(bounds))):
            ends, is_split = (bounds[first], bounds[last]), last == first + 1
            room, present = (limits[first], limits[last + 1]), bounds[first + 1]
            base = -odds[1] if is_split else _worth(counts, sums, ends, present, room, slab)
            for node in range(ends[0] + 1, ends[1]):
                is_removal = node == present
                worth = -odds[0] if is_removal else _worth(counts, sums, ends, node, room, slab)
                moves[n_moves, 0], moves[n_moves, 1] = first, last
                moves[n_moves, 2], gains[n_moves] = _NONE if is_removal else node, worth - base
                n_moves += 1
    return moves[:n_moves], gains[:n_moves]


@kernel(inline="always")
def _worth(
    counts: np.ndarray,
    sums: np.ndarray,
    ends: tuple[int, int],
    node: int,
    room: tuple[float, float],
    slab: float,
) -> float:
    """Return the log evidence for a cut before a node, with both levels to lie within ``room``."""
    left, right = counts[node] - counts[ends[0]], counts[ends[1]] - counts[node]
    if left == 0 or right == 0:
        return 0.0
    low, high = (sums[node] - sums[ends[0]]) / left, (sums[ends[1]] - sums[node]) / right
    misfit = left * max(room[0] - low, 0.0) ** 2 + right * max(high - room[1], 0.0) ** 2
    return log_bayes_factor(contrast_precision(left, right), high - low, slab) - misfit / 2


@kernel
def _separate(moves: np.ndarray, n_bounds: int) -> np.ndarray:
    """Go through the moves, and take each that changes no piece that one taken does."""
    is_changed, is_taken = np.zeros(n_bounds, np.bool_), np.zeros(len(moves), np.bool_)
    for move in range(len(moves)):
        first, last = moves[move, 0], moves[move, 1] - 1
        if not (is_changed[first] or is_changed[last]):
            is_changed[first] = is_changed[last] = is_taken[move] = True
    return moves[is_taken]
