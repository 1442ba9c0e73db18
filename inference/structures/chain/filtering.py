"""Sums over the partitions of a series, under the paper's model.

Each level is the last one plus a normal jump. A Kalman filter follows every likely start of the
present piece. Where a new piece starts, the mixture of their levels is replaced by one normal,
which is close to exact, since a jump is wider than what is unknown of a level.
"""

import math

import numpy as np

from ....models.compiled import kernel
from ....models.series.recursions import MOST_FOLLOWED, Trellis

_FLAT, _HOPELESS_NATS = 1e12, 25.0


@kernel(error_model="numpy")
def filter_levels(
    weights: np.ndarray, totals: np.ndarray, slab: float, log_odds: np.ndarray
) -> Trellis:
    """Take each block's weight and weighted sum, in units of the noise."""
    size, n_columns = weights.shape
    means, variances = np.zeros((MOST_FOLLOWED, n_columns)), np.zeros((MOST_FOLLOWED, n_columns))
    heights, firsts = np.zeros(MOST_FOLLOWED), np.zeros(MOST_FOLLOWED, np.int32)
    sums, offsets = np.zeros(size + 1), np.zeros(size + 1, np.int64)
    starts, scores = np.empty(size + MOST_FOLLOWED, np.int32), np.empty(size + MOST_FOLLOWED)
    centre, spread, n_live = np.zeros(n_columns), np.full(n_columns, _FLAT), 0
    origin = np.zeros(n_columns)
    for block in range(size):
        for column in range(n_columns):
            means[n_live, column] = centre[column]
            variances[n_live, column] = spread[column] + slab
        heights[n_live], firsts[n_live] = sums[block] + log_odds[block], block
        n_live, leader, weakest = n_live + 1, 0, 0
        for piece in range(n_live):
            for column in range(n_columns):
                weight = weights[block, column]
                if weight > 0:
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
        floor = top + min(log_odds[block], 0.0) - _HOPELESS_NATS
        n_before, n_live = n_live, 0
        for column in range(n_columns):
            origin[column], centre[column], spread[column] = means[leader, column], 0.0, 0.0
        for piece in range(n_before):
            if heights[piece] < floor or (n_before == MOST_FOLLOWED and piece == weakest):
                continue
            share = math.exp(heights[piece] - top)
            starts[place], scores[place] = firsts[piece], heights[piece]
            heights[n_live] = heights[piece]
            firsts[n_live] = firsts[piece]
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
