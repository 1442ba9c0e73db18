"""Propose a structure for each side of a product, score them exactly, and improve the best."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from ....models.cluster_noise import even_sample
from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from ...core.candidates import Candidate, Candidates, Score
from ...core.search import search
from ...core.solver import PathPoint, Residuals, Structures
from ...core.work import Work
from ..clusters.em import follow_path
from ..clusters.moves import divide
from ..clusters.points import Points
from .block_evidence import is_affordable, is_checkerboard, is_separable, score_blocks
from .checkerboard_evidence import BlockEstimates
from .em import follow_product_path
from .moves import ProductMoves
from .problem import ProductProblem
from .side_moves import SideMoves, side_moves

_PATH_RATIOS = (0.2, 1.0, 5.0)
# The path runs on a sample of the lines. The search that follows uses them all.
_PATH_LINES, _PATH_CENTRES = 120, 12
MAX_PATH_NODES = 3_000
_PATH_ENTRIES, _PATH_BLOCKS = 20_000, 200
_SWEEPS = 6
_PATIENCE = 4
_MOST_COMPONENTS = 30
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 100_000_000
_LEAST_BUDGET, _MOST_BUDGET = 24, 160


@dataclass(frozen=True, eq=False)
class Products(Structures):
    """The structures of both sides. ``passed_over`` notes the shapes too large to score."""

    problem: ProductProblem
    passed_over: set[tuple[int, ...]] = field(default_factory=set)

    @property
    def nothing(self) -> np.ndarray:
        """Nothing cut on either side."""
        return np.concatenate([factor.side.uncut for factor in self.problem.factors])

    def score(self, labels: np.ndarray) -> Score:
        """Score the rows' labels followed by the columns', exactly."""
        return score_blocks(self.problem, labels)

    def path(self, work: Work) -> Iterable[PathPoint]:
        """Follow a biclustering's EM for several ratios c, or that of the whole product."""
        if self.problem.is_biclustering:
            return _paths(self, self.spike_variances, work)
        if not self.has_path:
            return []
        points = follow_product_path(self.problem, self.spike_variances, work)
        return [point for point in points if self._is_worth_scoring(point.labels)]

    @property
    def wants_path(self) -> bool:
        """Whether the user has asked for the path."""
        return not self.refine or self.spike_variances is not None

    @property
    def has_path(self) -> bool:
        """Whether a path is followed. Unasked, it is left out where it would take long."""
        sides = [factor.side for factor in self.problem.factors]
        if any(side.kind == "clusters" for side in sides):
            return self.problem.is_biclustering
        if max(side.n_nodes for side in sides) > MAX_PATH_NODES:
            return False
        entries = int(np.prod([side.n_nodes + side.graph.n_edges for side in sides]))
        return self.wants_path or max(entries, self.problem.values.size) <= _PATH_ENTRIES

    def _is_worth_scoring(self, labels: np.ndarray) -> bool:
        if self.wants_path:
            return self.allows(labels)
        counts = self.problem.shape_of(labels)
        is_cheap = is_separable(self.problem) or counts[0] * counts[1] <= _PATH_BLOCKS
        return is_cheap and is_affordable(self.problem, counts)

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Climb from the singular vectors, and start from that summit and its rivals."""
        problem, starts, uncut = self.problem, [candidates.best], self.problem.parts(self.nothing)
        if not problem.is_biclustering:
            starts.insert(0, candidates.visit(self.nothing, "no structure"))
        for rank in (None, 1)[: 1 + (self.components[0].shape[1] > 1)]:
            work.report("Starting from singular vectors")
            rough = [self.blind_moves(side, uncut[side], rank).rough() for side in (0, 1)]
            if self.allows(np.concatenate(rough)):
                starts.append(candidates.visit(np.concatenate(rough), "singular vectors"))
        starts = [_sweep(self, candidates, start, work) for start in dict.fromkeys(starts)]

        cost = problem.values.size
        if not (is_checkerboard(problem) or is_separable(problem)):
            cost += len(problem.ratios) * candidates.best.score.size**3 // 2
        budget = int(np.clip(_SEARCH_WORK / cost, _LEAST_BUDGET, _MOST_BUDGET))
        starts = [candidates.best] if budget == _LEAST_BUDGET else starts
        search(candidates, self.around, starts, 0, work)
        # A summit of one side may be far from the best for the other side as it now stands.
        summit = candidates.best
        rivals = (_best_afresh(self, candidates, summit, side) for side in (0, 1))
        return [summit, *filter(None, rivals)], budget

    def around(self, candidate: Candidate) -> ProductMoves:
        """Return the neighbourhood of a candidate."""
        return ProductMoves(self, candidate.labels, candidate.score.estimates)

    def reweighted(self, weights: np.ndarray) -> Self:
        """Weigh the cells."""
        return replace(self, problem=self.problem.reweighted(weights), passed_over=set())

    def residuals(self, labels: np.ndarray, estimates: BlockEstimates) -> Residuals:
        """Return the cells' residuals. Behind a design, no cell has a level of its own."""
        problem, (rows, columns) = self.problem, self.problem.indexes(labels)
        block = np.full(problem.values.size, -1)
        if not problem.has_design:
            block = np.add.outer((rows + 1) * (columns.max() + 2), columns + 1).ravel()
        return Residuals(*problem.squares(labels, estimates), block)

    def allows(self, labels: np.ndarray) -> bool:
        """Tell whether a structure can be scored."""
        counts = self.problem.shape_of(labels)
        is_allowed = is_affordable(self.problem, counts)
        if not is_allowed:
            self.passed_over.add(tuple(counts))
        return is_allowed

    @cached_property
    def solved_sides(self) -> dict[tuple[int, bytes], list[np.ndarray]]:
        """The graph solver's answers so far, by side and by the other side's labels."""
        return {}

    @cached_property
    def oriented(self) -> tuple[tuple[np.ndarray, Any], tuple[np.ndarray, Any]]:
        """The values and any weights, with each side's lines as rows."""
        values, weights = self.problem.values, self.problem.weights
        return (values, weights), (values.T.copy(), None if weights is None else weights.T.copy())

    @cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """Each side's scores on the singular vectors that stand out, in units of the noise.

        They show a side's structure when nothing is known of the other's.
        """
        filled = np.nan_to_num(self.problem.trusted)
        is_wide = filled.shape[0] < filled.shape[1]
        tall = filled.T if is_wide else filled
        squares, right = linalg.eigh(tall.T @ tall)
        sizes, right = np.sqrt(squares[::-1].clip(0)), right[:, ::-1]
        noise = max(np.median(sizes[1:]) / np.sqrt(len(tall)), 1e-4)
        edge = noise * np.sqrt(tall.shape).sum()
        rank = int(np.clip(np.sum(sizes > edge), 1, _MOST_COMPONENTS))
        scores = tall @ right[:, :rank] / noise, right[:, :rank] * sizes[:rank] / noise
        return (scores[1], scores[0]) if is_wide else scores

    def blind_moves(self, side: int, labels: np.ndarray, rank: int | None = None) -> SideMoves:
        """Return a side's moves on its first ``rank`` components."""
        points = Points.unweighted(self.components[side][:, :rank])
        return side_moves(self.problem.factors[side], points, labels, False)


def _sweep(
    landscape: Products, candidates: Candidates, current: Candidate, work: Work
) -> Candidate:
    """Choose each side afresh in turn, given the other, until neither changes."""
    for sweep in range(_SWEEPS):
        work.report(f"Choosing each side in turn: {current.score.size} blocks")
        found = _best_afresh(landscape, candidates, current, sweep % 2)
        if found is not None and found.log_posterior > current.log_posterior:
            current = found
        elif sweep:
            break
    return current


def _best_afresh(
    landscape: Products, candidates: Candidates, current: Candidate, side: int
) -> Candidate | None:
    """Score one side's new structures until the score has clearly turned down."""
    best, n_worse = None, 0
    for labels in landscape.around(current).afresh(side):
        found = candidates.visit(labels, "sweep")
        n_worse += 1
        if best is None or found.log_posterior > best.log_posterior:
            best, n_worse = found, 0
        if n_worse == _PATIENCE:
            break
    return best


def _paths(
    landscape: Products, spike_variances: np.ndarray | None, work: Work
) -> Iterator[PathPoint]:
    problem, scores = landscape.problem, landscape.components
    # The sign of a singular vector is arbitrary, and must not choose the sample.
    samples = [even_sample(np.abs(each[:, :1]), _PATH_LINES) for each in scores]
    start = []
    for factor, each, sample in zip(problem.factors, scores, samples, strict=True):
        assert isinstance(factor.prior, ClusterPrior)
        n_centres = min(factor.prior.max_clusters, _PATH_CENTRES)
        start.append(divide(Points.unweighted(each[sample]), n_centres))
    values = problem.trusted[np.ix_(*samples)]
    if np.isnan(values).all():
        return
    is_given = problem.product == "cartesian" and len(problem.ratios) == 1
    for ratio in problem.ratios if is_given else _PATH_RATIOS:
        work.report(f"EM path at c = {ratio:g}")
        for point in follow_path(
            values, problem.noise, tuple(start), spike_variances, problem.product, ratio
        ):
            parts = np.split(point.labels, [len(samples[0])])
            labels = np.concatenate([_extend(landscape, side, samples, parts) for side in (0, 1)])
            if landscape.allows(labels):
                yield point._replace(labels=labels)


def _extend(
    landscape: Products, side: int, samples: list[np.ndarray], parts: list[np.ndarray]
) -> np.ndarray:
    """Give each line outside the sample the label of its nearest centre."""
    known = np.full(len(landscape.components[side]), -1)
    known[samples[side]] = parts[side]
    if known.min() < 0:
        return Points.unweighted(landscape.components[side]).settle(known, 0.0, rounds=1)
    return renumbered(known)
