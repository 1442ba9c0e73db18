"""Markov moves over a rising step function, for given σ and v1. Each takes linear time.

The order leaves no closed form for a partition's evidence, so the chain keeps the levels, and
each move integrates out only those that it changes. Everything is in units of σ. ``levels`` has a
value for each node, and ``cut`` tells where they jump. ``odds[k]`` is the log prior odds of one
more cut beside k others.
"""

import math

import numpy as np
from numba import njit

from ...kernels.choices import accepts, choose
from .jumps import contrast_precision, draw_jump, joined, log_bayes_factor


@njit(cache=True)
def redraw_jumps(
    counts: np.ndarray,
    means: np.ndarray,
    levels: np.ndarray,
    cut: np.ndarray,
    slab: float,
    odds: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each jump, or its absence, given the other jumps. The overall level is integrated out.

    Both sides move as wholes, so no order can break, however poor the present fit.
    """
    total, residual = counts.sum(), np.sum(counts * (means - levels))
    n_cuts, left, left_residual, previous = cut.sum(), 0.0, 0.0, levels[0]
    for edge in range(len(cut)):
        left += counts[edge]
        left_residual += counts[edge] * (means[edge] - levels[edge])
        right, old = total - left, levels[edge + 1] - previous
        precision = contrast_precision(left, right)
        gap = old + (residual - left_residual) / right - left_residual / left if precision else 0.0
        n_cuts -= cut[edge]
        log_odds = odds[n_cuts] + log_bayes_factor(precision, gap, slab)
        cut[edge] = rng.random() * (1 + math.exp(min(-log_odds, 700.0))) < 1
        n_cuts += cut[edge]
        new = draw_jump(precision, gap, slab, rng) if cut[edge] else 0.0
        residual -= right * (new - old)
        previous, levels[edge + 1] = levels[edge + 1], levels[edge] + new
    levels += residual / total + rng.standard_normal() / math.sqrt(total)


@njit(cache=True)
def split_and_merge(
    counts: np.ndarray,
    means: np.ndarray,
    levels: np.ndarray,
    cut: np.ndarray,
    slab: float,
    odds: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """At each edge, propose to add or remove the cut, with new levels for the pieces at it.

    The levels are proposed from their conditional without the order to the pieces beyond. So the
    ratio is a closed form, and a proposal that breaks that order is refused.
    """
    size, n_cuts, start, stop = len(levels), cut.sum(), 0, 0
    left = left_sum = right = right_sum = 0.0
    for edge in range(len(cut)):
        left, left_sum = left + counts[edge], left_sum + counts[edge] * means[edge]
        if edge + 1 >= stop:
            stop = _end_of_piece(cut, edge + 1)
            right, right_sum = _totals(counts, means, edge + 1, stop)
        else:
            right, right_sum = right - counts[edge], right_sum - counts[edge] * means[edge]
        floor = levels[start - 1] if start > 0 else -np.inf
        ceiling = levels[stop] if stop < size else np.inf
        lower, lower_mean = _pulled(left, left_sum / max(left, 1.0), floor, slab)
        upper, upper_mean = _pulled(right, right_sum / max(right, 1.0), ceiling, slab)
        precision, gap = contrast_precision(lower, upper), upper_mean - lower_mean
        log_odds = odds[n_cuts - cut[edge]] + log_bayes_factor(precision, gap, slab)
        if accepts(-log_odds if cut[edge] else log_odds, rng):
            jump = 0.0 if cut[edge] else draw_jump(precision, gap, slab, rng)
            both, level = joined(lower, lower_mean, upper, upper_mean - jump)
            level += rng.standard_normal() / math.sqrt(both)
            if floor < level and level + jump < ceiling:
                levels[start : edge + 1], levels[edge + 1 : stop] = level, level + jump
                n_cuts += -1 if cut[edge] else 1
                cut[edge] = not cut[edge]
        if cut[edge]:
            start, left, left_sum = edge + 1, 0.0, 0.0


@njit(cache=True)
def shift_cuts(
    counts: np.ndarray,
    means: np.ndarray,
    levels: np.ndarray,
    cut: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each cut's place between its neighbours, given the levels."""
    start, middle, weights = 0, _end_of_piece(cut, 0), np.empty(len(cut))
    while middle < len(levels):
        stop, low, high = _end_of_piece(cut, middle), levels[start], levels[middle]
        log_weight = 0.0
        for edge in range(start, stop - 1):
            log_weight += counts[edge] * (high - low) * ((low + high) / 2 - means[edge])
            weights[edge] = log_weight
        chosen = start + choose(rng, weights[start : stop - 1])
        cut[middle - 1] = False
        cut[chosen] = True
        levels[start : chosen + 1], levels[chosen + 1 : stop] = low, high
        start, middle = chosen + 1, stop


@njit(cache=True)
def redraw_levels(
    counts: np.ndarray,
    means: np.ndarray,
    levels: np.ndarray,
    cut: np.ndarray,
    slab: float,
    rng: np.random.Generator,
) -> None:
    """Propose each level from its conditional without the order, and refuse one that breaks it."""
    start, size = 0, len(levels)
    while start < size:
        stop = _end_of_piece(cut, start)
        count, total = _totals(counts, means, start, stop)
        floor = levels[start - 1] if start > 0 else -np.inf
        ceiling = levels[stop] if stop < size else np.inf
        precision, level = _pulled(count, total / max(count, 1.0), floor, slab)
        precision, level = _pulled(precision, level, ceiling, slab)
        level += rng.standard_normal() / math.sqrt(precision)
        if floor < level < ceiling:
            levels[start:stop] = level
        start = stop


@njit(cache=True)
def _pulled(precision: float, mean: float, neighbour: float, slab: float) -> tuple[float, float]:
    """Add what a neighbouring level says of this one. At an end of the chain there is none."""
    if math.isinf(neighbour):
        return precision, mean
    return joined(precision, mean, 1 / slab, neighbour)


@njit(cache=True, inline="always")
def _end_of_piece(cut: np.ndarray, node: int) -> int:
    while node < len(cut) and not cut[node]:
        node += 1
    return node + 1


@njit(cache=True, inline="always")
def _totals(counts: np.ndarray, means: np.ndarray, start: int, stop: int) -> tuple[float, float]:
    count = total = 0.0
    for node in range(start, stop):
        count, total = count + counts[node], total + counts[node] * means[node]
    return count, total
