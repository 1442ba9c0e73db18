"""Redraw all the boundaries at once, by a minimum cut in a band around them."""

from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ....models.compiled import kernel
from ....models.graphs.contraction import edges_touching
from ....models.graphs.graph import Graph
from .gains import Forecast
from .node_values import NodeResiduals

# The nodes on each side of a border that one cut may move. The search repeats it.
_BAND_WIDTH = 4
# The flow solver takes integers: this many units to a nat, and no more than it can add up.
_UNITS = 200
_MAX_CAPACITY = 1e6


def redraw_boundaries(forecast: Forecast, coarser: np.ndarray | None = None) -> np.ndarray:
    """Let each node near a boundary keep its label or take the nearest other, levels fixed.

    The boundaries of a ``coarser`` partition stay where they are.
    """
    labels, data = forecast.labels, cast(NodeResiduals, forecast.residuals).data
    graph = data.graph
    rival = nearest_other_piece(graph, labels, _BAND_WIDTH)
    if coarser is not None:
        parents = np.empty(labels.max() + 1, coarser.dtype)
        parents[labels] = coarser
        rival = np.where(parents[rival] == coarser, rival, labels)
    is_near = rival != labels
    band = np.flatnonzero(is_near)

    def choices_at(nodes: np.ndarray) -> np.ndarray:
        own, other = labels[nodes], rival[nodes]
        return np.stack([np.minimum(own, other), np.maximum(own, other)])

    misfits = (data.values[band] - forecast.residuals.levels[choices_at(band)]) / forecast.noise
    low, high = (data.present[band] * misfits**2).sum(axis=2) / 2

    touching = edges_touching(graph.edges, is_near)
    first, second = graph.edges[touching].T
    cut_penalties = forecast.problem.partition_prior.edge_weights[touching, 1]
    cut_penalties = cut_penalties * max(float(forecast.cost(1.0)), 0.0)
    # cost[a][b] is the edge's penalty when its ends make the choices a and b.
    cost = [[cut_penalties * (a != b) for b in choices_at(second)] for a in choices_at(first)]
    coupling = (cost[0][1] + cost[1][0] - cost[0][0] - cost[1][1]).clip(0) / 2
    lean = np.bincount(first, (cost[1][0] + cost[1][1] - cost[0][0] - cost[0][1]) / 2, len(labels))
    lean += np.bincount(
        second, (cost[0][1] + cost[1][1] - cost[0][0] - cost[1][0]) / 2, len(labels)
    )

    coupled = coupling > 0
    ends = np.searchsorted(band, [first[coupled], second[coupled]])
    takes_low = _source_side(lean[band] + high - low, ends, coupling[coupled])
    redrawn = labels.copy()
    redrawn[band] = np.where(takes_low, *choices_at(band))
    return redrawn


def without_fragments(graph: Graph, labels: np.ndarray, redrawn: np.ndarray) -> np.ndarray:
    """Undo each patch of changes that breaks a part off a piece, which a cut does not pay for."""
    pieces, patches = map(graph.connected_pieces, (redrawn, 1 * (redrawn != labels)))
    sizes = np.bincount(pieces)
    owners, largest = np.empty_like(sizes), np.zeros(labels.max() + 1, np.int64)
    owners[pieces] = redrawn
    np.maximum.at(largest, owners, sizes)
    beside = graph.edges[edges_touching(graph.edges, (sizes < largest[owners])[pieces])]
    return np.where(np.isin(patches, patches[beside]), labels, redrawn)


def nearest_other_piece(graph: Graph, labels: np.ndarray, width: int) -> np.ndarray:
    """Return the label across the nearest boundary, or a node's own if none is within ``width``."""
    return _spread(graph.edges, labels, graph.adjacency.indptr, graph.adjacency.indices, width)


@kernel
def _spread(
    edges: np.ndarray, labels: np.ndarray, offsets: np.ndarray, neighbours: np.ndarray, width: int
) -> np.ndarray:
    rival, reached, count = labels.copy(), np.empty(len(labels), np.int64), 0
    for edge in range(len(edges)):
        if labels[edges[edge, 0]] != labels[edges[edge, 1]]:
            for end in range(2):
                near = edges[edge, end]
                if rival[near] == labels[near]:
                    reached[count] = near
                    count += 1
                rival[near] = labels[edges[edge, 1 - end]]
    stop = 0
    for _ in range(1, width):
        start, stop = stop, count
        for position in range(start, stop):
            node = reached[position]
            for place in range(offsets[node], offsets[node + 1]):
                further = neighbours[place]
                if rival[further] == labels[further]:
                    rival[further] = rival[node]
                    reached[count] = further
                    count += 1
    return rival


def _source_side(lean: np.ndarray, ends: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """Minimise ``lean`` over the nodes on the sink's side plus the couplings across the cut."""
    size = len(lean)
    nodes, source, sink = np.arange(size), size, size + 1
    tails = np.concatenate([*ends, np.where(lean > 0, source, nodes)])
    heads = np.concatenate([*ends[::-1], np.where(lean > 0, nodes, sink)])
    amounts = np.concatenate([coupling, coupling, np.abs(lean)]) * _UNITS
    capacities = sparse.csr_array(
        (
            np.rint(amounts.clip(0, _MAX_CAPACITY)).astype(np.int32),
            (tails.astype(np.int32), heads.astype(np.int32)),
        ),
        shape=(size + 2, size + 2),
    )
    spare = capacities - maximum_flow(capacities, source, sink).flow
    spare.eliminate_zeros()
    is_reached = np.zeros(size + 2, bool)
    is_reached[breadth_first_order(spare, source, return_predecessors=False)] = True
    return is_reached[:size]
