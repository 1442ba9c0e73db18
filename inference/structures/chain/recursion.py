"""Sums over all the ways to join consecutive blocks into pieces, and the best of them.

With independent levels this is exact (Fearnhead, 2006). With linked ones, the mixture of the levels
before a change is replaced by one normal. That is close to exact, since a jump is wider than what
is unknown of a level.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from .blocks import CENTRE, DOUBT, FLAT, MEAN, WIDTH, Blocks, PiecePrior, extend, log_evidence

# The most pieces that are followed at once. With it the work is at most linear in the blocks.
MOST_FOLLOWED = 300
# A start is dropped when a new piece leads it by more than the new piece's parameters could cost.
_HOPELESS, _HOPELESS_FOR_A_PARAMETER = 18.0, 7.0
# A piece this far behind the leader is too faint for any sum to show.
_FAINT = 30.0


class Trellis(NamedTuple):
    """For each block, the pieces that may end with it: their first blocks, and their chances.

    Those of block b lie from ``offsets[b]`` to ``offsets[b + 1]``, and their chances add up to 1.
    """

    starts: np.ndarray
    chances: np.ndarray
    offsets: np.ndarray


@kernel
def doubled(starts: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make room in a growing trellis."""
    more_starts, more_chances = np.empty(2 * len(starts), np.int64), np.empty(2 * len(starts))
    for place in range(len(starts)):
        more_starts[place], more_chances[place] = starts[place], chances[place]
    return more_starts, more_chances


@kernel(error_model="numpy")
def forward(
    blocks: Blocks, prior: PiecePrior, log_odds: np.ndarray, reach: np.ndarray, adds_up: bool
) -> Trellis:
    """Sum over the partitions of ever more blocks or, unless it ``adds_up``, keep only the best.

    ``log_odds`` is the prior of a change before each block. A piece that starts there is followed
    for ``reach`` blocks, and further while it leads.
    """
    opening, continuing, first_times, last_times = blocks
    size, n_channels, width = opening.shape
    live, firsts = np.empty((MOST_FOLLOWED, n_channels, width)), np.empty(MOST_FOLLOWED, np.int64)
    heights, shares, totals = np.empty(MOST_FOLLOWED), np.empty(MOST_FOLLOWED), np.empty(size + 1)
    levels, coming = np.empty((MOST_FOLLOWED, n_channels, DOUBT + 1)), np.empty((n_channels, 2))
    for channel in range(n_channels):
        coming[channel, CENTRE], coming[channel, WIDTH] = (
            0.0,
            FLAT if prior.is_linked else prior.slab,
        )
    starts, chances = np.empty(size + MOST_FOLLOWED, np.int64), np.empty(size + MOST_FOLLOWED)
    offsets = np.empty(size + 1, np.int64)
    offsets[0] = 0
    n_parameters = n_channels * (1 + prior.has_slope + prior.has_variances)
    margin, n_live = _HOPELESS + _HOPELESS_FOR_A_PARAMETER * n_parameters, 0
    for block in range(size):
        firsts[n_live] = block
        for channel in range(n_channels):
            levels[n_live, channel, CENTRE] = coming[channel, CENTRE]
            levels[n_live, channel, WIDTH] = coming[channel, WIDTH]
            for moment in range(width):
                live[n_live, channel, moment] = 0.0
        n_live, leader, weakest = n_live + 1, 0, 0
        for piece in range(n_live):
            first = firsts[piece]
            extend(live, piece, opening, continuing, block, first_times[block] - first_times[first])
            height = log_evidence(
                live, levels, piece, last_times[block] - first_times[first], prior
            )
            heights[piece] = height + (totals[first] + log_odds[first] if first else 0.0)
            leader = piece if heights[piece] > heights[leader] else leader
            weakest = piece if heights[piece] < heights[weakest] else weakest
        top, total, place = heights[leader], 0.0, offsets[block]
        if place + n_live > len(starts):
            starts, chances = doubled(starts, chances)
        for piece in range(n_live):
            is_summed = piece == leader or (adds_up and heights[piece] > top - _FAINT)
            shares[piece] = math.exp(heights[piece] - top) if is_summed else 0.0
            total += shares[piece]
        for piece in range(n_live):
            if shares[piece]:
                starts[place], chances[place] = firsts[piece], shares[piece] / total
                place += 1
        for channel in range(n_channels * prior.is_linked):
            origin, mean, square = levels[leader, channel, MEAN], 0.0, 0.0
            for piece in range(n_live):
                apart = levels[piece, channel, MEAN] - origin
                mean += shares[piece] * apart
                square += shares[piece] * (apart * apart + levels[piece, channel, DOUBT])
            coming[channel, CENTRE] = origin + mean / total
            coming[channel, WIDTH] = max(square / total - (mean / total) ** 2, 0.0) + prior.slab
        offsets[block + 1], totals[block + 1] = place, top + math.log(total)
        floor = top + min(log_odds[min(block + 1, size - 1)], 0.0) - margin
        n_before, n_live = n_live, 0
        for piece in range(n_before):
            first = firsts[piece]
            stays = piece == leader or (heights[piece] > floor and block - first < reach[first])
            if stays and (n_before < MOST_FOLLOWED or piece != weakest):
                if piece > n_live:
                    firsts[n_live] = first
                    for channel in range(n_channels):
                        levels[n_live, channel, CENTRE] = levels[piece, channel, CENTRE]
                        levels[n_live, channel, WIDTH] = levels[piece, channel, WIDTH]
                        for moment in range(width):
                            live[n_live, channel, moment] = live[piece, channel, moment]
                n_live += 1
    return Trellis(starts, chances, offsets)


@kernel
def trace_back(trellis: Trellis, uniforms: np.ndarray) -> np.ndarray:
    """Return the first block of each piece, drawn with a uniform for each block."""
    starts, chances, offsets = trellis
    stop = len(offsets) - 1
    firsts, count = np.empty(stop, np.int64), stop
    while stop > 0:
        place, left = offsets[stop - 1], uniforms[stop - 1]
        while place < offsets[stop] - 1 and left >= chances[place]:
            place, left = place + 1, left - chances[place]
        count, stop = count - 1, starts[place]
        firsts[count] = stop
    return firsts[count:]


@kernel
def log_chance(trellis: Trellis, firsts: np.ndarray) -> float:
    """Return the log probability that `trace_back` gives these first blocks."""
    starts, chances, offsets = trellis
    stop, total = len(offsets) - 1, 0.0
    for piece in range(len(firsts) - 1, -1, -1):
        own = -_FAINT
        for place in range(offsets[max(stop - 1, 0)], offsets[stop]):
            if starts[place] == firsts[piece]:
                own = math.log(chances[place])
        stop, total = firsts[piece], total + own
    return total


@kernel
def start_probabilities(trellis: Trellis) -> np.ndarray:
    """Return the probability that each block starts a piece."""
    starts, chances, offsets = trellis
    probabilities = np.zeros(len(offsets))
    probabilities[-1] = 1.0
    for stop in range(len(offsets) - 1, 0, -1):
        for place in range(offsets[stop - 1], offsets[stop]):
            probabilities[starts[place]] += probabilities[stop] * chances[place]
    return probabilities[:-1]
