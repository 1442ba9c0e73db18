"""The paper's EM for clustering (section 4.3) and biclustering (section 5.3), and its path.

The M-step updates the centres and then θ, each exactly, so that no product Laplacian is formed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.special import entr

from ....models.graphs.cluster_prior import renumbered
from ...core.priors import NoisePrior
from ...core.solver import PathPoint

MAX_ITERATIONS = 40
_SETTLED = 2e-4
# Centres merge as v0 nears v1 over their number, so the path is laid out in that unit.
_SLAB_PER_CENTRE = 30.0
_PATH = np.geomspace(0.02, 5, 12)
# Centres count as one if their distance is below this share of the items' from their mean.
_MERGED = 0.03


class SoftClusters(NamedTuple):
    """θ, σ², and for each side that is clustered the chance of each item's joining each centre."""

    theta: np.ndarray
    noise_variance: float
    chances: tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The model of a centred matrix with gaps, at v0 > 0.

    Clustering is the Cartesian product with one side. ``ratio`` is the paper's c: it multiplies the
    columns' variances in the Cartesian product, and their temperature in the Kronecker product.
    """

    values: np.ndarray
    noise: NoisePrior
    spike: float
    slab: float
    product: str = "cartesian"
    ratio: float = 1.0

    def step(self, state: SoftClusters) -> SoftClusters:
        """Update the centres, the chances (eq. 40), θ and σ² (eq. 41)."""
        theta, chances = state.theta, list(state.chances)
        centres = self.centres(state)
        for side in range(len(chances)):
            if self.product == "kronecker":
                levels, other = _turned(centres[0], side), chances[1 - side]
                agreement = _turned(theta, side) @ other @ levels.T - levels**2 @ other.sum(0) / 2
            else:
                agreement = _turned(theta, side) @ centres[side].T - (centres[side] ** 2).sum(1) / 2
            logits = agreement * self._sharpness / (state.noise_variance * self.ratio**side)
            # The floor keeps subnormal numbers, which are slow, out of the products.
            odds = np.exp((logits - logits.max(axis=1, keepdims=True)).clip(-60))
            chances[side] = odds / odds.sum(axis=1, keepdims=True)
        ties = self._ties(centres, tuple(chances))
        theta = (self._filled + ties[1]) / (self._present + ties[0])
        state = SoftClusters(theta, state.noise_variance, tuple(chances))
        return state._replace(noise_variance=self._squares(theta, ties) / self._count(state))

    def objective(self, state: SoftClusters) -> float:
        """Return the lower bound that EM raises (eq. 39), at the best centres, less a constant."""
        squares = self._squares(state.theta, self._ties(self.centres(state), state.chances))
        heat = (1.0, self.ratio if self.product == "kronecker" else 1.0)
        entropy = sum(each * entr(q).sum() for each, q in zip(heat, state.chances, strict=False))
        variance = state.noise_variance
        return float(entropy - (squares / variance + self._count(state) * np.log(variance)) / 2)

    def centres(self, state: SoftClusters) -> list[np.ndarray]:
        """Return µ, or µ1 and the transpose of µ2."""
        if self.product == "kronecker":
            (rows, columns), theta = state.chances, state.theta
            sums = self._sharpness * (rows.T @ theta @ columns) + theta.sum() / self.slab
            sizes = np.outer(rows.sum(axis=0), columns.sum(axis=0))
            return [sums / (self._sharpness * sizes + theta.size / self.slab)]
        weights = [self._sharpness * chances + 1 / self.slab for chances in state.chances]
        return [
            each.T @ _turned(state.theta, side) / each.sum(axis=0)[:, None]
            for side, each in enumerate(weights)
        ]

    def start(self, labels: tuple[np.ndarray, ...]) -> SoftClusters:
        """Start at the data, with each item sure of its centre."""
        state = SoftClusters(
            self._filled, 1.0, tuple(np.eye(each.max() + 1)[each] for each in labels)
        )
        squares = self._squares(state.theta, self._ties(self.centres(state), state.chances))
        return state._replace(noise_variance=squares / self._count(state))

    def labels(self, state: SoftClusters) -> np.ndarray:
        """Merge the centres that have met, and give each item its likeliest (section 4.7.2)."""
        centres, found = self.centres(state), []
        for side, chances in enumerate(state.chances):
            own = _turned(centres[0], side) if self.product == "kronecker" else centres[side]
            reach = _MERGED**2 * own.shape[1] * self._mean_square
            groups = connected_components(cdist(own, own, "sqeuclidean") <= reach)[1]
            found.append(renumbered((chances @ np.eye(groups.max() + 1)[groups]).argmax(axis=1)))
        return np.concatenate(found)

    @property
    def _sharpness(self) -> float:
        return 1 / self.spike - 1 / self.slab

    @cached_property
    def _present(self) -> np.ndarray:
        return (~np.isnan(self.values)).astype(float)

    @cached_property
    def _filled(self) -> np.ndarray:
        return np.nan_to_num(self.values)

    @cached_property
    def _mean_square(self) -> float:
        return float(np.nanmean(self.values**2))

    def _ties(
        self, centres: list[np.ndarray], chances: tuple[np.ndarray, ...]
    ) -> tuple[float, np.ndarray, float]:
        """Return the prior's squares as a, b and c in a ‖θ‖² - 2 <θ, b> + c."""
        if self.product == "kronecker":
            (rows, columns), (levels,) = chances, centres
            pull = self._sharpness * (rows @ levels @ columns.T) + levels.sum() / self.slab
            rest = self._sharpness * rows.sum(axis=0) @ levels**2 @ columns.sum(axis=0)
            rest += pull.size * np.sum(levels**2) / self.slab
            return self._sharpness + levels.size / self.slab, pull, rest
        total, pull, rest = 0.0, np.zeros(self.values.shape), 0.0
        for side, own in enumerate(centres):
            weights = (self._sharpness * chances[side] + 1 / self.slab) / self.ratio**side
            total += weights[0].sum()
            pull += _turned(weights @ own, side)
            rest += weights.sum(axis=0) @ (own**2).sum(axis=1)
        return total, pull, rest

    def _squares(self, theta: np.ndarray, ties: tuple[float, np.ndarray, float]) -> float:
        residuals = self._present * (self._filled - theta)
        prior = ties[0] * np.vdot(theta, theta) - 2 * np.vdot(theta, ties[1]) + ties[2]
        return float(np.vdot(residuals, residuals) + max(prior, 0) + self.noise.sums.mean())

    def _count(self, state: SoftClusters) -> float:
        counts = [chances.shape[1] for chances in state.chances]
        n_centres = np.dot(counts, self.values.shape[::-1][: len(counts)])
        if self.product == "kronecker":
            n_centres = np.prod(counts)
        return self._present.sum() + self.values.size + n_centres + self.noise.count + 2


def follow_path(
    values: np.ndarray,
    noise: NoisePrior,
    start: tuple[np.ndarray, ...],
    spike_variances: np.ndarray | None,
    product: str = "cartesian",
    ratio: float = 1.0,
) -> Iterator[PathPoint]:
    """Run EM at rising v0, each time from where it last ended, until all centres have merged."""
    counts = [labels.max() + 1 for labels in start]
    slab = _SLAB_PER_CENTRE * float(np.prod(counts) if product == "kronecker" else max(counts))
    if spike_variances is None:
        spike_variances = 1 / (1 / (_SLAB_PER_CENTRE * _PATH) + 1 / slab)
    slab, state = max(slab, 1.01 * spike_variances[-1]), None
    for spike in spike_variances:
        model = Relaxed(values, noise, spike, slab, product, ratio)
        state, iterations, converged = _run(model, state or model.start(start))
        labels = model.labels(state)
        yield PathPoint(float(spike), labels, iterations, converged)
        if not labels.any():
            return


def _run(model: Relaxed, state: SoftClusters) -> tuple[SoftClusters, int, bool]:
    for iteration in range(1, MAX_ITERATIONS + 1):
        last, state = state, model.step(state)
        pairs = zip(state.chances, last.chances, strict=True)
        moved = max(np.abs(new - old).sum(axis=1).mean() for new, old in pairs)
        if max(moved, abs(state.noise_variance / last.noise_variance - 1) / 10) < _SETTLED:
            return state, iteration, True
    return state, MAX_ITERATIONS, False


def _turned(matrix: np.ndarray, side: int) -> np.ndarray:
    return matrix.T if side else matrix
