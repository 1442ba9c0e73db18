"""The Markov chain of a product: a sweep of a clustering's kind for each side in turn."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....models.graphs.cluster_prior import ClusterPrior
from ....models.graphs.partition_prior import PartitionPrior
from ...core.candidates import Candidate
from ...core.metropolis import Proposal, metropolis
from ...core.priors import SlabPrior
from ...core.slab_integral import LogIntegrand, redraw_slab
from ..clusters.points import Points
from ..clusters.proposals import move_one, split_or_merge
from .block_evidence import Blocks, blocks_of, is_affordable, score_blocks
from .checkerboard_evidence import BlockEstimates, Checkerboard
from .crossing import Chain, Offer
from .landscape import Landscape
from .matrix import ProductMatrix
from .moves import ProductMoves
from .side_moves import as_items
from .side_proposals import change_leaves, redraw_leaves, region_proposers
from .wandering import wander

_SMALL_CHANGES = 6
# A chain often meets a structure again, so it keeps factorisations of about so many numbers.
_MOST_REMEMBERED = 500_000


class ProductState(NamedTuple):
    """The labels of both sides, and a draw of all else."""

    labels: np.ndarray
    values: BlockEstimates


class ProductChain(Chain):
    """The chain of a product. The ``guides``, best first, shape the proposals."""

    def __init__(self, landscape: Landscape, guides: list[Candidate]) -> None:
        self.problem: ProductMatrix = landscape.problem
        self._landscape = landscape
        self._guide = ProductMoves(landscape, guides[0].labels, guides[0].score.estimates)
        is_doubtful = np.any([each.labels != guides[0].labels for each in guides], axis=0)
        self._appeals = [
            1 + part * len(part) / (part.sum() + 1) for part in self.problem.parts(is_doubtful)
        ]
        self._recent: dict[tuple[bytes, float | None], Blocks | Checkerboard] = {}
        self._uneven = self.problem.reweighted(np.ones(self.problem.values.size))

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Give the cells these weights, or equal ones."""
        self.problem, self._recent = self.problem.reweighted(weights), {}
        self._guide = replace(self._guide, landscape=Landscape(self.problem))

    def start(self, labels: np.ndarray, rng: np.random.Generator) -> ProductState:
        """Complete a state from its labels."""
        slab = score_blocks(self.problem, labels).estimates.slab_variance
        return self._complete(labels, slab, rng)

    def sweep(self, state: ProductState, rng: np.random.Generator) -> ProductState:
        """Return the next state."""
        problem, values = self.problem, state.values
        parts = list(problem.parts(state.labels))
        for side in (0, 1):

            def log_posterior(part: np.ndarray, side: int = side) -> float:
                labels = np.concatenate([parts[0], part] if side else [part, parts[1]])
                height = self._log_likelihoods(labels, values.ratio, np.log([values.slab_variance]))
                return height[0] + problem.factors[side].log_prior(part)

            proposers = self._proposers(side, parts[1 - side], values.slab_variance, rng)
            parts[side] = metropolis(parts[side], proposers, log_posterior, rng)
        return self._complete(np.concatenate(parts), values.slab_variance, rng)

    def squares(self, state: ProductState) -> tuple[np.ndarray, np.ndarray]:
        """Measure the cells' residuals."""
        return self.problem.squares(*state)

    def can_weigh(self, state: ProductState) -> bool:
        """Unequal weights couple all the blocks, so that fewer are allowed."""
        return is_affordable(self._uneven, self._uneven.shape_of(state.labels))

    def offer(self, labels: np.ndarray, rng: np.random.Generator) -> Offer:
        """All else is drawn from its posterior, so the weight is the labels' own."""

        def complete() -> ProductState:
            slab = _draw_slab(self.problem.slab, partial(self._log_likelihoods, labels, 1.0), rng)
            return self._complete(labels, slab, rng)

        return self._log_posterior(labels), complete

    def log_weight(self, state: ProductState) -> float:
        """Return the log posterior of the labels."""
        return self._log_posterior(state.labels)

    def _log_posterior(self, labels: np.ndarray) -> float:
        score = score_blocks(self.problem, labels)
        return score.log_evidence + score.log_prior

    def _proposers(
        self, side: int, other: np.ndarray, slab: float, rng: np.random.Generator
    ) -> list[Callable[[np.ndarray], Proposal]]:
        factor = self.problem.factors[side]
        if factor.prior is None:
            return []
        noise = self._guide.estimates.noise_variance
        # At the prior's scale, two levels differ by about the noise.
        variance = noise * slab / self.problem.slab.scale / 2
        # An additive line has one level, whatever the other side's clusters.
        other = other * (self.problem.product != "additive")
        points = self._guide.points(side, other)
        if factor.side.kind == "star":
            assert isinstance(factor.prior, PartitionPrior)
            single = partial(change_leaves, appeal=self._appeals[side], rng=rng)
            if factor.design is not None:
                return [single] * _SMALL_CHANGES
            # Beside an empty star, the data say nothing.
            points = points or Points(np.zeros((factor.side.n_nodes, 1)), np.zeros((1, 1)))
            variances = variance, noise * (self.problem.shift_variance or 0.0)
            together = partial(
                redraw_leaves, points=points, variances=variances, prior=factor.prior, rng=rng
            )
            return [together, single] * 2
        points = points or Points.unweighted(self._landscape.components[side])
        points = as_items(factor, points)
        if not isinstance(factor.prior, ClusterPrior):
            return region_proposers(factor.prior, points, rng) * (_SMALL_CHANGES // 3)
        mean = points.centres(np.zeros(len(points), np.int64))[0].mean()
        points, prior = Points(points.values - mean, points.weights), factor.prior
        return [
            partial(wander, points=points, variance=variance, prior=prior, rng=rng),
            partial(split_or_merge, points=points, prior=prior, rng=rng),
            *[partial(move_one, rng=rng)] * (0 if factor.design is None else _SMALL_CHANGES),
        ]

    def _log_likelihoods(
        self, labels: np.ndarray, ratio: float, log_slab: np.ndarray
    ) -> np.ndarray:
        return self._blocks(labels, ratio).log_likelihoods(log_slab)[0]

    def _blocks(self, labels: np.ndarray, ratio: float | None = None) -> Blocks | Checkerboard:
        problem = self.problem
        key = labels.tobytes(), ratio if len(problem.ratios) > 1 else None
        if key not in self._recent:
            if not is_affordable(problem, shape := problem.shape_of(labels)):
                raise ValueError("The chain has reached a structure with too many blocks to score.")
            if len(self._recent) * (len(labels) + (shape[0] * shape[1]) ** 2) > _MOST_REMEMBERED:
                self._recent.clear()
            self._recent[key] = blocks_of(problem, labels, key[1])
        return self._recent[key]

    def _complete(self, labels: np.ndarray, slab: float, rng: np.random.Generator) -> ProductState:
        blocks = self._blocks(labels)
        slab, choice = redraw_slab(self.problem.slab, slab, blocks.log_likelihoods, rng)
        return ProductState(labels, blocks.estimates(slab, choice, rng))


def _draw_slab(prior: SlabPrior, log_likelihood: LogIntegrand, rng: np.random.Generator) -> float:
    """Draw v1 given the labels alone, on a fine grid laid over a coarse one's mass."""
    if prior.is_fixed:
        return prior.scale
    grid = np.log(prior.scale) + np.arange(-8.0, 60.0)
    heights = log_likelihood(grid) + prior.log_density(grid)
    mass = grid[heights > heights.max() - 15]
    grid, step = np.linspace(mass[0] - 1, mass[-1] + 1, 300, retstep=True)
    grid += step * rng.uniform(-0.5, 0.5)
    heights = log_likelihood(grid) + prior.log_density(grid)
    return float(np.exp(grid[(heights + rng.gumbel(size=len(grid))).argmax()]))
