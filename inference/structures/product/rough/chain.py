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

    def turned(self) -> "Effects":
        """Return the effects of the transposed matrix."""
        return Effects(self.variances.T, self.levels.T, self.column_offsets.T, self.row_offsets.T)


class RoughState(NamedTuple):
    """A draw, with values for the gaps in ``filled``, from which the ``shifts`` are taken out."""

    parts: Parts
    texture: np.ndarray
    effects: Effects
    filled: np.ndarray
    shifts: Parts
    shift_variances: list[float]


def complete(
    matrix: RoughMatrix,
    filled: np.ndarray,
    parts: Parts,
    texture: np.ndarray,
    shifts: Parts,
    rng: np.random.Generator,
) -> RoughState:
    """Draw the texture, the effects, the gaps and the shifts in turn."""
    sums = block_sums(filled, *parts)
    texture = _redraw_texture(matrix, sums.reshape(-1, 6), texture, rng)
    effects = draw_effects(matrix, filled, parts, sums, texture, rng)
    if matrix.has_gaps:
        (rows, columns), filled = np.nonzero(matrix.gaps), filled.copy()
        block = parts[0][rows], parts[1][columns]
        offsets = effects.row_offsets[rows, block[1]] + effects.column_offsets[block[0], columns]
        spreads = np.sqrt(effects.variances[block])
        filled[rows, columns] = rng.normal(effects.levels[block] + offsets, spreads)
    drawn, variances = [], []
    for side, last in enumerate(shifts):
        variances.append((matrix.shift_scale + last @ last) / rng.chisquare(1 + len(last)))
        own = parts[side], parts[1 - side]
        change, effects = _redraw_shifts(
            filled, own, effects, last, variances[-1], texture[1], texture[2 + side], rng
        )
        drawn.append(last + change)
        filled, effects = (filled - change[:, None]).T, effects.turned()
    return RoughState(parts, texture, effects, filled, (drawn[0], drawn[1]), variances)


def sweep(matrix: RoughMatrix, state: RoughState, rng: np.random.Generator) -> RoughState:
    """Return the next state."""
    parts, texture, _, filled, shifts, _ = state
    for side, prior in enumerate(matrix.priors):
        parts = with_side(parts, side, matrix.sweep(filled, parts, side, texture, rng)[0])

        def log_posterior(labels: np.ndarray, parts: Parts = parts, side: int = side) -> float:
            changed = with_side(parts, side, labels)
            return matrix.log_likelihood(filled, changed, texture) + matrix.log_prior(changed)

        points = line_means(filled, parts, side, texture)
        proposers = [partial(split_or_merge, points=points, prior=prior, rng=rng)]
        labels = metropolis(parts[side], proposers * _SPLITS_AND_MERGES, log_posterior, rng)
        parts = with_side(parts, side, labels)
    return complete(matrix, filled, parts, texture, shifts, rng)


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


def _redraw_shifts(
    filled: np.ndarray,
    parts: Parts,
    effects: Effects,
    shifts: np.ndarray,
    variance: float,
    slab: float,
    ratio: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Effects]:
    """Draw the rows' shifts jointly with their offsets, whose variance ``ratio`` is given.

    Then trade each cluster's shifts against its levels. Returns the change of the shifts.
    """
    (rows, columns), (variances, levels, _, of_columns) = parts, effects
    widths = np.bincount(columns)
    means = (filled - of_columns[rows]) @ np.eye(len(widths))[columns] / widths - levels[rows]
    weights = 1 / (variances * (ratio + 1 / widths))[rows]
    precisions = weights.sum(axis=1) + 1 / variance
    pulls = (weights * means).sum(axis=1) - shifts / variance
    change = rng.normal(pulls / precisions, precisions**-0.5)
    shares = widths * ratio / (1 + widths * ratio)
    spreads = np.sqrt(variances * shares / widths)[rows]
    of_rows = rng.normal(shares * (means - change[:, None]), spreads)

    precisions = np.bincount(rows) / variance + (1 / (slab * variances)).sum(axis=1)
    pulls = (levels / (slab * variances)).sum(axis=1) - np.bincount(
        rows, shifts + change
    ) / variance
    traded = rng.normal(pulls / precisions, precisions**-0.5)
    return change + traded[rows], Effects(variances, levels - traded[:, None], of_rows, of_columns)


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
