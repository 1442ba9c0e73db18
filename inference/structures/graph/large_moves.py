"""Moves for a large sparse graph, where every pass over the nodes counts.

The search starts from too many pieces and works down, so it needs no ladder inside each piece.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....models.graphs.contraction import is_inside
from .coarse import coarse_splits
from .moves import Neighbours
from .node_values import NodeValues
from .problem import GraphProblem
from .subsets import Subsets, regions_of, single_nodes

# From the first, EM's path would take most of a fit's time. From the second, the ladders would.
LARGE_FROM_NODES, _WIDE_FROM_NODES = 20_000, 2_000
# Of the nodes on no boundary, so many are weighed as pieces of their own.
_MOST_STRIKING = 1_000


def is_large(problem: GraphProblem) -> bool:
    """Tell whether these moves should replace the full set."""
    is_sparse = not problem.partition_prior.counts_pieces
    has_boundaries = problem.graph.is_chain or not problem.graph.is_forest
    is_direct = isinstance(problem.data, NodeValues)
    return is_direct and is_sparse and has_boundaries and problem.graph.n_nodes >= LARGE_FROM_NODES


def is_wide_graph(problem: GraphProblem) -> bool:
    """Tell whether a ladder in each piece costs many times what the other moves do."""
    return problem.has_borders and problem.graph.n_nodes >= _WIDE_FROM_NODES


class LargeNeighbours(Neighbours):
    """Merges and redrawn boundaries, and single nodes only once those have nothing to give."""

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield the cheap leaps, then batches of single nodes, and last the splits."""
        yield from self.near_leaps()
        yield from self._with_nodes.batches()
        yield from self._made(*coarse_splits(self.forecast))
        if not is_large(self.forecast.problem):
            yield from Neighbours(self.forecast).batches()

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single moves of any kind."""
        return self._with_nodes.steps()

    def families(self) -> Iterator[Subsets]:
        """Yield the whole pieces."""
        yield regions_of(self.forecast.labels, self.forecast.labels, *self.forecast.contraction)

    @cached_property
    def _with_nodes(self) -> Neighbours:
        return _NodeNeighbours(self.forecast)


class _NodeNeighbours(Neighbours):
    def families(self) -> Iterator[Subsets]:
        prior, labels = self.forecast.problem.partition_prior, self.forecast.labels
        yield regions_of(labels, labels, *self.forecast.contraction)
        yield single_nodes(labels, self._may_move(), prior.graph, prior.edge_weights)

    def _may_move(self) -> np.ndarray:
        """Mark the nodes on a boundary, and those that stand out most from their piece."""
        forecast, prior = self.forecast, self.forecast.problem.partition_prior
        pulls, weights = forecast.residuals.pulls, forecast.residuals.node_weights[:, 0]
        promise = pulls**2 @ (0.5 / forecast.noise**2) / (weights + 1e-9)
        promise -= prior.node_counts * forecast.cost(1.0)
        is_chosen = promise >= min(np.partition(promise, -_MOST_STRIKING)[-_MOST_STRIKING], 0)
        is_chosen[prior.graph.edges[~is_inside(prior.graph.edges, forecast.labels)]] = True
        return is_chosen
