"""Sums over all the ways to join consecutive blocks into pieces, and the best of them.

With independent levels this is exact (Fearnhead, 2006). With linked ones, the mixture of the levels
before a change is replaced by one normal. That is close to exact, since a jump is wider than what
is unknown of a level.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from .blocks import COUNT, FIRST_TIME, FLAT, PiecePrior, extend, integrate

# The most pieces that are followed at once. With it the work is at most linear in the blocks.
_MOST_FOLLOWED = 300
# A start is dropped when a new piece leads it by more than the new piece's parameters could cost,
# at about half the log of a million for each, and in a sum by what no probability would show.
_COST_OF_A_PARAMETER, _NEGLIGIBLE = 7.0, 12.0
# A piece this far behind the leader is too faint for any sum to show.
_FAINT = 30.0
# The places of a level's prior mean and precision, and of its posterior mean and variance.
CENTRE, TIE, MEAN, DOUBT = range(4)


class Trellis(NamedTuple):
    """For each block, the pieces that may end with it: their first blocks, and their chances.

    Those of block b lie from ``offsets[b]`` to ``offsets[b + 1]``, and their chances add up to 1.
    """

    starts: np.ndarray
    chances: np.ndarray
    offsets: np.ndarray


@kernel(error_model="numpy")
def forward(
    blocks: np.ndarray, prior: PiecePrior, log_odds: np.ndarray, reach: np.ndarray, adds_up: bool
) -> Trellis:
    """Sum over the partitions of ever more blocks or, unless it ``adds_up``, keep only the best.

    ``log_odds`` is the prior of a change before each block. A piece that starts there is followed
    for ``reach`` blocks, and further while it leads. Blocks that differ by whether they open a
    piece come twice: all as they open one, and then all as they continue one.
    """
    size, (n_channels, width), most = len(log_odds), blocks.shape[1:], _MOST_FOLLOWED
    live, levels = np.empty((most, n_channels, width)), np.empty((most, n_channels, DOUBT + 1))
    firsts, heights, shares = np.empty(most, np.int64), np.empty(most), np.empty(most)
    starts, chances = np.empty(8 * size + most, np.int64), np.empty(8 * size + most)
    offsets, entries = np.empty(size + 1, np.int64), np.empty(size + 1)
    coming, n_live = np.empty((n_channels, TIE + 1)), 0
    offsets[0], entries[0] = 0, 0.0
    for channel in range(n_channels):
        coming[channel, CENTRE] = 0.0
        coming[channel, TIE] = 1 / (FLAT if prior.is_linked else prior.slab)
    n_parameters = n_channels * (1 + prior.has_slope + prior.has_variances + prior.n_predictors)
    margin = _COST_OF_A_PARAMETER * n_parameters + _NEGLIGIBLE * adds_up
    for block in range(size):
        firsts[n_live], n_live = block, n_live + 1
        for piece in range(n_live):
            heights[piece] = entries[firsts[piece]]
        for channel in range(n_channels):
            levels[n_live - 1, channel, CENTRE] = coming[channel, CENTRE]
            levels[n_live - 1, channel, TIE] = coming[channel, TIE]
            for place in range(width):
                live[n_live - 1, channel, place] = 0.0
            live[n_live - 1, channel, FIRST_TIME] = blocks[block, channel, FIRST_TIME]
            scale = prior.scales[channel]
            for piece in range(n_live):
                row = block + len(blocks) - size if live[piece, channel, COUNT] else block
                extend(live, piece, channel, blocks, row, prior.n_predictors)
                centre, tie = levels[piece, channel, CENTRE], levels[piece, channel, TIE]
                own, (mean, doubt, _) = integrate(live, piece, channel, centre, tie, scale, prior)
                heights[piece] += own
                levels[piece, channel, MEAN], levels[piece, channel, DOUBT] = mean, doubt
        leader, top, lowest = 0, -np.inf, np.inf
        for piece in range(n_live):
            if heights[piece] > top:
                leader, top = piece, heights[piece]
            lowest = min(lowest, heights[piece])
        total, place = 0.0, offsets[block]
        if place + n_live > len(starts):
            starts, chances = np.concatenate((starts, starts)), np.concatenate((chances, chances))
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
            coming[channel, TIE] = 1 / (max(square / total - (mean / total) ** 2, 0.0) + prior.slab)
        odds = log_odds[min(block + 1, size - 1)]
        offsets[block + 1], entries[block + 1] = place, top + math.log(total) + odds
        floor = max(top + min(odds, 0.0) - margin, lowest if n_live == most else -np.inf)
        for piece in range(n_live - 1, -1, -1):
            first = firsts[piece]
            if piece != leader and not (heights[piece] > floor and block - first < reach[first]):
                n_live -= 1
                firsts[piece] = firsts[n_live]
                for channel in range(n_channels):
                    levels[piece, channel, CENTRE] = levels[n_live, channel, CENTRE]
                    levels[piece, channel, TIE] = levels[n_live, channel, TIE]
                    for place in range(width):
                        live[piece, channel, place] = live[n_live, channel, place]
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
def piece_counts(trellis: Trellis, uniforms: np.ndarray) -> np.ndarray:
    """Return the number of pieces that `trace_back` gives for each row of uniforms."""
    counts = np.empty(len(uniforms), np.int64)
    for row in range(len(uniforms)):
        counts[row] = len(trace_back(trellis, uniforms[row]))
    return counts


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
