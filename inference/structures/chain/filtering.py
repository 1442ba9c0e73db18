"""The probability of each change of a long series, under the paper's model.

Each level is the last one plus a normal jump. A Kalman filter follows every likely start of the
present piece. Where a new piece starts, the mixture of their levels is replaced by one normal,
which is close to exact, since a jump is wider than what is unknown of a level.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.series.recursions import MOST_FOLLOWED, Trellis
from .sums import refined_sums

_FLAT, _HOPELESS_NATS = 1e12, 25.0
_MOST_DRAWS, _FEWEST_DRAWS, _DRAWN_CHANGES = 400, 20, 50_000


class Survey(NamedTuple):
    """The probability of each change, a sample of the number of pieces, and the mean levels."""

    inclusion: np.ndarray
    sizes: list[int]
    levels: np.ndarray


def survey_changes(
    values: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    levels: np.ndarray,
    slab: float,
    counts: tuple[float, float],
) -> Survey:
    """Sum over the partitions, given the best one. Values and levels are in units of the noise.

    ``counts`` are the paper's A and B.
    """
    totals, size = weights * values, len(labels)

    def summer(pool: np.ndarray, log_odds: np.ndarray) -> Trellis:
        blocks = (np.add.reduceat(each, pool[:-1]) for each in (weights, totals))
        return _filter(*blocks, slab, log_odds)

    def log_odds(n_changes: float) -> float:
        return math.log((counts[1] + n_changes) / (counts[0] + size - 1 - n_changes))

    bounds = np.searchsorted(labels, np.arange(len(levels) + 1))
    sums = refined_sums(summer, bounds, log_odds)
    n_draws = np.clip(_DRAWN_CHANGES // len(levels), _FEWEST_DRAWS, _MOST_DRAWS)
    rng = np.random.default_rng(0)
    draws = [sums.draw(rng) for _ in range(n_draws)]
    edges = np.unique(np.concatenate(draws))
    blocks = [np.add.reduceat(each, edges[:-1]) for each in (weights, totals)]
    mean = np.zeros(blocks[0].shape)
    for drawn in draws:
        places = np.searchsorted(edges, drawn)
        weight, total = (np.add.reduceat(each, places[:-1]) for each in blocks)
        # The two jumps at a piece's ends hold it near its surroundings.
        pieces = (total + 2 / slab * levels[labels[drawn[:-1]]]) / (weight + 2 / slab)
        mean += pieces.repeat(np.diff(places), axis=0) / n_draws
    sizes = [len(drawn) - 1 for drawn in draws]
    return Survey(sums.probabilities(), sizes, mean.repeat(np.diff(edges), axis=0))


@kernel(error_model="numpy")
def _filter(weights: np.ndarray, totals: np.ndarray, slab: float, log_odds: np.ndarray) -> Trellis:
    size, n_columns = weights.shape
    means, variances = np.zeros((MOST_FOLLOWED, n_columns)), np.zeros((MOST_FOLLOWED, n_columns))
    heights, firsts = np.zeros(MOST_FOLLOWED), np.zeros(MOST_FOLLOWED, np.int32)
    sums, offsets = np.zeros(size + 1), np.zeros(size + 1, np.int64)
    starts, scores = np.empty(size + MOST_FOLLOWED, np.int32), np.empty(size + MOST_FOLLOWED)
    centre, spread, n_live = np.zeros(n_columns), np.full(n_columns, _FLAT), 0
    for block in range(size):
        for column in range(n_columns):
            means[n_live, column] = centre[column]
            variances[n_live, column] = spread[column] + slab
        heights[n_live], firsts[n_live] = sums[block] + log_odds[block], block
        n_live, leader, weakest = n_live + 1, 0, 0
        for piece in range(n_live):
            for column in range(n_columns):
                if weight := weights[block, column]:
                    widening = 1 + weight * variances[piece, column]
                    error = totals[block, column] / weight - means[piece, column]
                    heights[piece] -= (math.log(widening) + weight * error**2 / widening) / 2
                    means[piece, column] += error * (1 - 1 / widening)
                    variances[piece, column] /= widening
            leader = piece if heights[piece] > heights[leader] else leader
            weakest = piece if heights[piece] < heights[weakest] else weakest
        top, total, place = heights[leader], 0.0, offsets[block]
        if place + n_live > len(starts):
            starts, scores = np.concatenate((starts, starts)), np.concatenate((scores, scores))
        floor, n_before, n_live = top + min(log_odds[block], 0.0) - _HOPELESS_NATS, n_live, 0
        origin, centre[:], spread[:] = means[leader].copy(), 0.0, 0.0
        for piece in range(n_before):
            if heights[piece] < floor or (n_before == MOST_FOLLOWED and piece == weakest):
                continue
            share = math.exp(heights[piece] - top)
            starts[place], scores[place] = firsts[piece], heights[piece]
            heights[n_live], firsts[n_live] = heights[piece], firsts[piece]
            for column in range(n_columns):
                apart = means[piece, column] - origin[column]
                centre[column] += share * apart
                spread[column] += share * (apart**2 + variances[piece, column])
                means[n_live, column] = means[piece, column]
                variances[n_live, column] = variances[piece, column]
            place, n_live, total = place + 1, n_live + 1, total + share
        for column in range(n_columns):
            spread[column] = max(spread[column] / total - (centre[column] / total) ** 2, 0.0)
            centre[column] = origin[column] + centre[column] / total
        offsets[block + 1], sums[block + 1] = place, top + math.log(total)
    return Trellis(starts, scores, offsets, sums)
