"""Ever coarser partitions, from fusing the neighbours that look most alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from .contraction import find_root, group_by_label, number_roots, totals_by_label
from .graph import Graph
from .partition_prior import PartitionPrior

_SHARE_FUSING, _SHARE_IN_BULK, _BULK_FROM_REGIONS = 0.4, 0.75, 5_000
_SORT_CHAIN_BELOW = 20_000
# A full sort would scatter the visits to more regions than the cache holds, so costs are graded.
_GRADE_FROM_REGIONS, _GRADES = 100_000, 8
_LEAST_WEIGHT = 1e-6
# A cell joins this many nodes or smaller cells, so its mean has under a third of their noise.
_CELL = 12


class Rung(NamedTuple):
    """A graph of regions and its boundaries. ``fusions`` lead to it from single nodes.

    Each region has a label ``within``, and ``totals``: its weight and then its weighted sums.
    """

    graph: Graph
    boundaries: np.ndarray
    totals: np.ndarray
    within: np.ndarray
    fusions: tuple[np.ndarray, ...] = ()

    def fused(self, labels: np.ndarray) -> "Rung":
        """Join the regions that share a label."""
        graph, boundaries = self.graph.contracted(labels, self.boundaries)
        within = np.empty(graph.n_nodes, np.int64)
        within[labels] = self.within
        totals = totals_by_label(labels, self.totals, graph.n_nodes)
        return Rung(graph, boundaries, totals, within, (*self.fusions, labels))

    def regions(self) -> np.ndarray:
        """Return each node's region."""
        regions = np.arange(self.graph.n_nodes)
        for fusion in reversed(self.fusions):
            regions = regions.take(fusion)
        return regions


def climb_ladder(
    prior: PartitionPrior, values: np.ndarray, weights: np.ndarray, within: np.ndarray
) -> Iterator[Rung]:
    """Yield ever coarser regions, from single nodes up.

    ``values`` are in units of the noise, with the column ``weights`` as their precision. A region
    never spans two labels of ``within``, and on the last rung the regions are those labels.
    """
    return _climb(_lowest_rung(prior, values, weights, within), prior.counts_pieces)


def ladders_of_cells(
    prior: PartitionPrior, values: np.ndarray, weights: np.ndarray, within: np.ndarray
) -> Iterator[Iterator[Rung]]:
    """Yield ladders that start from ever larger cells, which are drawn without the values."""
    rung = _lowest_rung(prior, values, weights, within)
    while (count := rung.graph.n_nodes) >= _CELL**2:
        adjacency = rung.graph.adjacency
        rung = rung.fused(_cells(adjacency.indptr, adjacency.indices, rung.within))
        if 2 * rung.graph.n_nodes > count:
            return
        yield _climb(rung, prior.counts_pieces)


def _lowest_rung(
    prior: PartitionPrior, values: np.ndarray, weights: np.ndarray, within: np.ndarray
) -> Rung:
    weights = weights + _LEAST_WEIGHT * weights.mean()
    return Rung(prior.graph, prior.edge_weights, np.hstack([weights, weights * values]), within)


def _climb(rung: Rung, counts_pieces: bool) -> Iterator[Rung]:
    while True:
        yield rung
        graph, boundaries, totals, within, _ = rung
        lengths = np.ones(graph.n_edges) if counts_pieces else boundaries[:, 1].copy()
        costs, least = _fusion_costs(graph.edges, lengths, totals, within)
        least = least[np.isfinite(least)]
        if not len(least):
            return
        # The first fusions of a large graph are safe in bulk, since true regions are still few.
        rank = int(
            (_SHARE_FUSING if len(least) < _BULK_FROM_REGIONS else _SHARE_IN_BULK) * len(least)
        )
        threshold = np.partition(least, rank)[rank]
        order = np.flatnonzero(costs <= threshold)
        # Sorting makes the result independent of the nodes' order, which on a chain is given.
        if len(least) < (_SORT_CHAIN_BELOW if graph.is_chain else _GRADE_FROM_REGIONS):
            order = order[np.argsort(costs[order])]
        elif not graph.is_chain and threshold > 0:
            grades = (_GRADES * np.sqrt(costs[order] / threshold)).astype(np.int64)
            order = order[group_by_label(grades, _GRADES + 1)[0]]
        rung = rung.fused(_fuse(graph.edges, lengths, totals.copy(), order, threshold))


@kernel
def _cells(offsets: np.ndarray, neighbours: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Grow a cell breadth first from each node that has none yet."""
    cells, members, count = np.full(len(within), -1), np.empty(_CELL, np.int64), 0
    for seed in range(len(within)):
        if cells[seed] < 0:
            cells[seed], members[0], done, size = count, seed, 0, 1
            while done < size < _CELL:
                for place in range(offsets[members[done]], offsets[members[done] + 1]):
                    other = neighbours[place]
                    if size < _CELL and cells[other] < 0 and within[other] == within[seed]:
                        cells[other], members[size], size = count, other, size + 1
                done += 1
            count += 1
    return cells


@kernel(inline="always")
def _added_squares(totals: np.ndarray, first: int, second: int) -> float:
    """Return Ward's cost. Each row of ``totals`` is a weight and then the weighted sums."""
    one, other = totals[first, 0], totals[second, 0]
    square = 0.0
    for column in range(1, totals.shape[1]):
        square += (totals[first, column] / one - totals[second, column] / other) ** 2
    return square * one * other / (one + other)


@kernel
def _fusion_costs(
    edges: np.ndarray, lengths: np.ndarray, totals: np.ndarray, within: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost for each unit of boundary removed, and the least of them at each region."""
    costs, least = np.full(len(edges), np.inf), np.full(len(totals), np.inf)
    for edge in range(len(edges)):
        first, second = edges[edge, 0], edges[edge, 1]
        if within[first] == within[second]:
            costs[edge] = _added_squares(totals, first, second) / lengths[edge]
            least[first] = min(least[first], costs[edge])
            least[second] = min(least[second], costs[edge])
    return costs, least


@kernel
def _fuse(
    edges: np.ndarray, lengths: np.ndarray, totals: np.ndarray, order: np.ndarray, threshold: float
) -> np.ndarray:
    """Fuse along the edges in order, unless earlier fusions have raised the cost too far."""
    parent = np.arange(len(totals))
    for edge in order:
        first, second = find_root(parent, edges[edge, 0]), find_root(parent, edges[edge, 1])
        if first != second and _added_squares(totals, first, second) / lengths[edge] <= threshold:
            first, second = min(first, second), max(first, second)
            parent[second] = first
            for column in range(totals.shape[1]):
                totals[first, column] += totals[second, column]
    return number_roots(parent)
