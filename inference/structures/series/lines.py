"""The pieces' own parameters."""

from typing import Any, NamedTuple

import numpy as np

from ....models.series.lines import VARIANCE_COUNT
from ..chain.blocks import (
    COUNT,
    LEVEL,
    SLOPE,
    VALUE,
    Blocks,
    PiecePrior,
    Rows,
    filtered,
    solve_lines,
    summarise,
)
from ..chain.drift import smooth
from .series import Series, State


class Lines(NamedTuple):
    """The ``table`` has the variance, the level at the middle and the slope of each piece.

    Any ``drift`` runs by channel and time, as does its ``doubt``: the variance about a typical one.
    """

    table: np.ndarray
    middles: np.ndarray
    lengths: np.ndarray
    drift: Any = 0.0
    doubt: Any = 0.0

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
    return solved(series.rows(state), series.piece_prior(state), state.bounds, rng, blocks)


def solved(
    rows: Rows, prior: PiecePrior, bounds: np.ndarray, rng: Any = None, blocks: Blocks | None = None
) -> Lines:
    """Do as `lines_of` for any rows."""
    blocks = blocks or summarise(rows, bounds, True)
    shape = len(prior.columns), len(prior.scales), len(bounds) - 1
    chance = rng.standard_normal(shape) if rng else np.zeros(shape)
    chance[VALUE] = 1.0
    if rng and prior.has_variances:
        halves = (VARIANCE_COUNT + blocks.moments[..., COUNT].T) / 2
        chance[VALUE] = rng.standard_gamma(halves) / halves
    table = solve_lines(filtered(blocks, prior)[1], prior, chance)
    middles = (blocks.first_times + blocks.last_times) / 2
    lines = Lines(table, middles, bounds[1:] - bounds[:-1])
    if not rows.drift:
        return lines
    variances, rows = (
        lines.along(lines.variance),
        rows._replace(values=rows.values - lines.trend(rows.times)),
    )
    chance = np.sqrt(variances) * rng.standard_normal(variances.shape) if rng else 0 * variances
    drift, doubt = smooth(rows, bounds, chance)
    return lines._replace(drift=drift, doubt=0.0 if rng else doubt * variances)


def linear_of(series: Series, state: State, lines: Lines) -> np.ndarray:
    """Return the lines plus the drift, the covariates' effects and the seasons."""
    own = lines.trend(series.times) + lines.drift
    return np.asarray(own + state.effects @ series.design(state) if state.effects.size else own)
