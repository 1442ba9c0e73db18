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
_TINY = 1e-30
# The most points whose moves are bounded at once.
_STRETCH = 128
# An allowance is large from this share of the penalty. Only the speed depends on it.
_LARGE_SHARE = 0.7
# From a move's first cut to its last: nothing for one change. For a bump, lengths that are spread
# evenly on a log scale, in an order that gives neighbouring points unlike ones. The order runs
# three times, so that a stretch may start at any phase.
_N_LENGTHS = 512
_SPREAD = (197 * np.arange(3 * _N_LENGTHS) % _N_LENGTHS + 0.5) / _N_LENGTHS
_LENGTHS = np.outer([0, 1], 64**_SPREAD).astype(np.int64)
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
    """Try to toggle one change at each point, and then the two ends of a short bump at each.

    A bump is worth both its ends or neither, so single changes would seldom make or unmake it.

    A move is taken if it loses less than an exponential allowance. The few lucky points, whose
    allowance is large, are drawn ahead. Between them, a cheap bound rules out nearly every move.
    """
    size, totals, counts = len(after), series.running_values, series.running_counts
    noise, slab, cut_penalty = variances
    bounds, most = np.empty(4, np.int64), np.empty(_STRETCH)
    for is_bump in range(1 if series.must_rise else 2):
        # A jump that must rise has twice the density of one that may fall.
        penalty = (cut_penalty - series.must_rise * math.log(2.0)) * (1 + is_bump)
        large, phase = max(_LARGE_SHARE * penalty, 0.0), int(_N_LENGTHS * rng.random())
        lengths, hazard = _LENGTHS[is_bump, phase:], -np.log1p(-np.exp(-large))
        previous, start, point, lucky, first, end = NO_PIECE, NO_PIECE + 1, 0, 0, 0, 0
        while True:
            if point == lucky:
                lucky += 1 + int(min(rng.standard_exponential() / hazard, size))
            point, stop = point + 1, after[start]
            if end <= point < stop:
                first, end = point, min(point + _STRETCH, stop)
                piece, tried = (previous, start, stop), lengths[first % _N_LENGTHS :]
                _bound_gains(series, piece, first, tried, levels, variances, most[: end - first])
            while point < min(end, lucky) and most[point - first] < 2 * (penalty - large):
                point += 1
            if point == size:
                break
            last = point + lengths[point % _N_LENGTHS]
            is_cut = stop == point and last < size and (last == point or after[point] == last)
            # An exponential has no memory, so its remainder is one cut off at the divisor.
            allowance = rng.standard_exponential()
            allowance = allowance + large if point == lucky else allowance % large
            is_hopeless = point < end and most[point - first] < 2 * (penalty - allowance)
            if is_cut or (stop > last and not is_hopeless):
                gain, stop = -penalty, after[last] if is_cut else stop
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
                    gain += _gain_of_cutting(sums, sizes, last > point, beside, noise[column], slab)
                if (-gain if is_cut else gain) > -allowance:
                    n_pieces, end = 1 if is_cut else 2 + is_bump, 0
                    bounds[0], bounds[1], bounds[2] = start, point, last
                    bounds[n_pieces] = stop
                    moved = bounds[: n_pieces + 1]
                    if draw_levels(rng, series, moved, previous, levels, variances):
                        for part in range(n_pieces):
                            after[bounds[part]] = bounds[part + 1]
            if after[start] == point:
                previous, start = start, point


@kernel(error_model="numpy")
def _bound_gains(
    series: Series,
    piece: tuple[int, int, int],
    first: int,
    lengths: np.ndarray,
    levels: np.ndarray,
    variances: Variances,
    most: np.ndarray,
) -> None:
    """Fill ``most`` with bounds on twice the log Bayes factors of cuts, from the ``first`` point.

    The piece is given by its left neighbour's start, its own start and its stop. Cuts explain at
    most the squares between the parts and those of the outer jumps. They cost at least the
    determinant of the stretch's most lopsided cut, in a piece that has no neighbours.
    """
    totals, counts = series.running_values, series.running_counts
    (previous, start, stop), (noise, slab, _) = piece, variances
    for column in range(len(noise)):
        count, total = counts[start, column], totals[start, column]
        whole = counts[stop, column] - count
        mean, precision = (totals[stop, column] - total) / max(whole, _TINY), 1 / noise[column]
        side = counts[stop, column] - counts[first + len(most) - 1, column]
        side = min(side, counts[first, column] - count)
        outer = -np.log1p(slab * side * (whole - side) / max(whole, _TINY))
        for neighbour in (previous, stop):
            if 0 <= neighbour < len(levels):
                outer += (levels[neighbour, column] - mean) ** 2 * precision / slab
        for at in range(len(most)):
            # Unsigned, so that no time goes to checking for a negative index.
            point, last = np.uint64(first + at), np.uint64(min(first + at + lengths[at], stop))
            before = max(counts[point, column] - count, _TINY)
            within = max(counts[last, column] - counts[point, column], _TINY)
            beyond = max(whole - before - within, _TINY)
            left = totals[point, column] - total - before * mean
            middle = totals[last, column] - totals[point, column] - within * mean
            squares = (left * left * within + middle * middle * before) * beyond
            squares += (left + middle) ** 2 * before * within
            bound = outer + precision * squares / (before * within * beyond)
            most[at] = most[at] + bound if column else bound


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
