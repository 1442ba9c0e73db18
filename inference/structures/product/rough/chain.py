"""The Markov chain of rough blocks. It moves the labels with the blocks' effects integrated out."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln

from ....core.metropolis import metropolis
from ...clusters.proposals import split_or_merge
from ..crossing import Chain, Offer
from .kernels import block_sums, block_terms
from .matrix import Parts, RoughFit, RoughMatrix, level_posterior, with_side
from .moves import line_means

_SPLITS_AND_MERGES = 2
_GRID_POINTS = 12
# A proposed texture has t tails, and no log of it a wider scale than its prior's.
_FREEDOM, _WIDEST = 5.0, 3.0
_FITS_REMEMBERED = 64
# The gaps of a proposed state start near a draw, and forget that in so many rounds.
_FILLS = 4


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

    @property
    def labels(self) -> np.ndarray:
        """The rows' labels followed by the columns'."""
        return np.concatenate(self.parts)


class RoughChain(Chain):
    """``log_unit`` puts the weights of its states on the scale of flat blocks'."""

    def __init__(self, matrix: RoughMatrix, log_unit: float) -> None:
        self.matrix, self._log_unit, self._is_weighted = matrix, log_unit, False
        self._fits: dict[bytes, RoughFit] = {}

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Note unequal weights, which rule these blocks out."""
        self._is_weighted = weights is not None

    def can_weigh(self, state: RoughState) -> bool:
        """Say no: the blocks' sums have no room for weights."""
        return False

    def start(self, labels: np.ndarray, rng: np.random.Generator) -> RoughState:
        """Complete a state from its labels."""
        parts, fit = self._fitted(labels)
        return complete(self.matrix, fit.filled, parts, fit.texture, fit.shifts, rng)

    def sweep(self, state: RoughState, rng: np.random.Generator) -> RoughState:
        """Return the next state."""
        return sweep(self.matrix, state, rng)

    def offer(self, labels: np.ndarray, rng: np.random.Generator) -> Offer:
        """Draw the texture and the shifts near their fit to these labels."""
        matrix = self.matrix
        if self._is_weighted:
            return -np.inf, partial(self.start, labels, rng)
        parts, fit = self._fitted(labels)
        texture = fit.texture.copy()
        texture[matrix.is_free > 0] *= np.exp(fit.root @ rng.standard_t(_FREEDOM, len(fit.root)))
        shifts, variances = zip(*(each.draw(rng) for each in fit.shift_posteriors), strict=True)

        def completed() -> RoughState:
            state = complete(
                matrix, matrix.filled(parts, texture, shifts), parts, texture, shifts, rng
            )
            for _ in range(_FILLS * matrix.has_gaps):
                state = complete(matrix, state.filled, parts, state.texture, state.shifts, rng)
            return state

        return self._log_weight(labels, texture, shifts, variances), completed

    def log_weight(self, state: RoughState) -> float:
        """Return the density over that of `offer`, with the blocks' effects integrated out."""
        return self._log_weight(state.labels, state.texture, state.shifts, state.shift_variances)

    def _log_weight(
        self, labels: np.ndarray, texture: np.ndarray, shifts: Parts, variances: Any
    ) -> float:
        matrix, (parts, fit), free = self.matrix, self._fitted(labels), self.matrix.is_free > 0
        height, filled = (
            matrix.log_prior(parts) + self._log_unit,
            matrix.values - np.add.outer(*shifts),
        )
        if matrix.has_gaps:
            log_density, _, _, filled = matrix.given_gaps(parts, texture, shifts)
            height += log_density - matrix.log_likelihood(filled, parts, texture)
        logs = np.log(np.where(free, texture, 1.0))
        height += matrix.log_posteriors(block_sums(filled, *parts).reshape(-1, 6), logs[None])[0]
        errors = np.linalg.solve(fit.root, logs[free] - np.log(fit.texture[free]))
        height += (_FREEDOM + 1) / 2 * np.log1p(errors**2 / _FREEDOM).sum()
        height += len(errors) * (betaln(_FREEDOM / 2, 0.5) + np.log(_FREEDOM) / 2)
        height += np.linalg.slogdet(fit.root)[1]
        sides = zip(fit.shift_posteriors, shifts, variances, strict=True)
        return float(height + sum(each.log_weight(x, v) for each, x, v in sides))

    def _fitted(self, labels: np.ndarray) -> tuple[Parts, RoughFit]:
        n_rows, key = len(self.matrix.values), labels.tobytes()
        parts = labels[:n_rows], labels[n_rows:]
        if key not in self._fits:
            if len(self._fits) == _FITS_REMEMBERED:
                self._fits.clear()
            fit = self.matrix.fit(parts)
            root = fit.root / (np.linalg.norm(fit.root, axis=0) / _WIDEST).clip(1)
            self._fits[key] = fit._replace(root=root)
        return parts, self._fits[key]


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
    logs = np.log(np.where(matrix.is_free, texture, 1.0))
    for axis in np.eye(len(logs))[matrix.is_free > 0]:
        places = np.arange(_GRID_POINTS) - rng.integers(_GRID_POINTS)
        grid = logs + np.exp(rng.uniform(-4, 0)) * places[:, None] * axis
        logs = grid[(matrix.log_posteriors(sums, grid) + rng.gumbel(size=len(grid))).argmax()]
    return np.exp(logs) * matrix.is_free
