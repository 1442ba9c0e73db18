"""How many independent edges a weight stands for.

Weights come in any unit, a few of them can dwarf the rest, and edges that close triangles repeat
what others have said. Taken as independent counts, each of these would make communities of noise.
A quick partition shows how much the communities themselves explain.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import kernel
from .climbing import by_modularity, climbed, log_joint, own_resolution
from .cluster_prior import ClusterPrior
from .planted import CountedGraph, in_canonical_order, indicator

_POWERS = (1.0, 0.5, 0.0)
# Triangles never discount the edges so far that the communities repay less than twice their prior.
_LEAST_RETURN = 2.0


class Counting(NamedTuple):
    """An edge counts as ``weight ** power / dispersion``. ``clumping`` is from triangles."""

    power: float
    dispersion: float
    clumping: float


class _Trial(NamedTuple):
    height: float
    counting: Counting
    graph: CountedGraph
    blocks: np.ndarray


def choose_counting(weighted: CountedGraph, power: float | None = None) -> Counting:
    """Take the power under which communities stand out most, and the dispersion that it leaves."""
    weighted = in_canonical_order(weighted)[0]
    powers = [power] if power is not None else _POWERS[: 1 if np.ptp(weighted.counts) == 0 else 3]
    best = max((_try(weighted, each) for each in powers), key=lambda trial: trial.height)
    clumping = _clumping(best.graph, best.blocks)
    return Counting(best.counting.power, best.counting.dispersion * clumping, clumping)


def _try(weighted: CountedGraph, power: float) -> _Trial:
    values = weighted.counts**power
    dispersion = _variance_over_mean(CountedGraph(weighted.n_nodes, weighted.ends, values))
    graph = CountedGraph(weighted.n_nodes, weighted.ends, values / dispersion)
    rng, least_gap = np.random.default_rng(0), graph.bulk_edge
    blocks = by_modularity(graph, 1.0, rng)
    blocks = by_modularity(graph, own_resolution(graph, blocks, least_gap), rng)
    blocks = climbed(graph, blocks, least_gap, rng)
    height = log_joint(graph, blocks, least_gap)
    return _Trial(height, Counting(power, dispersion, 1.0), graph, blocks)


def _variance_over_mean(graph: CountedGraph) -> float:
    """Return the unit in which the weights vary as counts do, about what the degrees predict."""
    scale, squares = graph.total / graph.pairs, graph.degrees**2
    expected = scale * graph.degrees[graph.ends].prod(axis=1)
    raw = graph.counts @ graph.counts
    of_means = scale**2 * (squares.sum() ** 2 - squares @ squares) / 2
    residual = raw - 2 * graph.counts @ expected + of_means
    # Hubs can be expected to share more than the one edge that they may have.
    return float(np.clip(residual, 1e-6 * raw, raw)) / graph.total


def _clumping(graph: CountedGraph, blocks: np.ndarray) -> float:
    """Compare an edge and the triangles on it with the same under the blocks."""
    plain = CountedGraph(graph.n_nodes, graph.ends, np.ones(len(graph.ends)))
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
