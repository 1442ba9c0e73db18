"""Sample the changes of a series: add, remove and shift, in time linear in its length.

Pieces are a linked list. ``after[start]`` is where the next piece starts, and ``levels[start]`` is
the piece's level. A move integrates out the levels that it touches, given the two beside them.
"""

import math
from typing import Any

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.solvers import solve_on_chain
from ...core.variances import Hyperpriors, Variances, draw_variances
from ...kernels.choices import choose
from ...kernels.piece_sums import squares_about
from .running import Series

# The variance that stands for a flat prior. It cancels from every ratio.
_FLAT = 1e30
# Spread evenly on a log scale.
_BUMP_LENGTHS = (64 ** ((np.arange(512) + 0.5) / 512)).astype(np.int64)
# As a plain literal it would have numba compile its takers twice.
NO_PIECE: Any = np.int64(-1)


@kernel
def sweep_chain(
    rng: np.random.Generator,
    series: Series,
    priors: Hyperpriors,
    labels: np.ndarray,
    variances: Variances,
    n_sweeps: int,
) -> tuple[np.ndarray, np.ndarray, Variances]:
    """Return new labels, the pieces' levels and the variances."""
    size, n_columns = series.values.shape
    cut, levels = np.empty(size - 1, np.bool_), np.empty((size, n_columns))
    for edge in range(size - 1):
        cut[edge] = labels[edge] != labels[edge + 1]
    after, labels, jumps = linked(cut), np.empty(size, np.int64), np.empty(n_columns)
    bounds = bounds_of(after)
    for _ in range(n_sweeps):
        draw_levels(rng, series, bounds, NO_PIECE, levels, variances)
        add_and_remove(rng, series, after, levels, variances)
        bounds = bounds_of(after)
        shift(rng, series, bounds, after, levels, variances.noise)
        count = len(bounds) - 2
        piece_levels = np.empty((count + 1, n_columns))
        for piece in range(count + 1):
            for point in range(bounds[piece], bounds[piece + 1]):
                labels[point] = piece
            for column in range(n_columns):
                piece_levels[piece, column] = levels[bounds[piece], column]
                jump = piece_levels[piece, column] - piece_levels[max(piece - 1, 0), column]
                jumps[column] = jumps[column] + jump * jump if piece else 0.0
        squares = squares_about(series.values, series.present, labels, piece_levels)
        variances = draw_variances(rng, priors, variances.slab, squares, jumps, count, 1.0 * count)
    return labels, piece_levels, variances


@kernel
def linked(cut: np.ndarray) -> np.ndarray:
    """Link the pieces between the cut edges."""
    after, start = np.empty(len(cut) + 1, np.int64), 0
    for point in range(1, len(after) + 1):
        if point == len(after) or cut[point - 1]:
            after[start], start = point, point
    return after


@kernel
def bounds_of(after: np.ndarray) -> np.ndarray:
    """Return where each piece starts, and where the last one ends."""
    bounds, count = np.empty(len(after) + 1, np.int64), 0
    bounds[0] = 0
    while bounds[count] < len(after):
        bounds[count + 1], count = after[bounds[count]], count + 1
    return bounds[: count + 1]


@kernel(error_model="numpy")
def add_and_remove(
    rng: np.random.Generator,
    series: Series,
    after: np.ndarray,
    levels: np.ndarray,
    variances: Variances,
) -> None:
    """At each point, try to toggle one change, and then the two ends of a short bump.

    A bump is worth both its ends or neither, so single changes would seldom make or unmake it.
    """
    size, totals, counts = len(after), series.running_values, series.running_counts
    noise, slab, cut_penalty = variances
    # A jump that must rise has twice the density of one that may fall.
    cut_penalty -= series.must_rise * math.log(2.0)
    previous, start, bounds = NO_PIECE, NO_PIECE + 1, np.empty(4, np.int64)
    means, outer = np.empty(len(noise)), np.nan
    for point in range(1, size):
        for is_bump in range(1 if series.must_rise else 2):
            length = _BUMP_LENGTHS[int(len(_BUMP_LENGTHS) * rng.random())] if is_bump else 0
            last, stop = point + length, after[start]
            is_cut = stop == point and last < size and (length == 0 or after[point] == last)
            if not (is_cut or stop > last):
                continue
            gain, allowance = -cut_penalty * (1 + is_bump), rng.standard_exponential()
            if is_cut:
                stop = after[last]
            else:
                # Cuts explain at most the squares between the parts and those of the outer jumps,
                # and only widen the prior. Nearly all fail even by that bound, which is cheap.
                if math.isnan(outer):
                    outer = _outer_squares(series, previous, start, stop, levels, variances, means)
                most = outer
                for column in range(len(noise)):
                    squares = 0.0
                    for first, end in ((start, point), (point, last), (last, stop)):
                        weight = counts[end, column] - counts[first, column]
                        excess = (
                            totals[end, column] - totals[first, column] - weight * means[column]
                        )
                        squares += excess * excess / weight if weight > 0 else 0.0
                    most += squares / noise[column]
                if gain + most / 2 <= -allowance:
                    continue
            for column in range(len(noise)):
                beside = (
                    levels[previous, column] if previous >= 0 else np.nan,
                    levels[stop, column] if stop < size else np.nan,
                )
                sums = (
                    totals[point, column] - totals[start, column],
                    totals[last, column] - totals[point, column],
                    totals[stop, column] - totals[last, column],
                )
                sizes = (
                    counts[point, column] - counts[start, column],
                    counts[last, column] - counts[point, column],
                    counts[stop, column] - counts[last, column],
                )
                gain += _gain_of_cutting(sums, sizes, length > 0, beside, noise[column], slab)
            if (-gain if is_cut else gain) > -allowance:
                n_pieces, outer = 1 if is_cut else 2 + is_bump, np.nan
                bounds[0], bounds[1], bounds[2] = start, point, last
                bounds[n_pieces] = stop
                if draw_levels(rng, series, bounds[: n_pieces + 1], previous, levels, variances):
                    for piece in range(n_pieces):
                        after[bounds[piece]] = bounds[piece + 1]
        if after[start] == point:
            previous, start, outer = start, point, np.nan


@kernel(error_model="numpy")
def _outer_squares(
    series: Series,
    previous: int,
    start: int,
    stop: int,
    levels: np.ndarray,
    variances: Variances,
    means: np.ndarray,
) -> float:
    """Fill in a piece's means. Returns the standardised squares of the jumps to its neighbours."""
    squares = 0.0
    for column in range(len(means)):
        weight = series.running_counts[stop, column] - series.running_counts[start, column]
        total = series.running_values[stop, column] - series.running_values[start, column]
        means[column] = total / weight if weight > 0 else 0.0
        for neighbour in (previous, stop):
            if 0 <= neighbour < len(levels):
                jump = levels[neighbour, column] - means[column]
                squares += jump * jump / (variances.slab * variances.noise[column])
    return squares


@kernel(error_model="numpy")
def _gain_of_cutting(
    sums: tuple[float, float, float],
    sizes: tuple[float, float, float],
    has_middle: bool,
    beside: tuple[float, float],
    noise: float,
    slab: float,
) -> float:
    """Return the log Bayes factor for two or three pieces against one, by a Kalman filter."""
    size = sizes[0] + sizes[1] + sizes[2]
    mean = (sums[0] + sums[1] + sums[2]) / size if size > 0 else 0.0
    first = (mean, _FLAT, 1.0, 0.0) if math.isnan(beside[0]) else (beside[0], slab, 1.0, 0.0)
    whole = _observe(first, mean, size, slab)
    parts, between = first, 0.0
    for part in range(3):
        if part != 1 or has_middle:
            part_mean = sums[part] / sizes[part] if sizes[part] > 0 else 0.0
            between += sizes[part] * (part_mean - mean) ** 2
            parts = _observe(parts, part_mean, sizes[part], slab)
    ratio, squares = whole[2] / parts[2], between + whole[3] - parts[3]
    if not math.isnan(beside[1]):
        ratio *= whole[1] / parts[1]
        squares += (beside[1] - whole[0]) ** 2 / whole[1] - (beside[1] - parts[0]) ** 2 / parts[1]
    return (np.log(ratio) + squares / noise) / 2


@kernel(error_model="numpy")
def _observe(
    state: tuple[float, float, float, float], mean: float, size: float, slab: float
) -> tuple[float, float, float, float]:
    """Pass one piece. The state is the next level's mean and variance, a determinant and a sum."""
    level, variance, determinant, squares = state
    shrink, surprise = 1 / (1 + size * variance), mean - level
    return (
        mean - surprise * shrink,
        variance * shrink + slab,
        determinant * (1 + size * variance),
        squares + size * shrink * surprise**2,
    )


@kernel
def draw_levels(
    rng: np.random.Generator,
    series: Series,
    bounds: np.ndarray,
    previous: int,
    levels: np.ndarray,
    variances: Variances,
) -> bool:
    """Draw the levels of consecutive pieces, by solving for their mean with perturbed data.

    If they must rise, they are at most two. Returns False, and changes nothing, if they do not.
    """
    n_pieces, tie = len(bounds) - 1, 1 / variances.slab
    for column in range(levels.shape[1]):
        sigma = np.sqrt(variances.noise[column])
        diagonal, right_side, ties = np.empty(n_pieces), np.empty(n_pieces), np.empty(n_pieces)
        for piece in range(n_pieces):
            ties[piece] = tie
            start, stop = bounds[piece], bounds[piece + 1]
            diagonal[piece] = (
                series.running_counts[stop, column] - series.running_counts[start, column]
            )
            right_side[piece] = (
                series.running_values[stop, column] - series.running_values[start, column]
            )
        for piece, neighbour in ((0, previous), (n_pieces - 1, bounds[-1])):
            if 0 <= neighbour < len(levels):
                diagonal[piece] += tie
                right_side[piece] += tie * levels[neighbour, column]
        for piece in range(n_pieces):
            right_side[piece] += sigma * np.sqrt(diagonal[piece]) * rng.standard_normal()
            if piece:
                flow = sigma * np.sqrt(tie) * rng.standard_normal()
                right_side[piece] += flow
                right_side[piece - 1] -= flow
        drawn = solve_on_chain(diagonal, ties, right_side)[0]
        if series.must_rise:
            floor = levels[previous, column] if previous >= 0 else -np.inf
            ceiling = levels[bounds[-1], column] if bounds[-1] < len(levels) else np.inf
            if not floor < drawn[0] <= drawn[-1] < ceiling:
                return False
        for piece in range(n_pieces):
            levels[bounds[piece], column] = drawn[piece]
    return True


@kernel
def shift(
    rng: np.random.Generator,
    series: Series,
    bounds: np.ndarray,
    after: np.ndarray,
    levels: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Draw each change's place anew, anywhere between its neighbours."""
    for change in range(1, len(bounds) - 1):
        start, old, stop = bounds[change - 1], bounds[change], bounds[change + 1]
        log_weights = np.zeros(stop - start - 1)
        for column in range(len(noise)):
            left, right = levels[start, column], levels[old, column]
            slope, middle, total = (left - right) / noise[column], (left + right) / 2, 0.0
            for point in range(start, stop - 1):
                total += series.present[point, column] * (series.values[point, column] - middle)
                log_weights[point - start] += slope * total
        new = bounds[change] = start + 1 + choose(rng, log_weights)
        after[start], after[new] = new, stop
        for column in range(len(noise)):
            levels[new, column] = levels[old, column]
