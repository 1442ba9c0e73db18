"""Propose a structure for each side of a product, score them exactly, and improve the best."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import log_softmax

from ....models.cluster_noise import even_sample
from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from ...core.candidates import Candidate, Candidates, Score
from ...core.search import search
from ...core.solver import PathPoint, Residuals, Structures
from ...core.work import Work
from ..clusters.em import follow_path
from ..clusters.moves import divide
from ..clusters.points import Points
from .block_evidence import score_blocks
from .checkerboard_evidence import BlockEstimates
from .em import follow_product_path
from .matrix import ProductMatrix
from .moves import ProductMoves, blind_moves

_PATH_RATIOS = (0.2, 1.0, 5.0)
# The path runs on a sample of the lines. The search that follows uses them all.
_PATH_LINES, _PATH_CENTRES = 120, 12
MAX_PATH_NODES = 3_000
_PATH_ENTRIES, _PATH_BLOCKS = 20_000, 200
# Each side is chosen afresh up to three times, from offers that end after so many worse ones.
_SWEEPS, _PATIENCE = 6, 4
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 100_000_000
_LEAST_BUDGET, _MOST_BUDGET = 24, 160


@dataclass(frozen=True, eq=False)
class Products(Structures):
    """The structures of both sides."""

    problem: ProductMatrix

    @property
    def nothing(self) -> np.ndarray:
        """Nothing cut on either side."""
        return self.problem.uncut

    def score(self, labels: np.ndarray) -> Score:
        """Score the rows' labels followed by the columns', exactly."""
        return score_blocks(self.problem, labels)

    def path(self, work: Work) -> Iterable[PathPoint]:
        """Follow a biclustering's EM for several ratios c, or that of the whole product."""
        if self.problem.is_biclustering:
            return _paths(self.problem, self.spike_variances, work)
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
        is_cheap = (
            self.problem.is_separable or np.prod(self.problem.shape_of(labels)) <= _PATH_BLOCKS
        )
        return bool(self.wants_path or is_cheap) and self.allows(labels)

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Climb from the singular vectors, and start from that summit and its rivals."""
        problem, starts, uncut = self.problem, [candidates.best], self.problem.parts(self.nothing)
        if not problem.is_biclustering:
            starts.insert(0, candidates.visit(self.nothing, "no structure"))
        for rank in (None, 1)[: 1 + (problem.components[0].shape[1] > 1)]:
            work.report("Starting from singular vectors")
            fine = [blind_moves(problem, side, uncut[side], rank).start() for side in (0, 1)]
            if self.allows(labels := np.concatenate(fine)):
                starts.append(candidates.visit(labels, "singular vectors"))
        starts = [self._sweep(candidates, start, work) for start in dict.fromkeys(starts)]

        cost = problem.values.size + problem.cost_of_factorising(candidates.best.labels)
        budget = int(np.clip(_SEARCH_WORK / cost, _LEAST_BUDGET, _MOST_BUDGET))
        starts = [candidates.best] if budget == _LEAST_BUDGET else starts
        search(candidates, self.around, starts, 0, work)
        # A summit of one side may be far from the best for the other side as it now stands.
        summit = candidates.best
        rivals = (self._best_afresh(candidates, summit, side) for side in (0, 1))
        return [summit, *filter(None, rivals)], budget

    def swept(self, labels: np.ndarray) -> Candidate:
        """Return the best that comes of choosing each side afresh in turn, without a search."""
        candidates = Candidates(self.score)
        size, best = 0, candidates.visit(labels, "sweep")
        # A sweep offers a side only about twice the clusters that it has.
        while best.score.size > 1.5 * size:
            size, best = best.score.size, self._sweep(candidates, best, Work())
        return best

    def around(self, candidate: Candidate) -> ProductMoves:
        """Return the neighbourhood of a candidate."""
        return ProductMoves(self.problem, candidate.labels, candidate.score.estimates)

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
        return self.problem.allows(labels)

    def doubt(self, candidate: Candidate) -> float:
        """Return the log of the mass near a biclustering over its own, if lines move singly."""
        odds = map(self.around(candidate).log_odds, (0, 1))
        return -sum(log_softmax(each, axis=1).max(axis=1).sum() for each in odds)

    def _sweep(self, candidates: Candidates, current: Candidate, work: Work) -> Candidate:
        """Choose each side afresh in turn, given the other, until neither changes."""
        for sweep in range(_SWEEPS):
            work.report(f"Choosing each side in turn: {current.score.size} blocks")
            found = self._best_afresh(candidates, current, sweep % 2)
            if found is not None and found.log_posterior > current.log_posterior:
                current = found
            elif sweep:
                break
        return current

    def _best_afresh(
        self, candidates: Candidates, current: Candidate, side: int
    ) -> Candidate | None:
        """Score one side's new structures until the score has clearly turned down."""
        key = side, self.problem.parts(current.labels)[1 - side].tobytes()
        if solved := self._solved_sides.get(key):
            return candidates.visit(solved.labels, "sweep", solved.score)
        best, n_worse = None, 0
        for labels in self.around(current).afresh(side):
            found = candidates.visit(labels, "sweep")
            n_worse += 1
            if best is None or found.log_posterior > best.log_posterior:
                best, n_worse = found, 0
            if n_worse == _PATIENCE:
                break
        if self.problem.factors[side].side.kind == "graph":
            self._solved_sides[key] = best
        return best

    @cached_property
    def _solved_sides(self) -> dict[tuple[int, bytes], Candidate | None]:
        """The graph solver's answers so far, by side and by the other side's labels."""
        return {}


def _paths(
    problem: ProductMatrix, spike_variances: np.ndarray | None, work: Work
) -> Iterator[PathPoint]:
    scores = problem.components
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
            labels = np.concatenate(list(map(_extend, scores, samples, parts)))
            if problem.allows(labels):
                yield point._replace(labels=labels)


def _extend(scores: np.ndarray, sample: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give each line outside the sample the label of its nearest centre."""
    known = np.full(len(scores), -1)
    known[sample] = labels
    if known.min() < 0:
        return Points.unweighted(scores).settle(known, 0.0, rounds=1)
    return renumbered(known)
