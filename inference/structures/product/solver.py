"""Propose a structure for each side of a product, score them exactly, and improve the best."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ....models.cluster_noise import even_sample
from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from ...core.candidates import Candidate, Candidates, Score
from ...core.search import search
from ...core.solver import PathPoint, Residuals, Solution, Structures
from ...core.work import Work
from ...noise.normal import Outcome
from ..clusters.em import follow_path
from ..clusters.moves import divide
from ..clusters.points import Points
from .block_evidence import cost_of_factorising, is_affordable, is_separable, score_blocks
from .chain import ProductChain
from .checkerboard_evidence import BlockEstimates
from .crossing import Chain
from .em import follow_product_path
from .landscape import Landscape
from .matrix import ProductMatrix
from .moves import ProductMoves

_PATH_RATIOS = (0.2, 1.0, 5.0)
# The path runs on a sample of the lines. The search that follows uses them all.
_PATH_LINES, _PATH_CENTRES = 120, 12
MAX_PATH_NODES = 3_000
_PATH_ENTRIES, _PATH_BLOCKS = 20_000, 200
_SWEEPS = 6
_PATIENCE = 4
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 100_000_000
_LEAST_BUDGET, _MOST_BUDGET = 24, 160


class Hint(NamedTuple):
    """The path and the best labels of flat blocks, which another kind need not find again."""

    path: list[PathPoint]
    labels: np.ndarray

    @classmethod
    def of(cls, outcome: Outcome) -> "Hint":
        """Take them from a solved kind."""
        solution = outcome.solution
        return cls([point for point, _ in solution.path], solution.candidates.best.labels)


@dataclass(frozen=True, eq=False)
class Products(Structures):
    """The structures of both sides."""

    problem: ProductMatrix
    hint: Hint | None = None

    @property
    def nothing(self) -> np.ndarray:
        """Nothing cut on either side."""
        return np.concatenate([factor.side.uncut for factor in self.problem.factors])

    def score(self, labels: np.ndarray) -> Score:
        """Score the rows' labels followed by the columns', exactly."""
        return score_blocks(self.problem, labels)

    def path(self, work: Work) -> Iterable[PathPoint]:
        """Follow a biclustering's EM for several ratios c, or that of the whole product."""
        if self.hint:
            return self.hint.path
        if self.problem.is_biclustering:
            return _paths(self.landscape, self.spike_variances, work)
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
        if self.hint:
            return [candidates.best, candidates.visit(self.hint.labels, "search")], _MOST_BUDGET
        problem, starts, uncut = self.problem, [candidates.best], self.problem.parts(self.nothing)
        if not problem.is_biclustering:
            starts.insert(0, candidates.visit(self.nothing, "no structure"))
        for rank in (None, 1)[: 1 + (self.landscape.components[0].shape[1] > 1)]:
            work.report("Starting from singular vectors")
            rough = [self.landscape.blind_moves(side, uncut[side], rank).rough() for side in (0, 1)]
            if self.allows(np.concatenate(rough)):
                starts.append(candidates.visit(np.concatenate(rough), "singular vectors"))
        starts = [_sweep(self, candidates, start, work) for start in dict.fromkeys(starts)]

        shape = problem.shape_of(candidates.best.labels)
        cost = problem.values.size + cost_of_factorising(problem, shape)
        budget = int(np.clip(_SEARCH_WORK / cost, _LEAST_BUDGET, _MOST_BUDGET))
        starts = [candidates.best] if budget == _LEAST_BUDGET else starts
        search(candidates, self.around, starts, 0, work)
        # A summit of one side may be far from the best for the other side as it now stands.
        summit = candidates.best
        rivals = (_best_afresh(self, candidates, summit, side) for side in (0, 1))
        return [summit, *filter(None, rivals)], budget

    def swept(self, labels: np.ndarray) -> Candidate:
        """Return the best that comes of choosing each side afresh in turn, without a search."""
        candidates = Candidates(self.score)
        size, best = 0, candidates.visit(labels, "sweep")
        # A sweep offers a side only about twice the clusters that it has.
        while best.score.size > 1.5 * size:
            size, best = best.score.size, _sweep(self, candidates, best, Work())
        return best

    def around(self, candidate: Candidate) -> ProductMoves:
        """Return the neighbourhood of a candidate."""
        return ProductMoves(self.landscape, candidate.labels, candidate.score.estimates)

    def reweighted(self, weights: np.ndarray) -> Self:
        """Weigh the cells."""
        return replace(self, problem=self.problem.reweighted(weights))

    def residuals(self, labels: np.ndarray, estimates: BlockEstimates) -> Residuals:
        """Return the cells' residuals. Behind a design, no cell has a level of its own."""
        problem, (rows, columns) = self.problem, self.problem.indexes(labels)
        block = np.full(problem.values.size, -1)
        if not problem.has_design:
            block = np.add.outer((rows + 1) * (columns.max() + 2), columns + 1).ravel()
        return Residuals(*problem.squares(labels, estimates), block)

    def allows(self, labels: np.ndarray) -> bool:
        """Tell whether a structure can be scored."""
        return self.landscape.allows(labels)

    def chain(self, solution: Solution) -> Chain:
        """Return the Markov chain."""
        return ProductChain(self.landscape, solution.candidates.ranked()[0])

    def memberships(self, candidate: Candidate) -> list[np.ndarray]:
        """Return each line's log odds of each cluster, for both sides of a biclustering."""
        near, parts = self.around(candidate), self.problem.parts(candidate.labels)
        points = [near.points(side, parts[1 - side]) for side in (0, 1)]
        return [each.log_odds(part, 1.0) for each, part in zip(points, parts, strict=True) if each]

    @cached_property
    def landscape(self) -> Landscape:
        """What does not depend on the structure."""
        return Landscape(self.problem)


def _sweep(products: Products, candidates: Candidates, current: Candidate, work: Work) -> Candidate:
    """Choose each side afresh in turn, given the other, until neither changes."""
    for sweep in range(_SWEEPS):
        work.report(f"Choosing each side in turn: {current.score.size} blocks")
        found = _best_afresh(products, candidates, current, sweep % 2)
        if found is not None and found.log_posterior > current.log_posterior:
            current = found
        elif sweep:
            break
    return current


def _best_afresh(
    products: Products, candidates: Candidates, current: Candidate, side: int
) -> Candidate | None:
    """Score one side's new structures until the score has clearly turned down."""
    best, n_worse = None, 0
    for labels in products.around(current).afresh(side):
        found = candidates.visit(labels, "sweep")
        n_worse += 1
        if best is None or found.log_posterior > best.log_posterior:
            best, n_worse = found, 0
        if n_worse == _PATIENCE:
            break
    return best


def _paths(
    landscape: Landscape, spike_variances: np.ndarray | None, work: Work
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
    landscape: Landscape, side: int, samples: list[np.ndarray], parts: list[np.ndarray]
) -> np.ndarray:
    """Give each line outside the sample the label of its nearest centre."""
    known = np.full(len(landscape.components[side]), -1)
    known[samples[side]] = parts[side]
    if known.min() < 0:
        return Points.unweighted(landscape.components[side]).settle(known, 0.0, rounds=1)
    return renumbered(known)
