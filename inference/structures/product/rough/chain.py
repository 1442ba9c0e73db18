"""The Markov chain of rough blocks. It moves the labels with the blocks' effects integrated out."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln

from ....core.metropolis import metropolis
from ...clusters.proposals import split_or_merge
from ..chain import Offer
from ..matrix import Parts
from .kernels import block_sums
from .matrix import Effects, RoughFit, RoughMatrix, line_points, with_side

_SPLITS_AND_MERGES = 2
_GRID_POINTS = 12
# A proposed texture has t tails, and no log of it a wider scale than its prior's.
_FREEDOM, _WIDEST = 5.0, 3.0
_FITS_REMEMBERED = 64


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


class RoughChain:
    """``log_unit`` puts the weights of its states on the scale of flat blocks'."""

    def __init__(self, matrix: RoughMatrix, log_unit: float) -> None:
        self.matrix, self._log_unit = matrix, log_unit
        self._fits: dict[bytes, RoughFit] = {}

    def start(self, labels: np.ndarray, rng: np.random.Generator) -> RoughState:
        """Complete a state from its labels."""
        parts, fit = self._fitted(labels)
        return self._complete(parts, fit.texture, fit.shifts, rng)

    def sweep(self, state: RoughState, rng: np.random.Generator) -> RoughState:
        """Return the next state."""
        matrix, (parts, texture, _, filled, shifts, _) = self.matrix, state
        for side, prior in enumerate(matrix.priors):
            parts = with_side(parts, side, matrix.sweep(filled, parts, side, texture, rng)[0])

            def log_posterior(labels: np.ndarray, parts: Parts = parts, side: int = side) -> float:
                changed = with_side(parts, side, labels)
                return matrix.log_likelihood(filled, changed, texture) + matrix.log_prior(changed)

            points = line_points(filled, side, parts[1 - side], texture)
            proposers = [partial(split_or_merge, points=points, prior=prior, rng=rng)]
            labels = metropolis(parts[side], proposers * _SPLITS_AND_MERGES, log_posterior, rng)
            parts = with_side(parts, side, labels)
        texture = _redraw_texture(matrix, block_sums(filled, *parts), texture, rng)
        return self._complete(parts, texture, shifts, rng)

    def offer(self, labels: np.ndarray, rng: np.random.Generator) -> Offer:
        """Propose a state with these labels, with the texture and the shifts near their fit."""
        parts, fit = self._fitted(labels)
        texture, errors = fit.texture.copy(), rng.standard_t(_FREEDOM, len(fit.root))
        texture[self.matrix.is_free > 0] *= np.exp(fit.root @ errors)
        shifts, variances = zip(*(each.draw(rng) for each in fit.shift_posteriors), strict=True)
        complete = partial(self._complete, parts, texture, shifts, rng)
        return self._log_weight(labels, texture, shifts, variances), complete

    def log_weight(self, state: RoughState) -> float:
        """Return the density over that of `offer`, with the blocks' effects integrated out."""
        return self._log_weight(state.labels, state.texture, state.shifts, state.shift_variances)

    def _log_weight(
        self, labels: np.ndarray, texture: np.ndarray, shifts: Parts, variances: Any
    ) -> float:
        matrix, (parts, fit), free = self.matrix, self._fitted(labels), self.matrix.is_free > 0
        logs = np.log(np.where(free, texture, 1.0))
        height = matrix.log_prior(parts) + matrix.log_posteriors(np.zeros((0, 6)), logs[None])[0]
        height += matrix.effects(parts, texture, shifts)[0] + self._log_unit
        errors = np.linalg.solve(fit.root, logs[free] - np.log(fit.texture[free]))
        height += (_FREEDOM + 1) / 2 * np.log1p(errors**2 / _FREEDOM).sum()
        height += len(errors) * (betaln(_FREEDOM / 2, 0.5) + np.log(_FREEDOM) / 2)
        height += np.linalg.slogdet(fit.root)[1]
        sides = zip(fit.shift_posteriors, shifts, variances, strict=True)
        return float(height + sum(each.log_weight(x, v) for each, x, v in sides))

    def _complete(
        self, parts: Parts, texture: np.ndarray, shifts: Parts, rng: np.random.Generator
    ) -> RoughState:
        """Draw the effects, the gaps and the shifts in turn."""
        matrix, drawn, variances = self.matrix, [], []
        effects = matrix.effects(parts, texture, shifts, rng)[1]
        noise = rng.standard_normal(matrix.values.shape if matrix.has_gaps else 1)
        filled = matrix.fill(parts, shifts, effects, noise)
        for side, last in enumerate(shifts):
            variances.append((matrix.shift_scale + last @ last) / rng.chisquare(1 + len(last)))
            own = parts[side], parts[1 - side]
            change, effects = _redraw_shifts(
                filled, own, effects, last, variances[-1], texture[1], texture[2 + side], rng
            )
            drawn.append(last + change)
            filled, effects = (filled - change[:, None]).T, effects.turned()
        return RoughState(parts, texture, effects, filled, (drawn[0], drawn[1]), variances)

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
