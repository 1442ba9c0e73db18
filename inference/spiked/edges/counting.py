"""How many independent edges a weight stands for.

Weights come in any unit, a few of them can dwarf the rest, and edges that close triangles repeat
what others have said. Taken as independent counts, each of these would make communities of noise.
A quick partition shows how much the communities themselves explain.
"""

from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import ClusterPrior
from ....models.graphs.planted import checked_ends
from .climbing import by_modularity, climbed, log_joint, own_resolution
from .evidence import TalliedGraph, in_canonical_order, indicator

# The weights, their roots, which tame a long tail, and only whether there is an edge.
_POWERS = (1.0, 0.5, 0.0)
# Triangles never discount the edges so far that the communities repay less than twice their prior.
_LEAST_RETURN = 2.0


class _Trial(NamedTuple):
    height: float
    power: float
    dispersion: float
    graph: TalliedGraph
    blocks: np.ndarray


def edge_counts(edges: np.ndarray, weights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Take the power under which communities stand out most, over the dispersion that it leaves."""
    ends, weights = checked_ends(edges, weights, int(nodes)), weights / weights.max()
    weighted = in_canonical_order(TalliedGraph(int(nodes), ends, weights))[0]
    powers = _POWERS[: 1 if np.ptp(weights) == 0 else None]
    best = max((_try(weighted, each) for each in powers), key=lambda trial: trial.height)
    return weights**best.power / (best.dispersion * _clumping(best.graph, best.blocks))


def _try(weighted: TalliedGraph, power: float) -> _Trial:
    values = weighted.counts**power
    dispersion = TalliedGraph(weighted.n_nodes, weighted.ends, values).dispersion
    graph = TalliedGraph(weighted.n_nodes, weighted.ends, values / dispersion)
    rng, least_gap = np.random.default_rng(0), graph.bulk_edge
    blocks = by_modularity(graph, 1.0, rng)
    blocks = by_modularity(graph, own_resolution(graph, blocks, least_gap), rng)
    blocks = climbed(graph, blocks, least_gap, rng)
    height = log_joint(graph, blocks, least_gap)
    return _Trial(height, power, dispersion, graph, blocks)


def _clumping(graph: TalliedGraph, blocks: np.ndarray) -> float:
    """Compare an edge and the triangles on it with the same under the blocks."""
    plain = TalliedGraph(graph.n_nodes, graph.ends, np.ones(len(graph.ends)))
    rows = plain.adjacency.indptr.astype(np.int64), plain.adjacency.indices.astype(np.int64)
    observed = 3 * count_triangles(*rows) / plain.total
    members, degrees = indicator(blocks), plain.degrees
    volumes = np.maximum(degrees @ members, 1)
    onward = (members.T @ plain.adjacency @ members) * (
        (degrees * (degrees - 1)) @ members / volumes**2
    )
    expected = (onward @ onward).multiply(onward.T).sum() / (2 * plain.total)
    prior = ClusterPrior(graph.n_nodes, graph.n_nodes)
    price = max(-prior.log_probability(np.bincount(blocks)), 1.0)
    most = graph.log_evidence(graph.tally(blocks), graph.bulk_edge) / (_LEAST_RETURN * price)
    return float(max(min((1 + observed) / (1 + expected), most), 1.0))


@kernel
def count_triangles(starts: np.ndarray, neighbours: np.ndarray) -> int:
    """Count each triangle at its last node. Rows are sorted, and it is fastest with hubs first."""
    marks, count = np.full(len(starts) - 1, -1), 0
    for last in range(len(marks)):
        for middle in neighbours[starts[last] : starts[last + 1]]:
            if middle > last:
                break
            marks[middle] = last
            for first in neighbours[starts[middle] : starts[middle + 1]]:
                if first > middle:
                    break
                count += marks[first] == last
    return count
