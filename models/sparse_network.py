"""The communities of one sparse network, under the likelihood of its edges."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from .building import add_dimension, new_model
from .distributions.by_kernel import add_by_kernel
from .distributions.cluster_labels import ClusterLabels
from .distributions.kernel_op import KernelOp
from .graphs.edge_counts import choose_counting
from .graphs.graph import Graph
from .graphs.laplacians import normalized_laplacian
from .graphs.planted import CountedGraph, communities_of, indicator, rates
from .inputs.populations import Population
from .series_variables import checksum

_RESERVED_NAMES = {*"edges edge end edge_count blocks gap least_gap community".split()}  # noqa: SIM905
# Labels are stored in 16 bits.
_MOST_BLOCKS = 30_000
# The paper's variables describe so many spikes, and its dense ones graphs of so many nodes.
_SPIKES_SHOWN, _MOST_NODES_DENSE = 10, 1_000
# Programs may read these data of the paper's model. Setting them could not change the answer.
PAPERS_DATA = (
    *("laplacian", "root_degree", "degree_concentration"),
    *("noise_shape", "noise_scale", "partition_by_sign"),
)


def sparse_network(
    population: Population, cap: int | None, concentration: float, reserved: set[str]
) -> pm.Model:
    """State the model."""
    upper = sparse.triu(adjacency := population.adjacencies[0], 1, format="coo")
    size, ends = len(population.nodes), np.column_stack(upper.coords).astype(np.int64)
    weights = upper.data / upper.data.max()
    counting = choose_counting(CountedGraph(size, ends, weights))
    counted = CountedGraph(size, ends, weights**counting.power / counting.dispersion)
    with new_model("spiked_laplacian/edges") as model:
        graph = add_dimension(population.graphs, "graph", {*reserved, *_RESERVED_NAMES, "node"})
        node = add_dimension(population.nodes, "node", reserved | _RESERVED_NAMES)
        edges = pm.Data("edges", ends.astype(float), dims=("edge", "end"))
        counts = pm.Data("edge_count", counted.counts, dims="edge")
        most = min(cap or size, size, _MOST_BLOCKS)
        # Results carry the cap through this copy of it.
        pm.Data("max_communities", most)
        blocks = ClusterLabels("blocks", size, most, "wary", dims=node)
        least = pm.Data("least_gap", counted.bulk_edge)
        gap = pm.Uniform("gap", least, 1, default_transform=None)
        kernels = _edges_logp, _draw_edges, pt.as_tensor(1 * edges), counts, blocks, gap
        add_by_kernel("obs", *kernels, observed=edges, dims=("edge", "end"))
        labels = KernelOp(_labels, 1, "int16" if size < 2**15 else "int32")(blocks, edges)
        pm.Deterministic("labels", labels[None], dims=(graph, node))
        pm.Deterministic("group", pt.zeros(1, "int64") * blocks[0], dims=graph)
        _describe_as_the_paper(counted, adjacency, min(cap or size, _SPIKES_SHOWN), graph, node)
        _add_the_papers_settings(counted, concentration, node)
        for name in (name for name in PAPERS_DATA if name in model.named_vars):
            pm.Data(f"{name}_checksum", np.int32(checksum(model[name].get_value())))
    return model


def _describe_as_the_paper(
    counted: CountedGraph, adjacency: Any, n_shown: int, graph: str, node: str
) -> None:
    """Add the expected Laplacian's spectrum. No density depends on these variables."""
    model = pm.modelcontext(None)
    model.add_coord("atom", [0])
    model.add_coord("eigenvector", np.arange(n_shown))
    model.add_coord("later_eigenvector", np.arange(1, n_shown))
    gap, blocks, every = model["gap"], model["blocks"], (graph, "eigenvector")
    is_spike = (np.arange(n_shown) <= blocks.max())[None].astype("int8")
    eigenvalues = (1 - gap * is_spike) * (np.arange(n_shown) > 0)
    one = pt.ones(1) + 0 * gap
    pm.Deterministic("counted", is_spike, dims=every)
    pm.Deterministic("spike", is_spike[:, 1:], dims=(graph, "later_eigenvector"))
    pm.Deterministic("n_spikes", blocks.max()[None].astype("int64"), dims=graph)
    pm.Deterministic("eigenvalues", eigenvalues, dims=every)
    pm.Deterministic("free_eigenvalues", eigenvalues[:, 1:], dims=(graph, "later_eigenvector"))
    pm.Deterministic("theta", one, dims=graph)
    pm.Deterministic("weight", one, dims="atom")
    # An entry of the Laplacian is a count over the root of two degrees.
    variance = pm.Deterministic("noise_variance", one[0] / (2 * counted.total))
    pm.Deterministic("sigma", pt.sqrt(variance))
    if counted.n_nodes <= _MOST_NODES_DENSE:
        other = f"other_{node}"
        model.add_coord(other, model.coords[node])
        laplacian = normalized_laplacian(adjacency)[0][None]
        pm.Data("laplacian", laplacian, dims=(graph, node, other))
        vectors = KernelOp(eigenvectors, 2)(counted.degrees, blocks, n_shown)
        pm.Deterministic("dictionary", vectors[None], dims=("atom", node, "eigenvector"))


def _add_the_papers_settings(counted: CountedGraph, concentration: float, node: str) -> None:
    """Add the paper's priors, and the means that they give its hyperparameters at this spectrum."""
    model, variance = pm.modelcontext(None), 1 / (2 * counted.total)
    pm.Data("concentration", concentration)
    pm.Data("partition_by_sign", 0)
    pm.Data("root_degree", np.sqrt(counted.degrees * variance), dims=node)
    pm.Data("degree_concentration", 10 / variance)
    pm.Data("noise_shape", 0.01)
    pm.Data("noise_scale", 0.01 * variance)
    shape, scale = add_variance_prior()
    count, room = model["spike"].sum(), len(model.coords["later_eigenvector"])
    squares = count * (1 - model["gap"]) ** 2
    pm.Deterministic("spike_rate", (1 + count) / (2 + room))
    pm.Deterministic("spike_variance", (scale + squares / 2) / (shape + count / 2 - 1))
    pm.Deterministic("theta_variance", (scale + (model["theta"][0] - 1) ** 2 / 2) / (shape - 0.5))


def add_variance_prior() -> tuple[Any, Any]:
    """Add the shape and scale of the paper's inverse gamma prior on the eigenvalues' variances."""
    return pm.Data("variance_shape", 2.0), pm.Data("variance_scale", 0.1)


def eigenvectors(degrees: np.ndarray, blocks: np.ndarray, count: Any) -> np.ndarray:
    """Return the root degrees, then contrasts between blocks, and then zeros."""
    roots, vectors = np.sqrt(degrees), np.zeros((len(degrees), int(count)))
    contrasts = indicator(blocks.astype(np.int64))[:, : min(count - 1, blocks.max())].toarray()
    basis, triangle = np.linalg.qr(roots[:, None] * np.column_stack([roots > 0, contrasts]))
    vectors[:, : basis.shape[1]] = basis * np.where(triangle.diagonal() < 0, -1, 1)
    return vectors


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
