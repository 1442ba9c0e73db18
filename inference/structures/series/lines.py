"""The pieces' own parameters."""

from typing import Any, NamedTuple

import numpy as np

from ..chain.blocks import Blocks, solve_lines
from .series import Series, State

_UNUSED = np.random.default_rng(0)


class Lines(NamedTuple):
    """Each piece's level at its middle, slope and variance, by channel and then piece."""

    level: np.ndarray
    slope: np.ndarray
    variance: np.ndarray
    middles: np.ndarray
    lengths: np.ndarray

    def along(self, by_piece: np.ndarray) -> np.ndarray:
        """Repeat the pieces' values for their points."""
        return np.repeat(by_piece, self.lengths, axis=-1)

    def trend(self, times: np.ndarray) -> np.ndarray:
        """Return the lines at the series' times."""
        level = self.along(self.level)
        if not self.slope.any():
            return level
        return level + self.along(self.slope) * (times - self.along(self.middles))


def lines_of(series: Series, state: State, rng: Any = None, blocks: Blocks | None = None) -> Lines:
    """Draw the pieces' parameters or, without a generator, return typical ones."""
    blocks, bounds = blocks or series.blocks(state), state.bounds
    lines = solve_lines(blocks, series.piece_prior(state), rng or _UNUSED, rng is not None)
    middles = (blocks.first_times + blocks.last_times) / 2
    return Lines(lines[0], lines[1], lines[2], middles, bounds[1:] - bounds[:-1])


def linear_of(series: Series, state: State, lines: Lines) -> np.ndarray:
    """Return the lines plus the season."""
    trend = lines.trend(series.times)
    return trend + state.season @ series.waves(state) if series.form.season else trend
