"""Changes to one side of a product, with the other held. They only propose: the score decides.

Each class sees the data as `Points`: a point for each of its side's lines, with a coordinate for
each of the other side's pieces.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from ....models.graphs.cluster_prior import ClusterPrior
from ....models.graphs.partition_prior import PartitionPrior
from ...core.candidates import Candidates
from ...core.priors import NoisePrior, SlabPrior
from ...core.search import Neighbourhood, search
from ...core.solver import solve
from ...core.work import Work
from ..clusters.moves import ClusterMoves, divide, merge_down
from ..clusters.points import Points
from ..graph.design import Design
from ..graph.node_values import NodeValues
from ..graph.problem import GraphProblem
from ..graph.solver import Partitions
from .matrix import Factor

_ROUGH_CLUSTERS = 8
_SHARES_INCLUDED = (0.1, 0.0, 0.03, 0.3, 1.0)
_STAR_ROUNDS = 6
_GRAPH_PROPOSALS = 3
# The points come in units of the noise, which is then known about this well.
_NOISE_COUNT = 4.0


@dataclass(frozen=True, eq=False)
class SideMoves:
    """The moves of a side that has no edges, which are none."""

    factor: Factor
    points: Points
    labels: np.ndarray
    is_shifted: bool = False

    def start(self) -> np.ndarray:
        """Return a start that errs on the side of too much structure."""
        return self.labels

    def afresh(self) -> Iterator[np.ndarray]:
        """Yield structures that do not depend on the present one."""
        return iter(())

    def settled(self) -> np.ndarray:
        """Return the labels after cheap improvements."""
        return self.labels

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield large changes."""
        return iter(())

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single changes, most promising first."""
        return iter(())


class _Clustered(SideMoves):
    def start(self) -> np.ndarray:
        return divide(self._items, min(self._prior.max_clusters, _ROUGH_CLUSTERS))

    def afresh(self) -> Iterator[np.ndarray]:
        # Merging down from beyond the limit finds better partitions at the limit.
        most = min(2 * self.labels.max(), self._prior.max_clusters) + _ROUGH_CLUSTERS
        rungs = merge_down(divide(self._items, most), lambda labels: self._items)
        allowed = (labels for labels in rungs if labels.max() < self._prior.max_clusters)
        return (self._items.settle(labels, self._prior.size_weight) for labels in allowed)

    def settled(self) -> np.ndarray:
        return self._items.settle(self.labels, self._prior.size_weight, rounds=4)

    def leaps(self) -> Iterator[np.ndarray]:
        return ClusterMoves(self._items, self.labels, self._prior).leaps()

    def steps(self) -> Iterator[np.ndarray]:
        return ClusterMoves(self._items, self.labels, self._prior).steps()

    @property
    def _prior(self) -> ClusterPrior:
        assert isinstance(self.factor.prior, ClusterPrior)
        return self.factor.prior

    @cached_property
    def _items(self) -> Points:
        return as_items(self.factor, self.points)


class _Starred(SideMoves):
    def start(self) -> np.ndarray:
        seeds = self._strongest(_SHARES_INCLUDED[0])
        settled = self._settle(seeds)
        return settled if settled.any() else seeds

    def afresh(self) -> Iterator[np.ndarray]:
        return (self._settle(self._strongest(share)) for share in _SHARES_INCLUDED)

    def settled(self) -> np.ndarray:
        return self._settle(self.labels)

    def steps(self) -> Iterator[np.ndarray]:
        gains = self._gains(self.labels if self.labels.any() else self._strongest(0))
        for node in np.argsort(np.where(self.labels, gains, -gains), kind="stable"):
            yield self.labels ^ (np.arange(len(gains)) == node)

    def _strongest(self, share: float) -> np.ndarray:
        squares = (self.points.weights * self.points.values**2).sum(axis=1)
        return (squares >= np.quantile(squares, 1 - share)).astype(np.int64)

    def _settle(self, labels: np.ndarray) -> np.ndarray:
        for _ in range(_STAR_ROUNDS):
            if labels.any():
                labels = (self._gains(labels) > 0).astype(np.int64)
        return labels

    def _gains(self, labels: np.ndarray) -> np.ndarray:
        """Return each node's log odds of being like the included ones, and not 0."""
        values, is_included = self.points.values, labels > 0
        weights = np.broadcast_to(self.points.weights, values.shape)
        total = weights[is_included].sum() + 1e-300
        shift = self.is_shifted * (weights * values)[is_included].sum() / total
        squares = weights * (values - shift) ** 2
        excess = (squares - (weights > 0))[is_included].sum() / total
        signal = weights * max(excess, 0.05 * is_included.sum() * values.shape[1] / total)
        gains = (weights * values**2 - squares / (1 + signal) - np.log1p(signal)).sum(axis=1) / 2
        assert isinstance(self.factor.prior, PartitionPrior)
        kept, cut = self.factor.prior.beta_arguments(labels.sum())
        return gains + np.log(cut / kept)


class _OnGraph(SideMoves):
    """Hands the side to the solver of the graph models."""

    def start(self) -> np.ndarray:
        return next(self.afresh())

    def afresh(self) -> Iterator[np.ndarray]:
        work, partitions = Work(), Partitions(self._problem, refine=False)
        candidates, (no_structure, *_), *_ = solve(partitions, work)
        # Only the summits are wanted here, and none of their rivals.
        search(candidates, partitions.around, [candidates.best, no_structure], 0, work)
        ranked = candidates.ranked()[0]
        return (self._on_side(each.labels) for each in ranked[:_GRAPH_PROPOSALS])

    def leaps(self) -> Iterator[np.ndarray]:
        return map(self._on_side, islice(self._neighbours.leaps(), _GRAPH_PROPOSALS))

    def steps(self) -> Iterator[np.ndarray]:
        return map(self._on_side, self._neighbours.steps())

    @property
    def _is_star(self) -> bool:
        return self.factor.side.kind == "star"

    def _on_side(self, labels: np.ndarray) -> np.ndarray:
        return self.factor.side.canonical(labels[self._is_star :])

    @cached_property
    def _neighbours(self) -> Neighbourhood:
        labels = (
            np.append(0, self.factor.side.index(self.labels) + 1) if self._is_star else self.labels
        )
        partitions = Partitions(self._problem, refine=False)
        return partitions.around(Candidates(partitions.score).visit(labels, "search"))

    @cached_property
    def _problem(self) -> GraphProblem:
        prior, design, weights = self.factor.prior, self.factor.design, self.points.weights
        assert isinstance(prior, PartitionPrior)
        graph, seen = prior.graph, weights.any(axis=0)
        values = np.where(weights > 0, self.points.values * weights.mean(axis=0) ** 0.5, np.nan)
        data: NodeValues | Design
        if design is None:
            data = NodeValues(values[:, seen] if seen.any() else np.zeros_like(values), graph)
        elif self._is_star:
            centre = np.eye(1, graph.n_nodes)[0]
            data = Design(np.pad(design, [(0, 0), (1, 0)]), values, graph, centre, np.inf, False)
        else:
            data = Design(design, values, graph, np.ones(graph.n_nodes), 0.0, False)
        noise = NoisePrior(_NOISE_COUNT, np.array([_NOISE_COUNT]))
        slab = SlabPrior(max(1.0, graph.n_edges / graph.n_nodes), False)
        return GraphProblem(data, prior, noise, slab, np.ones(len(data.n_terms)))


def as_items(factor: Factor, points: Points) -> Points:
    """Return a point for each node. With a design, that is a ridge estimate of its coefficients."""
    if factor.design is None:
        return points
    left, sizes, right = np.linalg.svd(factor.design, full_matrices=False)
    inverse = right.T * sizes / (sizes**2 + 1e-4 * np.mean(sizes**2))
    precisions = 1 / ((inverse**2).sum(axis=1, keepdims=True) + 1e-12)
    return Points(inverse @ (left.T @ points.values), precisions * points.weights)


def side_moves(factor: Factor, points: Points, labels: np.ndarray, is_shifted: bool) -> SideMoves:
    """Return the moves that suit a side. Two stars' block ``is_shifted`` by a common level."""
    on_star = _Starred if factor.design is None else _OnGraph
    kinds = {"none": SideMoves, "graph": _OnGraph, "star": on_star, "clusters": _Clustered}
    return kinds[factor.side.kind](factor, points, labels, is_shifted)
