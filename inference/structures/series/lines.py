"""The pieces' own parameters."""

from copy import copy
from typing import Any, Self

import numpy as np

from ....models.series.lines import VARIANCE_COUNT
from ..chain.blocks import COUNT, LEVEL, SLOPE, VARIANCE, PiecePrior, Rows, solve_lines, summarise
from ..chain.drift import smooth
from .series import Series, State


class Lines:
    """Each piece's line and variance, and any drift: a draw or, without a generator, typical.

    The ``variance`` runs by channel and piece. The ``trend``, the ``drift``, the ``doubt`` about a
    typical drift, and the ``residuals`` that they leave of the rows run by channel and time.
    """

    drift: Any = 0.0
    doubt: Any = 0.0

    def __init__(self, rows: Rows, prior: PiecePrior, bounds: np.ndarray, rng: Any = None) -> None:
        blocks, shape = summarise(rows, bounds, True), (3, len(prior.scales), len(bounds) - 1)
        chance = rng.standard_normal(shape) if rng else np.zeros(shape)
        chance[VARIANCE] = 1.0
        if rng and prior.has_variances:
            halves = (VARIANCE_COUNT + blocks[..., COUNT].T) / 2
            chance[VARIANCE] = rng.standard_gamma(halves) / halves
        self._table = table = solve_lines(blocks, prior, chance)
        self._lengths, self._bounds, self._times = bounds[1:] - bounds[:-1], bounds, rows.times
        self.variance, self.trend = table[VARIANCE], self.along(table[LEVEL])
        if prior.has_slope:
            self.trend += self.along(table[SLOPE]) * (rows.times - self.along(self._middles))
        self.residuals = rows.values - self.trend
        if rows.drift:
            variances = self.along(self.variance)
            chance = (
                np.sqrt(variances) * rng.standard_normal(variances.shape) if rng else 0 * variances
            )
            self.drift, doubt = smooth(Rows(self.residuals, *rows[1:]), bounds, chance)
            self.residuals, self.doubt = (
                self.residuals - self.drift,
                0.0 if rng else doubt * variances,
            )

    @property
    def _middles(self) -> np.ndarray:
        return np.asarray(self._times[self._bounds[:-1]] + self._times[self._bounds[1:] - 1]) / 2

    def stretched(self, factor: float) -> Self:
        """Multiply the levels and the slopes."""
        other = copy(self)
        other._table, other.trend = factor * self._table, factor * self.trend
        other.residuals = self.residuals + (self.trend - other.trend)
        return other

    def along(self, by_piece: np.ndarray) -> np.ndarray:
        """Repeat the pieces' values for their points."""
        return by_piece.repeat(self._lengths, axis=-1)

    def at(self, pieces: Any, times: np.ndarray) -> np.ndarray:
        """Return the line of each of these pieces at its time."""
        table = self._table[..., pieces]
        return np.asarray(table[LEVEL] + table[SLOPE] * (times - self._middles[pieces]))


def lines_of(series: Series, state: State, rng: Any = None) -> Lines:
    """Return the `Lines` of a state."""
    return Lines(series.rows(state), series.piece_prior(state), state.bounds, rng)


def linear_of(series: Series, state: State, lines: Lines) -> np.ndarray:
    """Return the lines plus the drift, the covariates' effects and the seasons."""
    own = lines.trend + lines.drift
    return np.asarray(own + state.effects @ series.design(state) if state.effects.size else own)
