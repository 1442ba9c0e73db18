"""A problem on any graph as the samplers see it, and its exact score given the variances."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....models.compiled import kernel
from ....models.graphs.contraction import totals_by_label
from ....models.graphs.partition_prior import PartitionPrior
from ...core.variances import Variances


class SampledGraph(NamedTuple):
    """The graph and the data.

    Node i's neighbours are ``neighbours[offsets[i]:offsets[i + 1]]``, and ``counted`` is what the
    prior counts each of those edges as. Without a design, ``columns`` is empty and ``response`` has
    a row for each node. ``weights`` is each node's precision, and ``guide`` a rough value for it.
    The prior is cut off at ``most_jumps`` more pieces than components, far above the chain.
    """

    edges: np.ndarray
    offsets: np.ndarray
    neighbours: np.ndarray
    counted: np.ndarray
    components: np.ndarray
    counts_pieces: bool
    columns: np.ndarray
    response: np.ndarray
    weights: np.ndarray
    guide: np.ndarray
    most_jumps: int = 400


def sampled_graph(prior: PartitionPrior, *arrays: np.ndarray) -> SampledGraph:
    """Lay out a prior's graph, with the ``columns``, ``response``, ``weights`` and ``guide``."""
    graph = prior.graph
    laid_out: list[Any] = list(map(np.ascontiguousarray, arrays))
    both_ways = np.concatenate([graph.edges, graph.edges[:, ::-1]])
    counted = sparse.csr_array(
        (np.tile(prior.edge_weights[:, 1], 2), tuple(both_ways.T)), shape=(graph.n_nodes,) * 2
    )
    return SampledGraph(
        graph.edges,
        counted.indptr.astype(np.int64),
        counted.indices.astype(np.int64),
        counted.data,
        graph.components,
        prior.counts_pieces,
        *laid_out,
    )


class Collapsed(NamedTuple):
    """A partition's log posterior given the variances, and a draw of its levels."""

    log_posterior: float
    levels: np.ndarray


@kernel
def boundary_matrix(graph: SampledGraph, labels: np.ndarray, size: int) -> tuple[np.ndarray, float]:
    """Return the number of edges between each pair of pieces, and the amount that is cut."""
    between, amount = np.zeros((size, size)), 0.0
    for node, piece in enumerate(labels):
        for place in range(graph.offsets[node], graph.offsets[node + 1]):
            if labels[graph.neighbours[place]] != piece:
                between[piece, labels[graph.neighbours[place]]] += 1
                amount += graph.counted[place] / 2
    return between, 1.0 * (labels.max() - graph.components.max()) if graph.counts_pieces else amount


@kernel
def inner_degrees(graph: SampledGraph, labels: np.ndarray) -> np.ndarray:
    """Count each node's neighbours in its own piece."""
    degrees = np.zeros(len(labels), np.int64)
    for node, piece in enumerate(labels):
        for place in range(graph.offsets[node], graph.offsets[node + 1]):
            degrees[node] += labels[graph.neighbours[place]] == piece
    return degrees


@kernel
def log_trees(between: np.ndarray, size: int) -> float:
    """Count the spanning forests of the first ``size`` pieces, by removing one piece at a time."""
    weights, total, joined = between[:size, :size].copy(), 0.0, np.empty(size, np.int64)
    for piece in range(size - 1, 0, -1):
        degree, count = 0.0, 0
        for other in range(piece):
            if weights[piece, other] > 0:
                degree, joined[count] = degree + weights[piece, other], other
                count += 1
        total += np.log(degree) if count else 0.0
        for place in range(count):
            share = weights[piece, joined[place]] / degree
            for earlier in range(place):
                weights[joined[place], joined[earlier]] += share * weights[piece, joined[earlier]]
    return total


@kernel
def power_of_trees(graph: SampledGraph) -> float:
    """Return the power of the count of trees: a half for each column, and 1 from the prior."""
    return graph.response.shape[1] / 2 + graph.counts_pieces


@kernel
def residuals_of(graph: SampledGraph, labels: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the residuals, times the roots of any weights."""
    if len(graph.columns):
        return graph.response - graph.columns.T @ levels[labels]
    return np.sqrt(graph.weights) * (graph.response - levels[labels])


@kernel
def jump_squares(between: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Sum the squared jumps over the cut edges, for each column."""
    squares = np.zeros(levels.shape[1])
    for piece in range(len(levels)):
        for other in range(piece):
            for column in range(len(squares)):
                squares[column] += (
                    between[piece, other] * (levels[piece, column] - levels[other, column]) ** 2
                )
    return squares


@kernel
def collapse(
    rng: np.random.Generator, graph: SampledGraph, labels: np.ndarray, variances: Variances
) -> Collapsed:
    """Integrate all the levels out."""
    size, n_columns = labels.max() + 1, len(variances.noise)
    between, amount = boundary_matrix(graph, labels, size)
    shared = (np.diag(between.sum(axis=1)) - between) / variances.slab
    counts = totals_by_label(labels, graph.weights, size)
    if len(graph.columns):
        design = totals_by_label(labels, graph.columns, size)
        shared += design @ design.T
        cross = design @ graph.response
        # A design sees only differences of levels. Tying one in each component changes no ratio.
        counts[:] = 0
        tie, next_component = graph.weights.mean(), 0
        for node, component in enumerate(graph.components):
            if component == next_component:
                counts[labels[node]] = tie
                next_component += 1
    else:
        cross = totals_by_label(labels, graph.weights * graph.response, size)
    means, levels = np.empty((size, n_columns)), np.empty((size, n_columns))
    score = power_of_trees(graph) * log_trees(between, size) - variances.cut_penalty * amount
    score -= n_columns * size * np.log(variances.slab) / 2
    for column in range(n_columns):
        precision = shared + np.diag(counts[:, column] + 1e-13 * np.diag(shared))
        root, whitened = np.linalg.cholesky(precision), cross[:, column].copy()
        for piece in range(size):
            for other in range(piece):
                whitened[piece] -= root[piece, other] * whitened[other]
            whitened[piece] /= root[piece, piece]
        noise = np.sqrt(variances.noise[column]) * rng.standard_normal(size)
        for piece in range(size - 1, -1, -1):
            mean, shake = whitened[piece], noise[piece]
            for other in range(piece + 1, size):
                mean -= root[other, piece] * whitened[other]
                shake -= root[other, piece] * noise[other]
            whitened[piece], noise[piece] = mean / root[piece, piece], shake / root[piece, piece]
            means[piece, column] = whitened[piece]
            levels[piece, column] = whitened[piece] + noise[piece]
            score -= np.log(root[piece, piece])
    squares = (residuals_of(graph, labels, means) ** 2).sum(axis=0) + jump_squares(
        between, means
    ) / variances.slab
    score -= (squares / variances.noise).sum() / 2
    if graph.counts_pieces:
        reach = 1.0 + inner_degrees(graph, labels).reshape(-1, 1)
        score += np.log(reach).sum() - np.log(totals_by_label(labels, reach, size)).sum()
    return Collapsed(score, levels)
