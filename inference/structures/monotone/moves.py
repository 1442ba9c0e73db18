"""The neighbours of a monotone partition: add a cut, remove one, or shift one."""

import numpy as np

from ....models.compiled import kernel
from ...core.candidates import Candidate
from ..chain.moves import Moves, Neighbours
from .jumps import contrast_precision, log_bayes_factor
from .problem import OrderedProblem


def neighbours(problem: OrderedProblem, candidate: Candidate) -> Neighbours:
    """Forecast the gain of every move."""
    levels, (noise,), slab = candidate.score.estimates
    bounds, series = candidate.bounds, problem.data.series
    counts, sums = series.running_counts[:, 0], series.running_values[:, 0]
    limits = np.concatenate([[-np.inf], levels, [np.inf]])
    sigma, odds = np.sqrt(noise), -problem.cut_penalties(len(levels) - 1)
    moves, gains = _forecast(counts, sums / sigma, bounds, limits / sigma, slab, odds)
    return Neighbours(bounds, Moves(moves[:, 0], moves[:, 1], moves[:, 2:], gains))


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
                moves[n_moves, 2], gains[n_moves] = ends[0] if is_removal else node, worth - base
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
