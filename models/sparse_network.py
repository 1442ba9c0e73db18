"""The communities of one sparse network, under the likelihood of its edges."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from .building import add_dimension, new_model
from .defaults import follow
from .distributions.by_kernel import add_by_kernel
from .distributions.cluster_labels import ClusterLabels
from .distributions.kernel_op import KernelOp
from .graphs.graph import Graph
from .graphs.planted import HIGHEST_BULK_EDGE, CountedGraph, checked_ends, communities_of, rates
from .inputs.populations import Population

_RESERVED_NAMES = {
    *("edges", "edge", "end", "edge_weight", "edge_count", "n_nodes", "max_communities"),
    *("blocks", "gap", "least_gap", "community"),
}
# Labels are stored in 16 bits.
_MOST_BLOCKS = 30_000


def sparse_network(population: Population, cap: int | None, reserved: set[str]) -> pm.Model:
    """State the model."""
    upper, size = sparse.triu(population.adjacencies[0], 1, format="coo"), len(population.nodes)
    with new_model("spiked_laplacian/edges") as model:
        graph = add_dimension(population.graphs, "graph", {*reserved, *_RESERVED_NAMES, "node"})
        node = add_dimension(population.nodes, "node", reserved | _RESERVED_NAMES)
        edges = pm.Data("edges", np.column_stack(upper.coords).astype(float), dims=("edge", "end"))
        pm.Data("edge_weight", upper.data.astype(float), dims="edge")
        pm.Data("n_nodes", size)
        counts = follow("edge_count", _rough_counts, "edges", "edge_weight", "n_nodes", dims="edge")
        least = follow("least_gap", _least_gap, "edges", "edge_count", "n_nodes")
        most = min(cap or size, size, _MOST_BLOCKS)
        # Results carry the cap through this copy of it.
        pm.Data("max_communities", most)
        blocks = ClusterLabels("blocks", size, most, "wary", dims=node)
        gap = pm.CustomDist(
            "gap", least, dist=_up_to_one, support_point=_first_gap, default_transform=None
        )
        kernels = _edges_logp, _draw_edges, pt.as_tensor(1 * edges), counts, blocks, gap
        add_by_kernel("obs", *kernels, observed=edges, dims=("edge", "end"))
        labels = KernelOp(_labels, 1, "int16" if size < 2**15 else "int32")(blocks, edges)
        pm.Deterministic("labels", labels[None], dims=(graph, node))
    return model


def _rough_counts(edges: np.ndarray, weights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Divide the weights by their dispersion. A solver improves on this, given communities."""
    ends, weights = checked_ends(edges, weights, int(nodes)), weights / weights.max()
    return weights / CountedGraph(int(nodes), ends, weights).dispersion


def _least_gap(edges: np.ndarray, counts: np.ndarray, nodes: np.ndarray) -> float:
    return CountedGraph(int(nodes), checked_ends(edges, counts, int(nodes)), counts).bulk_edge


def _up_to_one(least: Any, size: Any) -> Any:
    return pm.Uniform.dist(least, 1, size=size)


def _first_gap(rv: Any, size: Any, least: Any) -> Any:
    """Start above any least gap that a solver may set after PyMC has chosen the start."""
    return (pt.maximum(least, HIGHEST_BULK_EDGE) + 1) / 2


def _labels(blocks: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return communities_of(blocks, Graph(len(blocks), edges.astype(np.int64)).components)


def _edges_logp(value: np.ndarray, edges: np.ndarray, counts: Any, blocks: Any, gap: Any) -> Any:
    """Give each end half of its edge's log probability, as often as the edge counts."""
    graph = CountedGraph(len(blocks), edges.astype(np.int64), counts)
    within, between = rates(graph.chance(blocks.astype(np.int64)), float(gap))
    ends = value.astype(np.int64)
    chances = graph.degrees[ends].prod(axis=1) / graph.pairs
    chances *= np.where(np.equal(*blocks[ends.T]), within, between)
    return np.outer(counts * np.log(chances), [0.5, 0.5])


def _draw_edges(rng: Any, edges: np.ndarray, counts: Any, blocks: Any, gap: Any) -> np.ndarray:
    """Draw ends by their degrees, and keep each pair in proportion to its rate."""
    graph = CountedGraph(len(blocks), edges.astype(np.int64), counts)
    kept: list[np.ndarray] = []
    within, between = rates(graph.chance(blocks.astype(np.int64)), float(gap))
    while sum(len(batch) for batch in kept) < len(edges):
        ends = rng.choice(len(blocks), (4 * len(edges), 2), p=graph.degrees / (2 * graph.total))
        chances = np.where(np.equal(*blocks[ends.T]), 1.0, between / within)
        kept.append(ends[(rng.random(len(ends)) < chances) & np.not_equal(*ends.T)])
    return np.sort(np.concatenate(kept)[: len(edges)], axis=1)
