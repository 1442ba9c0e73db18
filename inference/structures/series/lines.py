"""The pieces' own parameters."""

from typing import Any, NamedTuple

import numpy as np

from ....models.series.lines import VARIANCE_COUNT
from ..chain.blocks import COUNT, LEVEL, SLOPE, VALUE, Blocks, PiecePrior, filtered, solve_lines
from .series import Series, State


class Lines(NamedTuple):
    """The ``table`` has the variance, the level at the middle and the slope of each piece."""

    table: np.ndarray
    middles: np.ndarray
    lengths: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """That of the noise, by channel and then piece."""
        return np.asarray(self.table[VALUE])

    def along(self, by_piece: np.ndarray) -> np.ndarray:
        """Repeat the pieces' values for their points."""
        return by_piece.repeat(self.lengths, axis=-1)

    def at(self, pieces: Any, times: np.ndarray) -> np.ndarray:
        """Return the line of each of these pieces at its time."""
        table = self.table[..., pieces]
        return np.asarray(table[LEVEL] + table[SLOPE] * (times - self.middles[pieces]))

    def trend(self, times: np.ndarray) -> np.ndarray:
        """Return the lines at the series' times."""
        level = self.along(self.table[LEVEL])
        if not self.table[SLOPE].any():
            return level
        return level + self.along(self.table[SLOPE]) * (times - self.along(self.middles))


def lines_of(series: Series, state: State, rng: Any = None, blocks: Blocks | None = None) -> Lines:
    """Draw the pieces' parameters or, without a generator, return typical ones."""
    return solved(blocks or series.blocks(state), series.piece_prior(state), state.bounds, rng)


def solved(blocks: Blocks, prior: PiecePrior, bounds: np.ndarray, rng: Any = None) -> Lines:
    """Do as `lines_of` for any rows."""
    shape = len(prior.columns), len(prior.scales), len(bounds) - 1
    chance = rng.standard_normal(shape) if rng else np.zeros(shape)
    chance[VALUE] = 1.0
    if rng and prior.has_variances:
        halves = (VARIANCE_COUNT + blocks.moments[..., COUNT].T) / 2
        chance[VALUE] = rng.standard_gamma(halves) / halves
    table = solve_lines(filtered(blocks, prior)[1], prior, chance)
    middles = (blocks.first_times + blocks.last_times) / 2
    return Lines(table, middles, bounds[1:] - bounds[:-1])


def linear_of(series: Series, state: State, lines: Lines) -> np.ndarray:
    """Return the lines plus the season."""
    trend = lines.trend(series.times)
    return trend + state.season @ series.waves(state) if series.form.season else trend
