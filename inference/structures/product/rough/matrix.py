"""A matrix of rough blocks as plain arrays: the evidence of its partitions, and their sweeps."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .....models.graphs.cluster_prior import ClusterPrior, renumbered
from ..wandering import log_counts
from .kernels import (
    block_sums,
    block_terms,
    log_density,
    log_posteriors,
    sweep_rows,
    terms_with_gaps,
)
from .shifts import ShiftPosterior, line_contrasts

#: The rows' labels and the columns', or another array for each side.
Parts = tuple[np.ndarray, np.ndarray]

#: The variables that make a texture, in its order.
TEXTURE = (
    "noise_variance",
    "slab_variance",
    "row_offset_variance",
    "column_offset_variance",
    "block_freedom",
)
_TURNED = [0, 1, 3, 2, 4]
_POLISHES, _FILLS, _MOST_ROUNDS, _NEWTON_STEPS = 6, 3, 100, 40
# EM on the shifts ends once a round gains fewer nats than this.
_GAIN = 0.1
_WIDTH, _SETTLED_NATS, _LEAST_CURVATURE = 1e-2, 1e-3, 1e-2
_STRIDES = 0.5 ** np.arange(-1, 7)


class TexturePrior(NamedTuple):
    """The priors of the five numbers in a texture.

    σ² and v1 are inverse gamma, the offsets' variances log-normal, and the freedom gamma.
    """

    noise_count: float
    noise_sum: float
    offset_centre: float
    offset_width: float
    freedom_shape: float
    freedom_rate: float

    def coefficients(self) -> np.ndarray:
        """Return those of 1, x, x², exp(x) and exp(-x) in the log density of each number's log."""
        table = np.zeros((5, 5))
        for number, sign, shape, rate in (
            (0, -1, self.noise_count / 2, self.noise_sum / 2),
            (1, -1, 0.5, 0.5),
            (4, 1, self.freedom_shape, self.freedom_rate),
        ):
            table[number, :2] = shape * np.log(rate) - gammaln(shape), sign * shape
            table[number, 3 if sign > 0 else 4] = -rate
        centre, variance = self.offset_centre, self.offset_width**2
        constant = -(centre**2 / variance + np.log(2 * np.pi * variance)) / 2
        table[2:4, :3] = constant, centre / variance, -0.5 / variance
        return table


class RoughFit(NamedTuple):
    """One pair of partitions at its most probable texture.

    ``filled`` has no gaps, and its ``shifts`` are taken out. The free numbers' logs have about
    the covariance ``root @ root.T``.
    """

    log_evidence: float
    texture: np.ndarray
    levels: np.ndarray
    shifts: Parts
    filled: np.ndarray
    converged: bool
    root: np.ndarray
    shift_posteriors: list[ShiftPosterior]


class Present(NamedTuple):
    """What the present values say. ``filled`` has ``expected`` and fixed noise in the gaps."""

    log_density: float
    levels: np.ndarray
    expected: np.ndarray
    filled: np.ndarray


@dataclass(frozen=True, eq=False)
class RoughMatrix:
    """Standardised values with NaN in the gaps.

    Each cell adds ``floor`` to its block's squares.
    """

    values: np.ndarray
    priors: tuple[ClusterPrior, ClusterPrior]
    texture_prior: TexturePrior
    floor: float
    shift_scale: float
    has_offsets: bool = True

    @cached_property
    def gaps(self) -> np.ndarray:
        """Which cells are missing."""
        return np.isnan(self.values)

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any is."""
        return bool(self.gaps.any())

    def log_prior(self, parts: Parts) -> float:
        """Return the log prior of both partitions."""
        pairs = zip(self.priors, parts, strict=True)
        return float(sum(prior.log_probability(np.bincount(part)) for prior, part in pairs))

    def log_likelihood(self, filled: np.ndarray, parts: Parts, texture: np.ndarray) -> float:
        """Return the log density of complete values."""
        sums = block_sums(filled, *parts).reshape(-1, 6)
        sizes = sums[:, 0] * sums[:, 1]
        return float(log_density(block_terms(sums, texture), sizes, texture, self.floor))

    def log_posteriors(self, sums: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Return the joint density of complete blocks and of each row of log textures."""
        return log_posteriors(sums, logs, self.is_free, self._prior_coefficients, self.floor)

    def fit(self, parts: Parts) -> RoughFit:
        """Integrate the shifts out by a variational bound, and the texture by Laplace's method.

        With gaps, the peak and its width are those of a filled matrix, and its height is not.
        """
        shifts = np.zeros(len(parts[0])), np.zeros(len(parts[1]))
        texture, filled, height = np.array([1e-3, 1e3, 0.3, 0.3, 1]), self.values, -np.inf
        for count in range(_MOST_ROUNDS):
            if is_new := count < (_FILLS if self.has_gaps else 1):
                if self.has_gaps:
                    filled = self.given_gaps(parts, texture, shifts).filled + np.add.outer(*shifts)
                plain = block_sums(filled, *parts)
                contrasts = line_contrasts(filled, *parts), line_contrasts(filled.T, *parts[::-1])
            if not count:
                sums, texture = plain, np.exp(logs := self._guess(plain.reshape(-1, 6)))
            sides, sums = self._shifted(parts, contrasts, plain, sums, texture, not count)
            shifts = sides[0].means, sides[1].means
            logs, root, converged = self._peak(sums.reshape(-1, 6), logs)
            texture, last = np.exp(logs) * self.is_free, height
            height = self.log_posteriors(sums.reshape(-1, 6), logs[None])[0]
            height -= sides[0].cost + sides[1].cost
            if not is_new and height < last + _GAIN:
                break
        else:
            converged = False
        height += np.linalg.slogdet(np.sqrt(2 * np.pi) * root)[1]
        levels, filled = level_posterior(sums, texture)[0], filled - np.add.outer(*shifts)
        if self.has_gaps:
            present = self.given_gaps(parts, texture, shifts)
            height += present.log_density - self.log_likelihood(filled, parts, texture)
            levels, filled = present.levels, present.filled
        return RoughFit(float(height), texture, levels, shifts, filled, converged, root, sides)

    def filled(self, parts: Parts, texture: np.ndarray, shifts: Parts) -> np.ndarray:
        """Return the ``filled`` of the fit that has this texture and these shifts."""
        if self.has_gaps:
            return self.given_gaps(parts, texture, shifts).filled
        return self.values - np.add.outer(*shifts)

    def given_gaps(self, parts: Parts, texture: np.ndarray, shifts: Parts) -> Present:
        """Condition on the values that are present, less their shifts."""
        values = self.values - np.add.outer(*shifts)
        rows, columns = ([np.flatnonzero(p == k) for k in range(p.max() + 1)] for p in parts)
        levels, expected = np.empty((len(rows), len(columns))), np.empty(self.values.shape)
        terms = np.empty((*levels.shape, 3))
        for at in np.ndindex(levels.shape):
            cells = rows[at[0]][:, None], columns[at[1]]
            block = values[cells]
            if len(block) >= block.shape[1]:
                terms[at], levels[at], expected[cells] = terms_with_gaps(block, texture)
            else:
                terms[at], levels[at], turned = terms_with_gaps(block.T.copy(), texture[_TURNED])
                expected[cells] = turned.T
        sizes = np.outer(*map(np.bincount, parts)).astype(float)
        height = log_density(terms.reshape(-1, 3), sizes.ravel(), texture, self.floor)
        spreads = np.sqrt(np.divide(*self.variance_posterior(terms, sizes, texture)))
        filled = np.where(self.gaps, expected + spreads[np.ix_(*parts)] * self._jitter, values)
        return Present(float(height), levels, expected, filled)

    def variance_posterior(
        self, terms: np.ndarray, sizes: np.ndarray, texture: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum of squares and the count of each block's inverse gamma."""
        prior_sums = texture[4] * texture[0] + self.floor * sizes
        return prior_sums + terms[..., 1], texture[4] + terms[..., 0]

    def sweep(
        self,
        filled: np.ndarray,
        parts: Parts,
        side: int,
        texture: np.ndarray,
        rng: np.random.Generator | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a side's labels after a Gibbs sweep, or a greedy one, and the moves' log odds."""
        prior = self.priors[side]
        shape, other = (prior.n_items, prior.max_clusters), parts[1 - side]
        return sweep_rows(
            np.ascontiguousarray(filled.T if side else filled),
            parts[side],
            np.argsort(other, kind="stable"),
            np.append(0, np.bincount(other).cumsum()),
            texture[_TURNED] if side else texture,
            self.floor,
            log_counts(prior),
            np.zeros(shape) if rng is None else rng.gumbel(size=shape),
        )

    def polished(self, filled: np.ndarray, parts: Parts, texture: np.ndarray) -> Parts:
        """Move single lines for as long as that gains."""
        for _ in range(_POLISHES):
            last = parts
            for side in (0, 1):
                parts = with_side(parts, side, self.sweep(filled, parts, side, texture)[0])
            if all(map(np.array_equal, last, parts)):
                break
        return parts

    @cached_property
    def is_free(self) -> np.ndarray:
        """1 for each number of a texture that is not held at 0."""
        return np.array([1.0, 1, self.has_offsets, self.has_offsets, 1])

    @cached_property
    def _prior_coefficients(self) -> np.ndarray:
        return self.texture_prior.coefficients()

    @cached_property
    def _stencil(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The free axes, their pairs, and the probes that give a gradient and a Hessian."""
        axes = np.eye(len(self.is_free))[self.is_free > 0]
        pairs = np.array(list(combinations(range(len(axes)), 2))).T
        return axes, pairs, _WIDTH * np.vstack([0 * axes[0], axes, -axes, axes[pairs].sum(axis=0)])

    @cached_property
    def _jitter(self) -> np.ndarray:
        return np.random.default_rng(0).standard_normal(self.values.shape)

    def _shifted(
        self,
        parts: Parts,
        contrasts: Parts,
        plain: np.ndarray,
        last: np.ndarray,
        texture: np.ndarray,
        is_first: bool,
    ) -> tuple[list[ShiftPosterior], np.ndarray]:
        """Return both sides' shifts, and the blocks' expected sums without them."""
        n, m, scale = plain[..., 0], plain[..., 1], self.shift_scale
        # At first the shifts are still in the sums, and must not count as noise.
        wide = texture * np.where(is_first, [1, 1, 1e6, 1e6, 1], 1)
        terms = block_terms(last.reshape(-1, 6), wide).reshape(*n.shape, 3)
        variances = np.divide(*self.variance_posterior(terms, n * m, texture))
        of_rows, of_columns = 1 / (texture[2] + 1 / m), 1 / (texture[3] + 1 / n)
        rows = ShiftPosterior(contrasts[0], parts[0], m, of_rows / variances, scale)
        columns = ShiftPosterior(contrasts[1], parts[1], n.T, (of_columns / variances).T, scale)
        sums = plain.copy()
        sums[..., 3] += rows.squares + columns.squares.T
        sums[..., 4] += m * rows.squares
        sums[..., 5] += n * columns.squares.T
        return [rows, columns], sums

    def _guess(self, sums: np.ndarray) -> np.ndarray:
        terms = block_terms(sums, np.array([1, 1e12, 1e6, 1e6, 1]))
        freedom = (sums[:, 0] - 1) @ (sums[:, 1] - 1)
        variance = (terms[:, 1].sum() / freedom if freedom else 0.1) + self.floor
        slab = np.mean((sums[:, 2] / terms[:, 0]) ** 2) / variance
        return np.log([variance, 1 + slab, 0.3, 0.3, 8])

    def _peak(self, sums: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return the mode by Newton's method, the covariance's root, and whether it settled."""
        axes, (first, second), probes = self._stencil
        size = len(axes)
        for steps_left in range(_NEWTON_STEPS, -1, -1):
            heights = self.log_posteriors(sums, logs + probes)
            rises = heights[1:] - heights[0]
            up, down, both = rises[:size], rises[size : 2 * size], rises[2 * size :]
            hessian = np.diag(up + down)
            hessian[second, first] = both - up[first] - up[second]
            curvatures, basis = np.linalg.eigh(hessian / _WIDTH**2)
            curvatures = np.maximum(np.abs(curvatures), _LEAST_CURVATURE)
            step = basis @ ((up - down) / (2 * _WIDTH) @ basis / curvatures)
            tried = logs + _STRIDES[:, None] * step @ axes / max(1, np.abs(step).max() / 2)
            gains = self.log_posteriors(sums, tried) - heights[0]
            if gains.max() < _SETTLED_NATS or not steps_left:
                break
            logs = tried[gains.argmax()]
        return logs, basis / np.sqrt(curvatures), steps_left > 0


def with_side(parts: Parts, side: int, labels: np.ndarray) -> Parts:
    """Replace one side's labels, which are renumbered."""
    return (parts[0], renumbered(labels)) if side else (renumbered(labels), parts[1])


def level_posterior(sums: np.ndarray, texture: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each complete block's level, and its variance over the block's own."""
    n, m, total = np.moveaxis(sums[..., :3], -1, 0)
    inflation = 1 + m * texture[2] + n * texture[3]
    variances = 1 / (n * m / inflation + 1 / texture[1])
    return variances * total / inflation, variances
