"""Metropolis-Hastings proposals for a side that is a star or a graph, as in `cluster_proposals`."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...models.graphs.contraction import is_inside
from ...models.graphs.graph import Graph
from .cluster_proposals import Proposal


def change_leaves(labels: np.ndarray, appeal: np.ndarray, rng: np.random.Generator) -> Proposal:
    """Add a leaf by its ``appeal``, drop one at random, or do both."""
    adds, drops = [(True, False), (False, True), (True, True)][rng.integers(3)]
    outside, inside = np.flatnonzero(labels == 0), np.flatnonzero(labels)
    if (adds and not len(outside)) or (drops and not len(inside)):
        return None
    changed, log_ratio = labels.copy(), 0.0
    if adds:
        chances = appeal[outside] / appeal[outside].sum()
        added = rng.choice(len(outside), p=chances)
        changed[outside[added]] = 1
        log_ratio -= np.log(chances[added] * (len(inside) + 1 - drops))
    if drops:
        dropped = rng.choice(inside)
        changed[dropped] = 0
        log_ratio += np.log(len(inside) * appeal[dropped] / appeal[changed == 0].sum())
    return changed, log_ratio


def change_regions(labels: np.ndarray, graph: Graph, rng: np.random.Generator) -> Proposal:
    """Split a region across a kept edge, merge two across a cut one, or move a boundary."""
    kind, kept = rng.integers(3), is_inside(graph.edges, labels)
    choices = np.flatnonzero(kept == (kind == 0))
    if not len(choices):
        return None
    node, other = rng.permutation(graph.edges[rng.choice(choices)])
    changed, log_ratio = labels.copy(), 0.0
    if kind == 2:
        changed[node] = labels[other]
        adjacency = graph.adjacency
        around = labels[adjacency.indices[adjacency.indptr[node] : adjacency.indptr[node + 1]]]
        if labels[node] not in around:
            return None
        log_ratio = np.log(np.sum(around == labels[node]) / np.sum(around == labels[other]))
    else:
        union = (labels == labels[node]) | (labels == labels[other])
        part = _share_of(node, other, union, graph, rng)
        if kind == 1 and not np.array_equal(part, labels == labels[node]):
            return None
        changed[part] = labels[other] if kind == 1 else labels.max() + 1
    changed = graph.connected_pieces(changed)
    if changed.max() - labels.max() != (1, -1, 0)[kind]:
        return None
    n_reverse = np.sum(is_inside(graph.edges, changed) == (kind == 1))
    return changed, log_ratio + np.log(len(choices) / n_reverse)


def _share_of(
    node: int, other: int, union: np.ndarray, graph: Graph, rng: np.random.Generator
) -> np.ndarray:
    """Draw the part of a region that goes with one end of an edge, by no other label."""
    if graph.is_chain:
        return union & ((np.arange(graph.n_nodes) - other) * (node - other) > 0)
    if not graph.is_forest and rng.random() < 0.5:
        return np.arange(graph.n_nodes) == node
    edges = graph.edges[union[graph.edges].all(axis=1)].astype(np.int32)
    lengths = sparse.csr_array((rng.exponential(size=len(edges)), edges.T), (graph.n_nodes,) * 2)
    nearest = dijkstra(lengths, False, [node, other], return_predecessors=True, min_only=True)[2]
    return nearest == node
