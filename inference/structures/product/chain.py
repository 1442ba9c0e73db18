"""The Markov chain of a product: a sweep of a clustering's kind for each side in turn."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ....models.additive_blocks import additive_log_density
from ....models.graphs.cluster_prior import ClusterPrior
from ....models.graphs.products import levels_log_density
from ...core.candidates import Candidate
from ...core.metropolis import Proposal, metropolis
from ...core.slab_integral import redraw_slab
from ...kernels.choices import accepts
from ..clusters.centre_prior import centres_log_prior
from ..clusters.crossing import Chain, Offer, draw_slab
from ..clusters.points import Points
from ..clusters.proposals import move_one, relabel, split_or_merge
from .block_evidence import Blocks, is_affordable, is_checkerboard, score_blocks
from .checkerboard_evidence import BlockEstimates, Checkerboard
from .landscape import Landscape
from .matrix import ProductMatrix
from .moves import ProductMoves
from .side_moves import as_items
from .side_proposals import change_leaves, region_proposers

_SPLITS_AND_MERGES = 3
_SMALL_CHANGES = 6


class ProductState(NamedTuple):
    """The labels of both sides, and a draw of all else."""

    labels: np.ndarray
    values: BlockEstimates


class ProductChain(Chain):
    """The chain of a product. The ``guides``, best first, shape the proposals."""

    sweeps_per_tick = 2

    def __init__(self, landscape: Landscape, guides: list[Candidate]) -> None:
        self.problem: ProductMatrix = landscape.problem
        self._landscape = landscape
        self._guide = ProductMoves(landscape, guides[0].labels, guides[0].score.estimates)
        is_doubtful = np.any([each.labels != guides[0].labels for each in guides], axis=0)
        self._appeals = [
            1 + part * len(part) / (part.sum() + 1) for part in self.problem.parts(is_doubtful)
        ]
        self._is_checkerboard = is_checkerboard(self.problem)
        self._uneven = self.problem.reweighted(np.ones(self.problem.values.size))

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Give the cells these weights, or equal ones."""
        self.problem = self.problem.reweighted(weights)

    def start(self, labels: np.ndarray, rng: np.random.Generator) -> ProductState:
        """Complete a state from its labels."""
        slab = score_blocks(self.problem, labels).estimates.slab_variance
        return self._complete(labels, slab, rng)

    def sweep(self, state: ProductState, rng: np.random.Generator) -> ProductState:
        """Return the next state."""
        problem, values = self.problem, state.values
        parts = list(problem.parts(state.labels))
        for side, factor in enumerate(problem.factors):
            if (
                isinstance(factor.prior, ClusterPrior)
                and factor.design is None
                and parts[side].any()
            ):
                parts[side] = self._relabel(parts, side, factor.prior, values, rng)
        parts = [
            each.side.canonical(part) for each, part in zip(problem.factors, parts, strict=True)
        ]
        for side in (0, 1):

            def log_posterior(part: np.ndarray, side: int = side) -> float:
                labels = np.concatenate([parts[0], part] if side else [part, parts[1]])
                height = self._log_likelihoods(labels, values.ratio, np.log([values.slab_variance]))
                return height[0] + problem.factors[side].log_prior(part)

            proposers = self._proposers(side, parts[1 - side], rng)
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
            slab = draw_slab(self.problem.slab, partial(self._log_likelihoods, labels, 1.0), rng)
            return self._complete(labels, slab, rng)

        return self._log_posterior(labels), complete

    def log_weight(self, state: ProductState) -> float:
        """Return the log posterior of the labels."""
        return self._log_posterior(state.labels)

    def _log_posterior(self, labels: np.ndarray) -> float:
        score = score_blocks(self.problem, labels)
        return score.log_evidence + score.log_prior

    def _proposers(
        self, side: int, other: np.ndarray, rng: np.random.Generator
    ) -> list[Callable[[np.ndarray], Proposal]]:
        factor = self.problem.factors[side]
        if factor.side.kind == "star":
            return [partial(change_leaves, appeal=self._appeals[side], rng=rng)] * _SMALL_CHANGES
        if factor.prior is None:
            return []
        points = self._guide.points(side, other) or Points.unweighted(
            self._landscape.components[side]
        )
        points = as_items(factor, points)
        if not isinstance(factor.prior, ClusterPrior):
            return region_proposers(factor.prior, points, rng) * (_SMALL_CHANGES // 3)
        large = partial(split_or_merge, points=points, prior=factor.prior, rng=rng)
        n_small = 0 if factor.design is None else _SMALL_CHANGES
        return [*[large] * _SPLITS_AND_MERGES, *[partial(move_one, rng=rng)] * n_small]

    def _log_likelihoods(
        self, labels: np.ndarray, ratio: float, log_slab: np.ndarray
    ) -> np.ndarray:
        problem = self.problem
        if self._is_checkerboard:
            board = Checkerboard(problem.values, *problem.parts(labels), problem.weights)
            return board.log_likelihood(problem.noise, log_slab)
        if not is_affordable(problem, problem.shape_of(labels)):
            raise ValueError("The chain has reached a structure with too many blocks to score.")
        return Blocks(problem, labels, [ratio]).log_likelihoods(log_slab)[0]

    def _relabel(
        self,
        parts: list[np.ndarray],
        side: int,
        prior: ClusterPrior,
        values: BlockEstimates,
        rng: np.random.Generator,
    ) -> np.ndarray:
        problem, other = self.problem, self.problem.factors[1 - side]
        across = other.side.pieces(parts[1 - side])
        levels = values.levels.T if side else values.levels
        profiles = np.pad(levels, [(0, 0), (0, 1)])[:, across.of_node]
        if other.design is not None:
            profiles = profiles @ other.design.T
        lines = Points(*(x.T if side else x for x in (problem.filled, problem.present)))
        costs = lines.costs(profiles + values.intercept) / values.noise_variance
        changed, log_ratio = relabel(parts[side], costs, prior.size_weight, rng)
        if np.array_equal(changed, parts[side]):
            return changed
        standard = values.levels.ravel() / np.sqrt(values.noise_variance * values.slab_variance)

        def log_prior(part: np.ndarray) -> float:
            own = problem.factors[side].side.pieces(part)
            rows, columns = (across, own) if side else (own, across)
            sizes = np.outer(rows.sizes, columns.sizes)
            if self._is_checkerboard:
                return centres_log_prior(standard[:, None], sizes.ravel())
            if problem.product == "additive":
                return additive_log_density(standard.reshape(sizes.shape), sizes)[0]
            return levels_log_density(standard, rows, columns, problem.product, values.ratio)[0]

        is_accepted = accepts(log_ratio + log_prior(changed) - log_prior(parts[side]), rng)
        return changed if is_accepted else parts[side]

    def _complete(self, labels: np.ndarray, slab: float, rng: np.random.Generator) -> ProductState:
        problem, noise = self.problem, self.problem.noise
        if self._is_checkerboard:
            board = Checkerboard(problem.values, *problem.parts(labels), problem.weights)
            slab = redraw_slab(
                problem.slab, slab, lambda x: board.log_likelihood(noise, x)[None], rng
            )[0]
            return ProductState(labels, board.draw(noise, slab, rng))
        blocks = Blocks(problem, labels)
        slab, choice = redraw_slab(problem.slab, slab, blocks.log_likelihoods, rng)
        return ProductState(labels, blocks.estimates(slab, choice, rng))
