"""The Markov chain of flat blocks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....models.graphs.cluster_prior import ClusterPrior
from ....models.graphs.partition_prior import PartitionPrior
from ....models.graphs.products import SIDE_KINDS
from ...core.candidates import Candidate
from ..clusters.points import Points
from ..graph.sampled_graph import sampled_graph
from .block_evidence import Blocks, blocks_of, score_blocks
from .checkerboard_evidence import BlockEstimates
from .matrix import ProductMatrix, log_counts
from .moves import ProductMoves
from .side_moves import as_items
from .side_proposals import SampledSide
from .sweeps import SampledCells, compiled_sweep, sweep

#: The log of a proposed state's density over its proposal's, and a function that completes it.
Offer = tuple[float, Callable[[], Any]]

# A side without a good guide, which is a graph or has a design, makes more of its small moves.
_GUIDED_MOVES, _BLIND_MOVES = 2, 6
# Beyond so many blocks, a spectrum is quicker than the compiled network. A star's is sparse.
_MOST_COMPILED, _MOST_COMPILED_WITH_A_STAR = 150, 600
# In values read: a draw's sweeps cost about what Python adds to it, and a move has an overhead.
_WORK_OF_A_DRAW, _WORK_OF_A_MOVE = 100_000, 2_000
# Independent, so many draws give a probability to 0.015.
_MOST_DRAWS = 1_200
#: A run may end at this standard error: half the usual, since neighbouring draws are alike.
RUN_ERROR = 0.007
#: With more cells than this, a faint split costs so much that none hides behind a clear leader.
MANY_CELLS = 10_000
# So many steps make v1 and the choice forget where they began.
_SETTLING = 30
# A chain often meets a structure again, so it keeps factorisations of about so many numbers.
_MOST_REMEMBERED = 500_000


class ProductState(NamedTuple):
    """The labels of both sides, log v1, and the choice of a ratio c or of additive levels."""

    labels: np.ndarray
    log_slab: float
    choice: int


class ProductChain:
    """The ``guides``, best first, shape the proposals."""

    def __init__(self, problem: ProductMatrix, guides: list[Candidate]) -> None:
        self.problem, best = problem, guides[0]
        self._near = ProductMoves(problem, best.labels, best.score.estimates)
        is_doubtful = problem.parts(np.any([x.labels != best.labels for x in guides], axis=0))
        self._sides = self._side(0, is_doubtful[0]), self._side(1, is_doubtful[1])
        graphs = [
            sampled_graph(
                x.prior, np.empty((0, 0)), side.values, side.precisions + 1e-12, side.values
            )
            for x, side in zip(problem.factors, self._sides, strict=True)
            if x.side.kind == "graph" and isinstance(x.prior, PartitionPrior)
        ]
        self._graphs = (graphs[0], graphs[-1]) if graphs else None
        self._freedom = problem.noise.count + blocks_of(problem, best.labels).degrees_of_freedom[0]
        self._uneven = problem.reweighted(np.ones(problem.values.size))
        of_blocks = 0 if problem.is_checkerboard else best.score.size**2
        n_moves = 1 + self._sides[0].n_moves + self._sides[1].n_moves
        work = n_moves * (_WORK_OF_A_MOVE + problem.values.size + of_blocks)
        self._n_sweeps = 1 + is_compiled(problem, best.labels) * _WORK_OF_A_DRAW // work
        self.reweigh(problem.weights)

    def reweigh(self, weights: np.ndarray | None) -> None:
        """Give the cells these weights, or equal ones."""
        problem = self.problem = self.problem.reweighted(weights)
        self._recent: dict[tuple[bytes, int], Blocks] = {}
        with np.errstate(divide="ignore"):
            log_choices = np.log(problem.odds) if problem.is_checkerboard else 0.0 * problem.ratios
        self._cells = SampledCells(
            np.ascontiguousarray(problem.filled),
            np.ascontiguousarray(problem.present),
            np.add(problem.moments[1:], [0, 0, problem.noise.sums[0]]),
            self._freedom,
            problem.product == "kronecker",
            problem.ratios.astype(float),
            log_choices,
            problem.slab.scale,
            problem.slab.is_fixed,
            problem.shift_variance or 0.0,
        )
        precisions = problem.present / self._near.estimates.noise_variance
        rows, columns = (
            side._replace(precisions=np.ascontiguousarray(each)) if side.is_pooled else side
            for side, each in zip(self._sides, (precisions, precisions.T), strict=True)
        )
        self._sides = rows, columns

    def can_weigh(self, state: ProductState) -> bool:
        """Unequal weights couple all the blocks, so that fewer are allowed."""
        return self._uneven.allows(state.labels)

    def start(self, labels: np.ndarray, rng: np.random.Generator) -> ProductState:
        """Draw v1 and the choice, given the labels."""
        found = score_blocks(self.problem, labels).estimates
        choice = np.argmax(self.problem.ratios == found.ratio) + (found.additive > 0.5)
        state = ProductState(labels, np.log(found.slab_variance), choice)
        held = tuple(side._replace(n_moves=0) for side in self._sides)
        return self._run(state, held, _SETTLING, rng)

    def sweep(self, state: ProductState, rng: np.random.Generator) -> ProductState:
        """Return the next state."""
        return self._run(state, self._sides, self._n_sweeps, rng)

    def values(self, state: ProductState, rng: np.random.Generator) -> BlockEstimates:
        """Draw the levels and σ²."""
        labels, log_slab, choice = state
        if self.problem.is_checkerboard:
            return blocks_of(self.problem, labels).estimates(np.exp(log_slab), choice, rng)
        return self._blocks(labels, choice).estimates(np.exp(log_slab), 0, rng)

    def offer(self, labels: np.ndarray, rng: np.random.Generator) -> Offer:
        """Propose a state with these labels. All else is drawn from its posterior."""
        return self.log_weight(ProductState(labels, 0.0, 0)), partial(self.start, labels, rng)

    def log_weight(self, state: ProductState) -> float:
        """Return what `offer` would, had it proposed this state: the labels' log posterior."""
        score = score_blocks(self.problem, state.labels)
        return score.log_evidence + score.log_prior

    def _run(
        self, state: ProductState, sides: Any, n_sweeps: int, rng: np.random.Generator
    ) -> ProductState:
        is_quick = is_compiled(self.problem, state.labels)
        run, exact = (compiled_sweep, None) if is_quick else (sweep, self._log_posterior)
        start = *self.problem.parts(state.labels), float(state.log_slab), int(state.choice)
        noise = float(self._near.estimates.noise_variance)
        *parts, log_slab, choice = run(
            rng, exact, self._cells, sides, self._graphs, noise, start, n_sweeps
        )
        return ProductState(np.concatenate(parts), log_slab, choice)

    def _log_posterior(
        self, rows: np.ndarray, columns: np.ndarray, log_slab: float, choice: int
    ) -> float:
        labels = np.concatenate([rows, columns])
        log_likelihood = self._blocks(labels, choice).log_likelihoods(np.array([log_slab]))
        return log_likelihood[0, 0] + self.problem.log_prior(labels)

    def _blocks(self, labels: np.ndarray, choice: int) -> Blocks:
        problem, key = self.problem, (labels.tobytes(), choice)
        if key not in self._recent:
            if not problem.allows(labels):
                raise ValueError("The chain has reached a structure with too many blocks to score.")
            size = len(labels) + np.prod(problem.shape_of(labels)) ** 2
            if len(self._recent) * size > _MOST_REMEMBERED:
                self._recent.clear()
            self._recent[key] = Blocks(problem, labels, problem.ratios[[choice]])
        return self._recent[key]

    def _side(self, at: int, is_doubtful: np.ndarray) -> SampledSide:
        """Lay out a side. Unless it is pooled, the other side's best structure guides it."""
        problem, near = self.problem, self._near
        factor = problem.factors[at]
        kind, prior = factor.side.kind, factor.prior
        if is_pooled := kind in ("star", "clusters") and not problem.has_design:
            cells = problem.filled - near.estimates.intercept, problem.present
            values, precisions = (each.T if at else each for each in cells)
        else:
            points = near.points(at, problem.parts(near.labels)[1 - at])
            points = as_items(factor, points or Points.unweighted(problem.components[at]))
            values, precisions = np.broadcast_arrays(points.values, points.weights)
        by_count, size_weight, beta, lengths = np.zeros(0), 0.0, np.ones(3), np.zeros(0)
        if isinstance(prior, ClusterPrior):
            by_count, size_weight = log_counts(prior), prior.size_weight
            values = values - np.average(values, weights=precisions + 1e-300)
        elif prior is not None:
            beta = np.array([prior.kept_count, prior.cut_count, prior.graph.rank], float)
            lengths = prior.edge_weights[:, 1].copy() if kind == "graph" else lengths
        is_guided = kind != "graph" and factor.design is None
        return SampledSide(
            SIDE_KINDS.index(kind),
            by_count,
            size_weight,
            beta,
            np.array(factor.side.graph.edges, np.int64, order="C"),
            lengths,
            np.array(values, order="C"),
            np.array(precisions, order="C"),
            is_pooled,
            # Half of the picks go to the nodes on which the guides differ.
            np.log1p(is_doubtful * len(is_doubtful) / (is_doubtful.sum() + 1)),
            0 if prior is None else _GUIDED_MOVES if is_guided else _BLIND_MOVES,
        )


def compiled_draws(n_cells: int) -> float:
    """Return how many draws of the compiled chain a fit can afford."""
    return _MOST_DRAWS / (1 + n_cells / MANY_CELLS)


def is_compiled(problem: ProductMatrix, labels: np.ndarray) -> bool:
    """Tell whether the compiled posterior serves at these labels. The chain is the same if not."""
    if problem.is_checkerboard:
        return True
    has_star = any(each.side.kind == "star" for each in problem.factors)
    has_dense_graph = any(getattr(each.prior, "counts_pieces", False) for each in problem.factors)
    rows, columns = problem.shape_of(labels)
    most = _MOST_COMPILED_WITH_A_STAR if has_star else _MOST_COMPILED
    return not (problem.has_design or has_dense_graph) and (rows + 1) * (columns + 1) <= most
