"""The pieces' own parameters."""

from copy import copy
from typing import Any, Self

import numpy as np

from ....models.series.lines import VARIANCE_COUNT
from ..chain.blocks import (
    COUNT,
    EFFECTS,
    LEVEL,
    SLOPE,
    VARIANCE,
    PiecePrior,
    Rows,
    solve_lines,
    summarise,
)
from ..chain.drift import smooth
from .series import Series, State


class Lines:
    """Each piece's parameters, and any drift: a draw or, without a generator, typical.

    The ``variance`` runs by channel and piece, as does each predictor's row of ``effects``.
    The ``trend``, the ``drift``, the ``doubt`` about a typical drift, and the ``residuals`` that
    all these leave of the rows run by channel and time.
    """

    drift: Any = 0.0
    doubt: Any = 0.0

    def __init__(self, rows: Rows, prior: PiecePrior, bounds: np.ndarray, rng: Any = None) -> None:
        blocks, self._predictors = summarise(rows, bounds, True), rows.predictors.swapaxes(0, 1)
        shape = EFFECTS + prior.n_predictors, len(prior.scales), len(bounds) - 1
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
        if prior.n_predictors:
            self.residuals -= self.varied()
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
    def effects(self) -> np.ndarray:
        """Those of the predictors."""
        return np.asarray(self._table[EFFECTS:])

    def varied(self, count: int | None = None) -> np.ndarray:
        """Return what so many of the predictors add."""
        return np.asarray((self.along(self.effects[:count]) * self._predictors[:count]).sum(axis=0))

    @property
    def _middles(self) -> np.ndarray:
        return np.asarray(self._times[self._bounds[:-1]] + self._times[self._bounds[1:] - 1]) / 2

    def stretched(self, factor: float) -> Self:
        """Multiply the levels, the slopes and the effects."""
        other = copy(self)
        other._table, other.trend = factor * self._table, factor * self.trend
        other.residuals = self.residuals + (1 - factor) * (self.trend + self.varied())
        return other

    def along(self, by_piece: np.ndarray) -> np.ndarray:
        """Repeat the pieces' values for their points."""
        return by_piece.repeat(self._lengths, axis=-1)

    def at(self, pieces: Any, times: np.ndarray) -> np.ndarray:
        """Return the line of each of these pieces at its time."""
        table = self._table[..., pieces]
        return np.asarray(table[LEVEL] + table[SLOPE] * (times - self._middles[pieces]))

    def carried_to(self, pieces: np.ndarray, points: Any) -> np.ndarray:
        """Return the line and the effects of each of these pieces, at its point."""
        varied = (self.effects[..., pieces] * self._predictors[..., points]).sum(axis=0)
        return np.asarray(self.at(pieces, self._times[points]) + varied)


def lines_of(series: Series, state: State, rng: Any = None) -> Lines:
    """Return the `Lines` of a state."""
    return Lines(series.rows(state), series.piece_prior(state), state.bounds, rng)


def linear_of(series: Series, state: State, lines: Lines) -> np.ndarray:
    """Return the lines plus the drift, the predictors' effects and the seasons."""
    own = lines.trend + lines.drift
    own = own + lines.varied(len(series.varying)) if series.form.varying else own
    return np.asarray(own + state.effects @ series.design(state) if state.effects.size else own)
