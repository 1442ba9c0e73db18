"""A Gibbs sampler of an image's values under `Shading`.

Arrays run by row, column and channel, in units of a first measure of the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.shading.prior import Shading

# Adler's overrelaxation, which lets smooth areas move further in a sweep.
_RECOIL = -0.7


class NoiseScale(NamedTuple):
    """Each noise variance's prior: as if so many earlier residuals had a mean square of 1."""

    n_values: float
    is_shared: bool


class FieldChain:
    """One chain. Rows that are a multiple of ``height`` have no edge to the row above."""

    def __init__(
        self, values: np.ndarray, start: np.ndarray, shading: Shading, noise: NoiseScale
    ) -> None:
        self.observe(values)
        self.field, self.weights, self.height = start.copy(), self.present, len(values)
        self.variances, self._shading, self._noise = np.ones(values.shape[2]), shading, noise
        #: Each value's mean given all the rest, in the last sweep. Its average is less noisy.
        self.expected = start.copy()
        #: Each channel's weighted sum of squared residuals.
        self.squares = np.zeros(values.shape[2])

    def observe(self, values: np.ndarray) -> None:
        """Take these data from now on."""
        self.values, self.present = np.nan_to_num(values), 1.0 * ~np.isnan(values)
        self._counts = self.present.sum(axis=(0, 1))

    def sweep(self, rng: np.random.Generator) -> None:
        """Draw the edges' kinds, each value in turn, and the noise."""
        stiffness = _draw_edges(self.field, *self._shading, self.height, rng)
        known = self.values, self.weights, self.variances
        self.squares = _draw_values(*known, stiffness, self.field, self.expected, rng)
        squares, counts, (count, is_shared) = self.squares, self._counts, self._noise
        if is_shared:
            squares, counts = squares.sum(keepdims=True), counts.sum(keepdims=True)
        self.variances[:] = (count + squares) / rng.chisquare(count + counts)


@kernel(fastmath=True)
def _draw_edges(
    field: np.ndarray, spike: float, slab: float, cost: float, height: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the precision of each pixel's edge upwards and to the left, with a margin of zeros."""
    n_rows, n_columns, n_channels = field.shape
    stiffness, sharpness = np.zeros((n_rows + 1, n_columns + 1, 2)), (1 / spike - 1 / slab) / 2
    for row in range(n_rows):
        for column in range(n_columns):
            for axis in range(1 if row % height == 0 else 0, 2 if column else 1):
                square = 0.0
                for channel in range(n_channels):
                    other = field[row - 1 + axis, column - axis, channel]
                    square += (field[row, column, channel] - other) ** 2
                odds = math.exp(max(cost - sharpness * square, -60.0))
                is_cut = rng.random() * (1 + odds) < 1
                stiffness[row, column, axis] = 1 / slab if is_cut else 1 / spike
    return stiffness


@kernel(fastmath=True)
def _draw_values(
    values: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray,
    stiffness: np.ndarray,
    field: np.ndarray,
    expected: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    (n_rows, n_columns, n_channels), squares = field.shape, np.zeros(field.shape[2])
    for row in range(n_rows):
        for column in range(n_columns):
            up, left = stiffness[row, column, 0], stiffness[row, column, 1]
            down, right = stiffness[row + 1, column, 0], stiffness[row, column + 1, 1]
            below, beside = min(row + 1, n_rows - 1), min(column + 1, n_columns - 1)
            for channel in range(n_channels):
                at = row, column, channel
                own = weights[at] / variances[channel]
                pull = own * values[at] + up * field[row - 1, column, channel]
                pull += down * field[below, column, channel] + right * field[row, beside, channel]
                variance = 1 / (own + up + down + left + right)
                mean = variance * (pull + left * field[row, column - 1, channel])
                shake = math.sqrt((1 - _RECOIL**2) * variance) * rng.standard_normal()
                field[at], expected[at] = mean + _RECOIL * (field[at] - mean) + shake, mean
                squares[channel] += weights[at] * (values[at] - field[at]) ** 2
    return squares
