"""The nested communities of one network, under the likelihood of its edges."""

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
from .graphs.nesting import LEVELS, draw_parents, parents_logp
from .graphs.planted import HIGHEST_BULK_EDGE, CountedGraph, checked_ends
from .inputs.populations import Population

_RESERVED_NAMES = {
    *("edges", "edge", "end", "edge_weight", "edge_count", "n_nodes", "max_communities"),
    *("blocks", "gap", "least_gap", "community", "node_kind", "level", "levels"),
    *("parents", "parent_gap", "parent_level", "spectral_gap", "block_level"),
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
        if population.kinds is not None:
            pm.Data("node_kind", population.kinds, dims=node)
        counts = follow("edge_count", _rough_counts, "edges", "edge_weight", "n_nodes", dims="edge")
        least = follow("least_gap", _least_gap, "edges", "edge_count", "n_nodes")
        most = min(cap or size, size, _MOST_BLOCKS)
        # Results carry the cap through this copy of it.
        pm.Data("max_communities", most)
        blocks = ClusterLabels("blocks", size, most, "wary", dims=node)
        gap = pm.CustomDist(
            "gap", least, dist=_up_to_one, support_point=_first_gap, default_transform=None
        )
        model.add_coords({"block_level": range(LEVELS), "parent_level": range(1, LEVELS)})
        nesting = parents_logp, draw_parents, np.zeros((LEVELS - 1, size), np.int16), blocks
        parents = add_by_kernel("parents", *nesting, dims=("parent_level", node))
        parent_gap = pm.Uniform("parent_gap", dims="parent_level", default_transform=None)
        state = counts, blocks, parents, gap, parent_gap
        kernels = _edges_logp, _draw_edges, pt.as_tensor(1 * edges), *state
        add_by_kernel("obs", *kernels, observed=edges, dims=("edge", "end"))
        gaps = KernelOp(_spectral_gaps, 1)(edges, *state)
        pm.Deterministic("spectral_gap", gaps, dims="block_level")
        labels = KernelOp(_labels, 2, "int16" if size < 2**15 else "int32")
        pm.Deterministic("labels", labels(edges, *state), dims=(graph, node))
    return model


def _rough_counts(edges: np.ndarray, weights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Divide the weights by their dispersion. A solver improves on this, given communities."""
    ends, weights = checked_ends(edges, weights, int(nodes)), weights / weights.max()
    return weights / CountedGraph(int(nodes), ends, weights).dispersion


def _least_gap(edges: np.ndarray, counts: np.ndarray, nodes: np.ndarray) -> float:
    return CountedGraph(int(nodes), checked_ends(edges, counts, int(nodes)), counts).least_gap


def _up_to_one(least: Any, size: Any) -> Any:
    return pm.Uniform.dist(least, 1, size=size)


def _first_gap(rv: Any, size: Any, least: Any) -> Any:
    """Start above any least gap that a solver may set after PyMC has chosen the start."""
    return (pt.maximum(least, HIGHEST_BULK_EDGE) + 1) / 2


def _unpacked(
    edges: np.ndarray, counts: Any, blocks: Any, parents: Any, gap: Any, parent_gap: Any
) -> tuple[CountedGraph, np.ndarray, np.ndarray]:
    """Return the graph, and the labels and the gap of every level."""
    graph = CountedGraph(len(blocks), edges.astype(np.int64), counts)
    return graph, np.vstack([blocks, parents]).astype(np.int64), np.append(gap, parent_gap)


def _spectral_gaps(*state: Any) -> np.ndarray:
    graph, levels, gaps = _unpacked(*state)
    return graph.spectral_gaps(levels, gaps)


def _labels(*state: Any) -> np.ndarray:
    graph, levels, gaps = _unpacked(*state)
    return graph.communities(levels, gaps)[None]


def _edges_logp(value: np.ndarray, *state: Any) -> np.ndarray:
    """Give each end half of its edge's log probability, as often as the edge counts."""
    (graph, levels, gaps), ends = _unpacked(*state), value.astype(np.int64)
    rates = graph.rates(levels, gaps)[_levels_apart(levels, ends), ends[:, 0]]
    chances = rates * graph.degrees[ends].prod(axis=1) / graph.pairs
    return np.outer(graph.counts * np.log(chances), [0.5, 0.5])


def _draw_edges(rng: Any, *state: Any) -> np.ndarray:
    """Draw a level, an end and another in its block. Keep those that no finer block holds."""
    graph, levels, gaps = _unpacked(*state)
    degrees, wanted, kept = graph.degrees, len(graph.ends), np.empty((0, 2), np.int64)
    # Each level's blocks take turns along one line of the nodes' degrees.
    rows = np.pad(levels, [(0, 1), (0, 0)])
    blocks = (rows + graph.n_nodes * np.arange(len(rows))[:, None]).ravel()
    order, lengths = np.argsort(blocks, kind="stable"), np.tile(degrees, len(rows))
    volumes = np.bincount(blocks, lengths)
    weights = graph.rates(levels, gaps).ravel() * lengths * volumes[blocks]
    while len(kept) < wanted:
        first = rng.choice(len(blocks), 2 * wanted, p=weights / weights.sum())
        places = volumes.cumsum()[blocks[first]] - volumes[blocks[first]] * rng.random(len(first))
        second = order[lengths[order].cumsum()[:-1].searchsorted(places)]
        level, ends = np.divmod(np.column_stack([first, second]), graph.n_nodes)
        kept = np.vstack(
            [kept, ends[(_levels_apart(levels, ends) == level[:, 0]) & (first != second)]]
        )
    return np.sort(kept[:wanted], axis=1)


def _levels_apart(levels: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return (levels[:, ends[:, 0]] != levels[:, ends[:, 1]]).sum(axis=0)
