"""The Markov chain of rough blocks. It moves the labels with the blocks' effects integrated out."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .....models.rough.kernels import block_sums, block_terms
from .....models.rough.matrix import Parts, RoughMatrix, level_posterior, with_side
from ....core.metropolis import metropolis
from ...clusters.proposals import split_or_merge
from .moves import line_means

_SPLITS_AND_MERGES = 2
_GRID_POINTS = 12


class Effects(NamedTuple):
    """Each block's variance and level, and each line's offset in each of its blocks."""

    variances: np.ndarray
    levels: np.ndarray
    row_offsets: np.ndarray
    column_offsets: np.ndarray


class RoughState(NamedTuple):
    """A draw, with values for the gaps in ``filled``."""

    parts: Parts
    texture: np.ndarray
    effects: Effects
    filled: np.ndarray


def complete(
    matrix: RoughMatrix,
    filled: np.ndarray,
    parts: Parts,
    texture: np.ndarray,
    rng: np.random.Generator,
) -> RoughState:
    """Draw the texture, then the effects, and then the gaps."""
    sums = block_sums(filled, *parts)
    texture = _redraw_texture(matrix, sums.reshape(-1, 6), texture, rng)
    effects = draw_effects(matrix, filled, parts, sums, texture, rng)
    if matrix.has_gaps:
        (rows, columns), filled = np.nonzero(matrix.gaps), filled.copy()
        block = parts[0][rows], parts[1][columns]
        offsets = effects.row_offsets[rows, block[1]] + effects.column_offsets[block[0], columns]
        spreads = np.sqrt(effects.variances[block])
        filled[rows, columns] = rng.normal(effects.levels[block] + offsets, spreads)
    return RoughState(parts, texture, effects, filled)


def sweep(matrix: RoughMatrix, state: RoughState, rng: np.random.Generator) -> RoughState:
    """Return the next state."""
    parts, texture, _, filled = state
    for side, prior in enumerate(matrix.priors):
        parts = with_side(parts, side, matrix.sweep(filled, parts, side, texture, rng)[0])

        def log_posterior(labels: np.ndarray, parts: Parts = parts, side: int = side) -> float:
            changed = with_side(parts, side, labels)
            return matrix.log_likelihood(filled, changed, texture) + matrix.log_prior(changed)

        points = line_means(filled, parts, side, texture)
        proposers = [partial(split_or_merge, points=points, prior=prior, rng=rng)]
        labels = metropolis(parts[side], proposers * _SPLITS_AND_MERGES, log_posterior, rng)
        parts = with_side(parts, side, labels)
    return complete(matrix, filled, parts, texture, rng)


def draw_effects(
    matrix: RoughMatrix,
    filled: np.ndarray,
    parts: Parts,
    sums: np.ndarray,
    texture: np.ndarray,
    rng: np.random.Generator,
) -> Effects:
    """Draw all of them jointly. The offsets are prior draws, corrected by what those miss."""
    (rows, columns), n, m = parts, sums[..., 0], sums[..., 1]
    terms = block_terms(sums.reshape(-1, 6), texture).reshape(*n.shape, 3)
    squares, counts = matrix.variance_posterior(terms, n * m, texture)
    variances = squares / rng.chisquare(counts)
    means, shares = level_posterior(sums, texture)
    levels, spreads = rng.normal(means, np.sqrt(shares * variances)), np.sqrt(variances)
    of_rows = rng.normal(0, texture[2] ** 0.5 * spreads[rows])
    of_columns = rng.normal(0, texture[3] ** 0.5 * spreads[:, columns])
    missed = filled - (levels[rows] + of_rows)[:, columns] - of_columns[rows]
    missed -= spreads[rows][:, columns] * rng.standard_normal(filled.shape)
    in_row, in_column = np.eye(len(n))[rows], np.eye(n.shape[1])[columns]
    across, down = missed @ in_column, in_row.T @ missed
    totals, by_rows, by_columns = down @ in_column, 1 + m * texture[2], 1 + n * texture[3]
    common = 1 / (by_rows + by_columns - 1)
    of_rows += texture[2] * (across / by_rows[rows] + (totals / n * (common - 1 / by_rows))[rows])
    shifts = totals / m * (common - 1 / by_columns)
    of_columns += texture[3] * (down / by_columns[:, columns] + shifts[:, columns])
    return Effects(variances, levels, of_rows, of_columns)


def _redraw_texture(
    matrix: RoughMatrix, sums: np.ndarray, texture: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw each log in turn, on a grid laid at random through its present value."""
    logs = np.log(texture)
    for axis in np.eye(len(logs)):
        places = np.arange(_GRID_POINTS) - rng.integers(_GRID_POINTS)
        grid = logs + np.exp(rng.uniform(-4, 0)) * places[:, None] * axis
        logs = grid[(matrix.log_posteriors(sums, grid) + rng.gumbel(size=len(grid))).argmax()]
    return np.exp(logs)
