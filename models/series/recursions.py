"""Sums over all the ways to join consecutive blocks into pieces, and the best of them."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from .pieces import Blocks, PiecePrior, extend, log_evidence

#: The most pieces that are followed at once. With it the work is at most linear in the blocks.
MOST_FOLLOWED = 300
# A start is dropped when a new piece leads it by more than the new piece's parameters could cost.
_HOPELESS, _HOPELESS_FOR_A_CHANNEL = 20.0, 15.0


class Trellis(NamedTuple):
    """For each block, the pieces that may end with it: their first blocks, and their log weights.

    Those of block b lie from ``offsets[b]`` to ``offsets[b + 1]``. ``totals[b + 1]`` is the log of
    their sum, or else their greatest.
    """

    starts: np.ndarray
    scores: np.ndarray
    offsets: np.ndarray
    totals: np.ndarray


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
    live, firsts = np.zeros((MOST_FOLLOWED, n_channels, width)), np.zeros(MOST_FOLLOWED, np.int32)
    heights, totals, offsets = (
        np.empty(MOST_FOLLOWED),
        np.zeros(size + 1),
        np.zeros(size + 1, np.int64),
    )
    starts, scores = np.empty(size + MOST_FOLLOWED, np.int32), np.empty(size + MOST_FOLLOWED)
    margin, n_live = _HOPELESS + _HOPELESS_FOR_A_CHANNEL * n_channels, 0
    for block in range(size):
        live[n_live], firsts[n_live] = 0.0, block
        n_live, leader, weakest = n_live + 1, 0, 0
        for piece in range(n_live):
            first = firsts[piece]
            extend(live, piece, opening, continuing, block, first_times[block] - first_times[first])
            height = log_evidence(live, piece, last_times[block] - first_times[first], prior)
            heights[piece] = height + (totals[first] + log_odds[first] if first else 0.0)
            leader = piece if heights[piece] > heights[leader] else leader
            weakest = piece if heights[piece] < heights[weakest] else weakest
        top, total, place = heights[leader], 0.0, offsets[block]
        if place + n_live > len(starts):
            starts, scores = np.concatenate((starts, starts)), np.concatenate((scores, scores))
        for piece in range(n_live):
            if piece == leader or (adds_up and heights[piece] > top - 30):
                starts[place], scores[place] = firsts[piece], heights[piece]
                place, total = place + 1, total + math.exp(heights[piece] - top)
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
                        for moment in range(width):
                            live[n_live, channel, moment] = live[piece, channel, moment]
                n_live += 1
    return Trellis(starts, scores, offsets, totals)


@kernel
def trace_back(trellis: Trellis, uniforms: np.ndarray) -> np.ndarray:
    """Return the first block of each piece, drawn with a uniform for each block."""
    firsts = [len(trellis.totals) - 1]
    while firsts[-1] > 0:
        stop = firsts[-1]
        place, left = trellis.offsets[stop - 1], uniforms[stop - 1]
        while place < trellis.offsets[stop] - 1:
            left -= math.exp(trellis.scores[place] - trellis.totals[stop])
            if left < 0:
                break
            place += 1
        firsts.append(trellis.starts[place])
    return np.array(firsts[:0:-1])


@kernel
def start_probabilities(trellis: Trellis) -> np.ndarray:
    """Return the probability that each block starts a piece."""
    chances = np.zeros(len(trellis.totals))
    chances[-1] = 1.0
    for stop in range(len(chances) - 1, 0, -1):
        for place in range(trellis.offsets[stop - 1], trellis.offsets[stop]):
            share = math.exp(trellis.scores[place] - trellis.totals[stop])
            chances[trellis.starts[place]] += chances[stop] * share
    return chances[:-1]
