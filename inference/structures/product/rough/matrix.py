"""A matrix of rough blocks as plain arrays: the evidence of its partitions, and their sweeps."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .....models.graphs.cluster_prior import ClusterPrior, renumbered
from ...clusters.points import Points
from ..checkerboard_evidence import line_means
from ..matrix import Parts, log_counts
from .kernels import block_sums, block_terms, condition, log_density, log_posteriors, sweep_rows
from .shifts import ShiftPosterior, line_contrasts

#: The variables that make a texture, in its order.
TEXTURE = (
    "noise_variance",
    "slab_variance",
    "row_offset_variance",
    "column_offset_variance",
    "block_freedom",
)
_TURNED = [0, 1, 3, 2, 4]
# The gaps are filled anew in the first rounds, and then held so that the rounds can settle.
_FILLS = 3
# A fit that meets one of these limits has not converged.
_MOST_ROUNDS, _NEWTON_STEPS = 100, 40
# EM on the shifts ends once a round gains fewer nats than this.
_GAIN = 0.1
# Newton's method takes differences over this width, and the best of several strides.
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


class RoughFit(NamedTuple):
    """One pair of partitions at its most probable texture.

    The free numbers' logs have about the covariance ``root @ root.T``.
    """

    log_evidence: float
    texture: np.ndarray
    levels: np.ndarray
    converged: bool
    root: np.ndarray
    shift_posteriors: list[ShiftPosterior]

    @property
    def shifts(self) -> Parts:
        """Their posterior means."""
        return self.shift_posteriors[0].means, self.shift_posteriors[1].means


class Effects(NamedTuple):
    """Each block's variance and level, and each line's offset in each of its blocks."""

    variances: np.ndarray
    levels: np.ndarray
    row_offsets: np.ndarray
    column_offsets: np.ndarray

    def turned(self) -> "Effects":
        """Return the effects of the transposed matrix."""
        return Effects(self.variances.T, self.levels.T, self.column_offsets.T, self.row_offsets.T)

    def of_cells(self, parts: Parts) -> np.ndarray:
        """Return each cell's level plus its offsets."""
        rows, columns = parts
        return (self.levels[rows] + self.row_offsets)[:, columns] + self.column_offsets[rows]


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
    def has_gaps(self) -> bool:
        """Whether any cell is missing."""
        return bool(np.isnan(self.values).any())

    def log_prior(self, parts: Parts) -> float:
        """Return the log prior of both partitions."""
        pairs = zip(self.priors, parts, strict=True)
        return float(sum(prior.log_probability(np.bincount(part)) for prior, part in pairs))

    def log_likelihood(self, filled: np.ndarray, parts: Parts, texture: np.ndarray) -> float:
        """Return the log density of complete values."""
        return log_density(block_sums(filled, *parts).reshape(-1, 6), texture, self.floor)

    def log_posteriors(self, sums: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Return the joint density of complete blocks and of each row of log textures."""
        prior = tuple(self.texture_prior)
        return log_posteriors(sums.reshape(-1, 6), logs, self.has_offsets, prior, self.floor)

    def fit(self, parts: Parts) -> RoughFit:
        """Integrate the shifts out by a variational bound, and the texture by Laplace's method.

        With gaps, the peak and its width are those of a filled matrix, and its height is not.
        """
        shifts = np.zeros(len(parts[0])), np.zeros(len(parts[1]))
        texture, filled, height = np.array([1e-3, 1e3, 0.3, 0.3, 1]), self.values, -np.inf
        for count in range(_MOST_ROUNDS):
            if is_new := count < (_FILLS if self.has_gaps else 1):
                if self.has_gaps:
                    filled = self.filled(parts, texture, shifts) + np.add.outer(*shifts)
                plain = block_sums(filled, *parts)
                contrasts = line_contrasts(filled, *parts), line_contrasts(filled.T, *parts[::-1])
            if not count:
                sums, texture = plain, np.exp(logs := self._guess(plain.reshape(-1, 6)))
            sides, sums = self._shifted(parts, contrasts, plain, sums, texture, not count)
            shifts = sides[0].means, sides[1].means
            logs, root, converged = self._peak(sums, logs)
            texture, last = np.exp(logs) * self.is_free, height
            height = self.log_posteriors(sums, logs[None])[0]
            height -= sides[0].cost + sides[1].cost
            if not is_new and height < last + _GAIN:
                break
        else:
            converged = False
        height += np.linalg.slogdet(np.sqrt(2 * np.pi) * root)[1]
        n, m, total = np.moveaxis(sums[..., :3], -1, 0)
        levels = total / (n * m + (1 + m * texture[2] + n * texture[3]) / texture[1])
        if self.has_gaps:
            of_present, effects = self.effects(parts, texture, shifts)
            height += of_present - self.log_likelihood(
                filled - np.add.outer(*shifts), parts, texture
            )
            levels = effects.levels
        return RoughFit(float(height), texture, levels, converged, root, sides)

    def effects(
        self,
        parts: Parts,
        texture: np.ndarray,
        shifts: Parts,
        rng: np.random.Generator | None = None,
    ) -> tuple[float, Effects]:
        """Return the present values' log density, and the effects' means or a draw of them."""
        values, (rows, columns) = self.values - np.add.outer(*shifts), map(_grouped, parts)
        # The cost is quadratic in the columns.
        if len(values) >= values.shape[1]:
            height, *found = condition(values, rows, columns, texture, self.floor, rng)
            return height, Effects(*found)
        height, *found = condition(
            values.T.copy(), columns, rows, texture[_TURNED], self.floor, rng
        )
        return height, Effects(*found).turned()

    def filled(self, parts: Parts, texture: np.ndarray, shifts: Parts) -> np.ndarray:
        """Return the values less their shifts, with their means and fixed noise in the gaps."""
        if not self.has_gaps:
            return self.values - np.add.outer(*shifts)
        return self.fill(parts, shifts, self.effects(parts, texture, shifts)[1], self._jitter)

    def fill(self, parts: Parts, shifts: Parts, effects: Effects, noise: np.ndarray) -> np.ndarray:
        """Do the same with these effects and this standard normal noise."""
        drawn = effects.of_cells(parts) + np.sqrt(effects.variances)[np.ix_(*parts)] * noise
        return np.where(np.isnan(self.values), drawn, self.values - np.add.outer(*shifts))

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
        shape = prior.n_items, prior.max_clusters
        return sweep_rows(
            np.ascontiguousarray(filled.T if side else filled),
            parts[side],
            *_grouped(parts[1 - side]),
            texture[_TURNED] if side else texture,
            self.floor,
            log_counts(prior),
            np.zeros(shape) if rng is None else rng.gumbel(size=shape),
        )

    @cached_property
    def is_free(self) -> np.ndarray:
        """1 for each number of a texture that is not held at 0."""
        return np.array([1.0, 1, self.has_offsets, self.has_offsets, 1])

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
        variances = (texture[4] * texture[0] + self.floor * n * m + terms[..., 1]) / (
            texture[4] + n * m
        )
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


def line_points(filled: np.ndarray, side: int, other: np.ndarray, texture: np.ndarray) -> Points:
    """Sum up each of a side's lines by its means in the other side's clusters."""
    counts, means = line_means(np.ascontiguousarray(filled), None, side, other)
    return Points(means, 1 / (texture[0] * (texture[2 + side] + 1 / counts[:1])))


def _grouped(labels: np.ndarray) -> Parts:
    return np.argsort(labels, kind="stable"), np.append(0, np.bincount(labels).cumsum())
