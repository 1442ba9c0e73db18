"""Sums over the partitions of a series, under the paper's model.

This is `recursion.forward` for linked levels alone, as a Kalman filter. It is three times as fast.
"""

import math

import numpy as np

from ....models.compiled import kernel
from .recursion import MOST_FOLLOWED, Trellis, doubled

_FLAT, _HOPELESS_NATS = 1e12, 25.0


@kernel(error_model="numpy")
def filter_levels(
    weights: np.ndarray, totals: np.ndarray, slab: float, log_odds: np.ndarray
) -> Trellis:
    """Take each block's weight and weighted sum, in units of the noise."""
    size, n_columns = weights.shape
    means, variances = np.empty((MOST_FOLLOWED, n_columns)), np.empty((MOST_FOLLOWED, n_columns))
    heights, firsts = np.empty(MOST_FOLLOWED), np.empty(MOST_FOLLOWED, np.int64)
    room = 8 * size + MOST_FOLLOWED
    starts, chances = np.empty(room, np.int64), np.empty(room)
    origin, centre, spread = np.empty(n_columns), np.empty(n_columns), np.empty(n_columns)
    for column in range(n_columns):
        centre[column], spread[column] = 0.0, _FLAT
    offsets, log_sum, n_live = np.empty(size + 1, np.int64), 0.0, 0
    offsets[0] = 0
    for block in range(size):
        for column in range(n_columns):
            means[n_live, column] = centre[column]
            variances[n_live, column] = spread[column] + slab
        heights[n_live], firsts[n_live] = log_sum + log_odds[block], block
        n_live, leader, weakest = n_live + 1, 0, 0
        for column in range(n_columns):
            weight = weights[block, column]
            if weight > 0:
                mean = totals[block, column] / weight
                for piece in range(n_live):
                    shrink = 1 / (1 + weight * variances[piece, column])
                    error = mean - means[piece, column]
                    heights[piece] += (math.log(shrink) - weight * error * error * shrink) / 2
                    means[piece, column] += error * (1 - shrink)
                    variances[piece, column] *= shrink
        for piece in range(n_live):
            leader = piece if heights[piece] > heights[leader] else leader
            weakest = piece if heights[piece] < heights[weakest] else weakest
        top, total, place = heights[leader], 0.0, offsets[block]
        if place + n_live > len(starts):
            starts, chances = doubled(starts, chances)
        floor = top + min(log_odds[block], 0.0) - _HOPELESS_NATS
        n_before, n_live = n_live, 0
        for column in range(n_columns):
            origin[column], centre[column], spread[column] = means[leader, column], 0.0, 0.0
        for piece in range(n_before):
            if heights[piece] < floor or (n_before == MOST_FOLLOWED and piece == weakest):
                continue
            share = math.exp(heights[piece] - top)
            starts[place], chances[place] = firsts[piece], share
            heights[n_live] = heights[piece]
            firsts[n_live] = firsts[piece]
            for column in range(n_columns):
                apart = means[piece, column] - origin[column]
                centre[column] += share * apart
                spread[column] += share * (apart * apart + variances[piece, column])
                means[n_live, column] = means[piece, column]
                variances[n_live, column] = variances[piece, column]
            place, n_live, total = place + 1, n_live + 1, total + share
        for column in range(n_columns):
            apart = centre[column] / total
            spread[column] = max(spread[column] / total - apart * apart, 0.0)
            centre[column] = origin[column] + apart
        for each in range(offsets[block], place):
            chances[each] /= total
        offsets[block + 1], log_sum = place, top + math.log(total)
    return Trellis(starts, chances, offsets)
