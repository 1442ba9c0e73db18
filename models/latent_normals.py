"""A latent normal behind each column, of which a cell shows the value or an interval.

That one device reads ordered answers, 0/1, rounding, floors, ceilings and gaps (Hoff, 2007).
"""

import math
from typing import NamedTuple

import numpy as np

from .compiled import kernel
from .components import Normals
from .skews import KNOT

_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class Cells(NamedTuple):
    """The bounds of each cell's latent value. They are equal where it is known exactly."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, rounding: np.ndarray, seen: np.ndarray | None = None
    ) -> "Cells":
        """Let a tied value reach halfway to its neighbours, and without end if it is an extreme.

        A gap may be anything, and every cell is at least as wide as its column's ``rounding``. The
        ties are those among the ``seen`` rows, by default the ``values`` themselves.
        """
        seen = values if seen is None else seen
        lower, upper = values - rounding / 2, values + rounding / 2
        for column in range(0 if _is_noiseless(seen) else seen.shape[1]):
            own = values[:, column]
            levels, counts = np.unique(seen[~np.isnan(seen[:, column]), column], return_counts=True)
            if counts.max() > 1:
                edges = np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])
                at = np.searchsorted(levels, own).clip(max=len(levels) - 1)
                rows = np.flatnonzero((levels[at] == own) & (counts[at] > 1))
                lower[rows, column] = np.minimum(lower[rows, column], edges[at[rows]])
                upper[rows, column] = np.maximum(upper[rows, column], edges[at[rows] + 1])
        return cls(np.fmax(lower, -np.inf), np.fmin(upper, np.inf))

    @property
    def is_latent(self) -> np.ndarray:
        """Whether each cell shows only an interval."""
        return self.lower < self.upper

    def straightened(self, rates: np.ndarray, pivots: np.ndarray) -> tuple["Cells", np.ndarray]:
        """Return the cells on the columns' curves, and each exact cell's log slope there."""
        arrays = map(np.ascontiguousarray, (*self, rates, pivots))
        lower, upper, log_slopes = _straightened(*arrays)
        return Cells(lower, upper), log_slopes


def _is_noiseless(values: np.ndarray) -> bool:
    """Tell whether the rows are copies of a few, which one of several columns tells apart."""
    most = max(len(np.unique(column)) for column in values[:100].T) if values.size else 0
    if values.shape[1] < 2 or 2 * most > len(values[:100]):
        return False
    repeats = np.unique(values, axis=0, return_counts=True)[1]
    return bool(repeats.min() > 1 and len(repeats) == max(len(np.unique(e)) for e in values.T))


@kernel(error_model="numpy")
def _straightened(
    lower: np.ndarray, upper: np.ndarray, rates: np.ndarray, pivots: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    lower, upper, log_slopes = lower.copy(), upper.copy(), np.zeros(lower.shape)
    for row in range(len(lower)):
        for column in range(len(rates)):
            rate, pivot, at = rates[column], pivots[column], (row, column)
            if rate:
                low, log_slope = _logarithm(rate * (lower[at] - pivot))
                if lower[at] == upper[at]:
                    high, log_slopes[at] = low, log_slope
                else:
                    high = _logarithm(rate * (upper[at] - pivot))[0]
                lower[at], upper[at] = pivot + low / rate, pivot + high / rate
    return lower, upper, log_slopes


@kernel(error_model="numpy")
def _logarithm(stretch: float) -> tuple[float, float]:
    """Return log(1 + stretch), mirrored below the knot, and the log of its slope."""
    is_mirrored = stretch < KNOT - 1
    value = math.log(2 * KNOT - 1 - stretch) if is_mirrored else math.log1p(stretch)
    return 2 * math.log(KNOT) - value if is_mirrored else value, -value


class Walk(NamedTuple):
    """Normal rows, filled in column by column with each latent cell at its uniform position.

    The mean of a row's weight over the positions is its probability (the GHK simulator). Its
    ``log_spans`` are what it gains where a latent cell's mass replaces its density.
    """

    values: np.ndarray
    positions: np.ndarray
    squares: np.ndarray
    log_weights: np.ndarray
    log_spans: np.ndarray


def walk(
    cells: Cells,
    normals: Normals,
    labels: np.ndarray,
    weights: np.ndarray,
    *,
    positions: np.ndarray | None = None,
    values: np.ndarray | None = None,
) -> Walk:
    """Go from the ``positions`` to the values, or back. ``weights`` multiply the precisions."""
    is_back, unknown = positions is None, np.zeros(cells.lower.shape)
    ends = [np.array(unknown if e is None else e, order="C") for e in (values, positions)]
    arrays = map(np.ascontiguousarray, (*cells, *normals[:2], *normals.root, weights))
    return Walk(*ends, *_walk(*ends, is_back, labels.astype(np.int64), *arrays))


@kernel(error_model="numpy", fastmath={"reassoc", "contract"})
def _walk(
    values: np.ndarray,
    positions: np.ndarray,
    is_back: bool,
    labels: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    centres: np.ndarray,
    shapes: np.ndarray,
    diagonal: np.ndarray,
    loadings: np.ndarray,
    gains: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    terms, white = np.zeros((3, len(labels))), np.empty(len(diagonal))
    scores = np.empty(loadings.shape[1])
    for row in range(len(labels)):
        scores[:], label, root_weight = 0.0, labels[row], math.sqrt(weights[row])
        for column in range(len(diagonal)):
            at, expected, pull, scale = (row, column), centres[label, column], 0.0, diagonal[column]
            for factor in range(len(scores)):
                expected += loadings[column, factor] * scores[factor]
            if shapes.size:
                scale /= shapes[label, column, column]
                for earlier in range(column):
                    pull += shapes[label, column, earlier] * white[earlier]
            mean, scale = expected - scale * pull, scale / root_weight
            value = (values[at] - mean) / scale
            low, high, log_mass = (lower[at] - mean) / scale, (upper[at] - mean) / scale, 0.0
            is_latent = lower[at] < upper[at]
            if is_latent:
                value, positions[at], log_mass = _within(low, high, value, positions[at], is_back)
                values[at] = mean + scale * value
            else:
                value, values[at] = low, lower[at]
            log_density = -value * value / 2 - _LOG_ROOT_2PI - math.log(scale)
            terms[0, row] += value * value
            terms[1, row] += log_mass if is_latent else log_density
            terms[2, row] += log_mass - log_density if is_latent else 0.0
            white[column] = (values[at] - expected) / diagonal[column]
            for factor in range(len(scores)):
                scores[factor] += gains[column, factor] * white[column]
    return terms


@kernel(error_model="numpy")
def _within(
    low: float, high: float, value: float, position: float, is_back: bool
) -> tuple[float, float, float]:
    """Return a standard normal's value and position in an interval, and that one's log mass."""
    # The lower tail keeps its precision, so an interval in the upper one is mirrored.
    sign, low, high = (-1.0, -high, -low) if low > -high else (1.0, low, high)
    below, top = _log_cdf(low), _log_cdf(high)
    log_mass = top + math.log(max(-math.expm1(below - top), 1e-300))
    if is_back:
        reached = _log_cdf(sign * value)
        position = -math.expm1(below - reached) * math.exp(min(reached - log_mass, 700.0))
        return value, min(max(position, 1e-12), 1 - 1e-12), log_mass
    target, side = min(np.logaddexp(below, math.log(position) + log_mass), -1e-300), 1.0
    if target > -math.log(2):
        target, side = math.log(-math.expm1(target)), -1.0
    # Abramowitz and Stegun's 26.2.22, which two of Newton's steps take to eleven digits.
    depth = math.sqrt(-2 * target)
    value = (2.30753 + 0.27061 * depth) / (1 + depth * (0.99229 + 0.04481 * depth)) - depth
    for _ in range(2):
        reached = _log_cdf(value)
        value += (target - reached) * math.exp(reached + value * value / 2 + _LOG_ROOT_2PI)
    return sign * min(max(side * value, low), high), position, log_mass


@kernel(error_model="numpy")
def _log_cdf(value: float) -> float:
    if value > -35:
        return math.log(math.erfc(-value / math.sqrt(2)) / 2)
    # Here erfc nears underflow, and the asymptotic series is exact enough.
    square = value * value
    return math.log((1 - (1 - 3 / square) / square) / -value) - square / 2 - _LOG_ROOT_2PI
