"""Sample the changes of a series: add, remove and shift, in time linear in its length.

Pieces are a linked list. ``after[start]`` is where the next piece starts, and ``levels[start]`` is
the piece's level. A move integrates out the levels that it touches, given the two beside them.
"""

from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.solvers import solve_on_chain
from ...core.variances import Hyperpriors, Variances, draw_variances
from ...kernels.choices import accepts, choose
from ...kernels.piece_sums import squares_about

# The variance that stands for a flat prior. It cancels from every ratio.
_FLAT = 1e30
_LONGEST_BUMP = 64


class Series(NamedTuple):
    """The values and their weights, and the running totals of both after a row of zeros.

    If it ``must_rise``, it has one column, and a move that would break the order is refused.
    """

    values: np.ndarray
    present: np.ndarray
    running_values: np.ndarray
    running_counts: np.ndarray
    must_rise: bool

    @classmethod
    def of(cls, values: np.ndarray, present: np.ndarray, must_rise: bool = False) -> "Series":
        """Add the running totals."""
        parts = np.ascontiguousarray(values), np.ascontiguousarray(present)
        sums, counts = np.zeros((2, len(values) + 1, values.shape[1]))
        sums[1:], counts[1:] = (present * values).cumsum(axis=0), present.cumsum(axis=0)
        return cls(*parts, sums, counts, must_rise)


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
    size = len(labels)
    after, levels = linked(labels[1:] != labels[:-1]), np.empty((size, series.values.shape[1]))
    bounds = bounds_of(after)
    for _ in range(n_sweeps):
        draw_levels(rng, series, bounds, -1, levels, variances)
        add_and_remove(rng, series, after, levels, variances)
        bounds = bounds_of(after)
        shift(rng, series, bounds, after, levels, variances.noise)
        labels = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        piece_levels = levels[bounds[:-1]]
        squares = squares_about(series.values, series.present, labels, piece_levels)
        jumps, count = ((piece_levels[1:] - piece_levels[:-1]) ** 2).sum(axis=0), len(bounds) - 2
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
    bounds = [0]
    while bounds[-1] < len(after):
        bounds.append(after[bounds[-1]])
    return np.array(bounds)


@kernel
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
    cut_penalty -= series.must_rise * np.log(2)
    previous, start = -1, 0
    for point in range(1, size):
        for length in (0, int(_LONGEST_BUMP ** rng.random())):
            last = point + length
            is_cut = after[start] == point and last < size and (length == 0 or after[point] == last)
            if not (is_cut or after[start] > last) or (length and series.must_rise):
                continue
            stop = after[last] if is_cut else after[start]
            gain = -cut_penalty * (2 if length else 1)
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
            if accepts(-gain if is_cut else gain, rng):
                bounds = np.array([start, stop]) if is_cut else np.array([start, point, last, stop])
                if not (is_cut or length):
                    bounds = np.array([start, point, stop])
                if draw_levels(rng, series, bounds, previous, levels, variances):
                    for piece in range(len(bounds) - 1):
                        after[bounds[piece]] = bounds[piece + 1]
        if after[start] == point:
            previous, start = start, point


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
    first = (mean, _FLAT, 1.0, 0.0) if np.isnan(beside[0]) else (beside[0], slab, 1.0, 0.0)
    whole = _observe(first, mean, size, slab)
    parts, between = first, 0.0
    for part in range(3):
        if part != 1 or has_middle:
            part_mean = sums[part] / sizes[part] if sizes[part] > 0 else 0.0
            between += sizes[part] * (part_mean - mean) ** 2
            parts = _observe(parts, part_mean, sizes[part], slab)
    ratio, squares = whole[2] / parts[2], between + whole[3] - parts[3]
    if not np.isnan(beside[1]):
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
        diagonal, right_side = np.empty(n_pieces), np.empty(n_pieces)
        for piece in range(n_pieces):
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
        drawn = solve_on_chain(diagonal, np.full(n_pieces - 1, tie), right_side)[0]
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
