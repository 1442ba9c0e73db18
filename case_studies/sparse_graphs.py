"""Sparse networks: real ones with known classes, and simulated ones with uneven degrees."""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .public_data import NETWORKS, data_file


class Labelled(NamedTuple):
    """An adjacency matrix, and each node's class."""

    adjacency: Any
    labels: np.ndarray


def real_networks() -> dict[str, Labelled]:
    """Read each network and its classes."""
    networks = {}
    for name in NETWORKS:
        classes = pd.read_csv(data_file(f"networks/{name}_classes.csv"), index_col=0)["class"]
        edges = pd.read_csv(data_file(f"networks/{name}_edges.csv")).to_numpy()
        ends = classes.index.get_indexer(edges.ravel()).reshape(-1, 2)
        networks[name] = _largest_component(ends, pd.factorize(classes)[0])
    return networks


def planted(
    n_nodes: int, n_blocks: int, degree: float, mixing: float, seed: int, *, uneven: bool = True
) -> Labelled:
    """Draw ends by Pareto weights. The share ``mixing`` of the edges ignore the blocks."""
    rng, labels = np.random.default_rng(seed), np.arange(n_nodes) * n_blocks // n_nodes
    running = np.append(0, (1 + uneven * rng.pareto(2, n_nodes).clip(0, n_nodes**0.5)).cumsum())
    bounds, count = running[labels.searchsorted(np.arange(n_blocks + 1))], int(n_nodes * degree / 2)
    first = running.searchsorted(rng.uniform(0, running[-1], count)) - 1
    within = rng.uniform(bounds[labels[first]], bounds[labels[first] + 1])
    places = np.where(rng.random(count) < mixing, rng.uniform(0, running[-1], count), within)
    return _largest_component(np.column_stack([first, running.searchsorted(places) - 1]), labels)


def with_closure(network: Labelled, share: float, seed: int) -> Labelled:
    """Add so many edges for each, between two neighbours of a random node. Some repeat."""
    rng, links = np.random.default_rng(seed), sparse.csr_array(network.adjacency)
    middles = rng.integers(links.shape[0], size=(int(share * links.nnz / 2), 1))
    closing = links.indices[
        rng.integers(links.indptr[middles], links.indptr[middles + 1], (len(middles), 2))
    ]
    return _largest_component(np.vstack([np.transpose(links.nonzero()), closing]), network.labels)


def lfr(mixing: float, seed: int) -> Labelled:
    """Draw a benchmark graph of Lancichinetti, Fortunato and Radicchi, on 1,000 nodes."""
    sizes = {"average_degree": 15, "max_degree": 50, "min_community": 20, "max_community": 100}
    graph = nx.LFR_benchmark_graph(1_000, 2.5, 1.5, mixing, seed=seed, **sizes)
    labels = np.array([min(graph.nodes[node]["community"]) for node in range(len(graph))])
    return _largest_component(np.array(graph.edges), labels)


def by_leiden(adjacency: Any) -> np.ndarray:
    """Maximise modularity with leidenalg's defaults."""
    import igraph
    import leidenalg

    graph = igraph.Graph(
        adjacency.shape[0], np.transpose(sparse.triu(adjacency).nonzero()).tolist()
    )
    found = leidenalg.find_partition(graph, leidenalg.ModularityVertexPartition, seed=0)
    return np.array(found.membership)


def _largest_component(ends: np.ndarray, labels: np.ndarray) -> Labelled:
    ends = ends[ends[:, 0] != ends[:, 1]]
    half = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (len(labels),) * 2)
    adjacency = (half + half.T).sign()
    components = connected_components(adjacency)[1]
    kept = np.flatnonzero(components == np.bincount(components).argmax())
    return Labelled(adjacency[kept][:, kept], labels[kept])
