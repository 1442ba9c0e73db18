"""A problem on any graph as the samplers see it, and its exact score given the variances."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....models.compiled import kernel
from ....models.graphs.contraction import totals_by_label
from ....models.graphs.partition_prior import PartitionPrior
from ...core.variances import Variances
from ...kernels.vectors import add_multiple, dot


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
    price: float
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
    lengths = sparse.csr_array(
        (np.tile(prior.edge_weights[:, 1], 2), tuple(both_ways.T)), shape=(graph.n_nodes,) * 2
    )
    return SampledGraph(
        graph.edges,
        lengths.indptr.astype(np.int64),
        lengths.indices.astype(np.int64),
        lengths.data,
        graph.components,
        prior.counts_pieces,
        float(prior.price),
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
    return between, amount


@kernel
def counted(graph: SampledGraph, amount: float, n_jumps: int) -> float:
    """Return `PartitionPrior.counted`."""
    return 1.0 * n_jumps if graph.counts_pieces or graph.price else amount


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
    weights, total, joined = np.zeros((size, size)), 0.0, np.empty(size, np.int64)
    for piece in range(size):
        for other in range(piece):
            weights[piece, other] = between[piece, other]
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
    """Return a row of residuals for each column of data, times the roots of any weights."""
    n_rows, n_columns = graph.response.shape
    residuals = np.zeros((n_columns, n_rows))
    for column in range(n_columns):
        for row in range(n_rows):
            residuals[column, row] = graph.response[row, column]
        for node, piece in enumerate(labels):
            if len(graph.columns):
                add_multiple(residuals[column], -levels[piece, column], graph.columns[node])
            else:
                residuals[column, node] -= levels[piece, column]
                residuals[column, node] *= np.sqrt(graph.weights[node, column])
    return residuals


@kernel
def residual_squares(graph: SampledGraph, labels: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return each column's weighted sum of squares about the levels."""
    residuals, squares = residuals_of(graph, labels, levels), np.zeros(levels.shape[1])
    for column in range(len(squares)):
        squares[column] = dot(residuals[column], residuals[column])
    return squares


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
    shared, counts, cross = _normal_equations(graph, labels, between, variances.slab)
    means, levels = np.zeros((size, n_columns)), np.zeros((size, n_columns))
    whitened, noise = np.zeros(size), np.zeros(size)
    count = counted(graph, amount, size - 1 - graph.components.max())
    score = power_of_trees(graph) * log_trees(between, size) - variances.cut_penalty * count
    score -= graph.price * (amount - count)
    score -= n_columns * size * np.log(variances.slab) / 2
    for column in range(n_columns):
        precision = shared.copy()
        for piece in range(size):
            precision[piece, piece] += counts[piece, column] + 1e-13 * shared[piece, piece]
            whitened[piece] = cross[piece, column]
            noise[piece] = np.sqrt(variances.noise[column]) * rng.standard_normal()
        root = np.linalg.cholesky(precision)
        for piece in range(size):
            for other in range(piece):
                whitened[piece] -= root[piece, other] * whitened[other]
            whitened[piece] /= root[piece, piece]
        for piece in range(size - 1, -1, -1):
            mean, shake = whitened[piece], noise[piece]
            for other in range(piece + 1, size):
                mean -= root[other, piece] * whitened[other]
                shake -= root[other, piece] * noise[other]
            whitened[piece], noise[piece] = mean / root[piece, piece], shake / root[piece, piece]
            means[piece, column] = whitened[piece]
            levels[piece, column] = whitened[piece] + noise[piece]
            score -= np.log(root[piece, piece])
    squares, jumps = residual_squares(graph, labels, means), jump_squares(between, means)
    for column, variance in enumerate(variances.noise):
        score -= (squares[column] + jumps[column] / variances.slab) / variance / 2
    if graph.counts_pieces:
        reaches = np.zeros(size)
        for node, degree in enumerate(inner_degrees(graph, labels)):
            reaches[labels[node]] += 1 + degree
            score += np.log(1.0 + degree)
        for reach in reaches:
            score -= np.log(reach)
    return Collapsed(score, levels)


@kernel
def _normal_equations(
    graph: SampledGraph, labels: np.ndarray, between: np.ndarray, slab: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the levels' precision that all columns share, their own diagonals, and right sides."""
    size, n_columns = len(between), graph.response.shape[1]
    shared = np.zeros((size, size))
    counts, cross = np.zeros((size, n_columns)), np.zeros((size, n_columns))
    for piece in range(size):
        for other in range(size):
            shared[piece, other] -= between[piece, other] / slab
            shared[piece, piece] += between[piece, other] / slab
    if not len(graph.columns):
        for node, piece in enumerate(labels):
            for column in range(n_columns):
                counts[piece, column] += graph.weights[node, column]
                cross[piece, column] += graph.weights[node, column] * graph.response[node, column]
        return shared, counts, cross
    design = totals_by_label(labels, graph.columns, size)
    for piece in range(size):
        for other in range(piece + 1):
            shared[piece, other] += dot(design[piece], design[other])
            shared[other, piece] = shared[piece, other]
        for row in range(design.shape[1]):
            for column in range(n_columns):
                cross[piece, column] += design[piece, row] * graph.response[row, column]
    # A design sees only differences of levels. Tying one in each component changes no ratio.
    tie, next_component = graph.weights.mean(), 0
    for node, component in enumerate(graph.components):
        if component == next_component:
            for column in range(n_columns):
                counts[labels[node], column] = tie
            next_component += 1
    return shared, counts, cross
