"""Moves for a long series or a large sparse graph, where every pass over the nodes counts.

The search starts from too many pieces and works down, so it needs no ladder inside each piece.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.contraction import is_inside
from ..chain.segmentation import best_changes
from .gains import Forecast
from .moves import Neighbours
from .node_values import NodeValues
from .problem import Problem
from .subsets import Subsets, ends_of_pieces, regions_of, single_nodes

LARGE_FROM_NODES, _WIDE_FROM_NODES = 20_000, 2_000
# Of the nodes on no boundary, so many are weighed as pieces of their own.
_MOST_STRIKING = 1_000
_LONG_FROM_POINTS, _EVERY_PLACE_BELOW = 200, 2_000


def is_large(problem: Problem) -> bool:
    """Tell whether these moves should replace the full set."""
    is_sparse = not problem.partition_prior.counts_pieces
    has_boundaries = problem.graph.is_chain or not problem.graph.is_forest
    is_direct = isinstance(problem.data, NodeValues)
    return is_direct and is_sparse and has_boundaries and problem.graph.n_nodes >= LARGE_FROM_NODES


def is_wide_graph(problem: Problem) -> bool:
    """Tell whether a ladder in each piece costs many times what the other moves do."""
    graph, is_direct = problem.graph, isinstance(problem.data, NodeValues)
    has_bands = not (graph.is_forest or problem.partition_prior.counts_pieces)
    return is_direct and has_bands and graph.n_nodes >= _WIDE_FROM_NODES


def is_long_series(problem: Problem) -> bool:
    """Tell whether dynamic programming is quicker than a ladder in each piece."""
    is_direct = isinstance(problem.data, NodeValues)
    return is_direct and problem.graph.is_chain and problem.graph.n_nodes >= _LONG_FROM_POINTS


def large_neighbours(forecast: Forecast, pool: np.ndarray) -> Neighbours:
    """Return a neighbourhood. On a chain, ``pool`` holds places where a change may be."""
    is_chain = forecast.problem.graph.is_chain
    return _SeriesNeighbours(forecast, pool) if is_chain else _GraphNeighbours(forecast)


class _SeriesNeighbours(Neighbours):
    """Merges, each piece's best split and best shifts, and the best choice among all of those."""

    def __init__(self, forecast: Forecast, pool: np.ndarray) -> None:
        super().__init__(forecast)
        fit = forecast.residuals
        places = _telling_places(
            forecast.labels, fit.node_weights[:, 0], fit.pulls, fit.levels, forecast.noise
        )
        self._places, self._pool = np.unique(places), pool

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield the best segmentation, and then the usual batches."""
        forecast, data = self.forecast, self.forecast.problem.data
        assert isinstance(data, NodeValues)
        present_starts = np.searchsorted(forecast.labels, np.arange(forecast.labels[-1] + 1))
        starts = np.unique(np.concatenate([present_starts, self._places, self._pool]))
        firsts = best_changes(
            np.add.reduceat(data.node_weights[:, 0], starts),
            np.add.reduceat(data.present * data.values, starts) / forecast.noise,
            float(forecast.cost_of_cutting(1.0)),
            forecast.estimates.slab_variance,
        )
        yield np.arange(len(firsts)).repeat(np.diff(starts[firsts], append=len(forecast.labels)))
        yield from super().leaps()

    def families(self) -> Iterator[Subsets]:
        labels = self.forecast.labels
        places = self._places
        if len(labels) < _EVERY_PLACE_BELOW:
            places = np.flatnonzero(labels[1:] == labels[:-1]) + 1
        yield ends_of_pieces(labels, places)
        yield regions_of(labels, labels, *self.forecast.contraction)


class _GraphNeighbours(Neighbours):
    """Merges and redrawn boundaries, and single nodes only once those have nothing to give."""

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield the cheap leaps, then batches of single nodes, and last the ladder's moves."""
        yield from super().leaps()
        yield from self._with_nodes.batches()
        if not is_large(self.forecast.problem):
            yield from Neighbours(self.forecast).batches()

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single moves of any kind."""
        return self._with_nodes.steps()

    def families(self) -> Iterator[Subsets]:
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
        promise -= prior.node_counts * forecast.cost_of_cutting(1.0)
        is_chosen = promise >= min(np.partition(promise, -_MOST_STRIKING)[-_MOST_STRIKING], 0)
        is_chosen[prior.graph.edges[~is_inside(prior.graph.edges, forecast.labels)]] = True
        return is_chosen


@kernel(error_model="numpy")
def _telling_places(
    labels: np.ndarray,
    weights: np.ndarray,
    residuals: np.ndarray,
    levels: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """Return each piece's best place for a split, for its start, and for its end."""
    n_pieces, n_columns = levels.shape
    places, start = [0 for _ in range(0)], 0
    for piece in range(n_pieces):
        stop, total = start, 0.0
        while stop < len(labels) and labels[stop] == piece:
            total += weights[stop]
            stop += 1
        to_left = (levels[max(piece - 1, 0)] - levels[piece]) / noise
        to_right = (levels[min(piece + 1, n_pieces - 1)] - levels[piece]) / noise
        left_cost, right_cost = (to_left**2).sum() / 2, (to_right**2).sum() / 2
        pull, weight = np.zeros(n_columns), 0.0
        best, where = np.full(3, -np.inf), np.full(3, start + 1)
        for point in range(start + 1, stop):
            weight += weights[point - 1]
            square = leftward = rightward = 0.0
            for column in range(n_columns):
                pull[column] += residuals[point - 1, column] / noise[column]
                square += pull[column] ** 2
                leftward += pull[column] * to_left[column]
                rightward -= pull[column] * to_right[column]
            split = square / (weight * (total - weight) + 1e-9)
            gains = split, leftward - weight * left_cost, rightward - (total - weight) * right_cost
            for kind in range(3):
                if gains[kind] > best[kind]:
                    best[kind], where[kind] = gains[kind], point
        if stop - start > 1:
            places.extend([where[0], where[1], where[2]])
        start = stop
    return np.array(places)
