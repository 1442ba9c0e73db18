"""Effective resistances: the chance that each edge is in a uniform spanning tree (eq. 20)."""

from functools import reduce

import numpy as np

from ..compiled import kernel
from ..threads import on_threads
from .graph import DENSE_IS_FASTER_BELOW, Graph, grid
from .solvers import descend

EXACT_UP_TO_NODES = 5_000
_SKETCH_PROBES = 64
_SKETCH_STEPS = 60
_LEAST_SHARE = 1e-9


def effective_resistances(graph: Graph) -> np.ndarray:
    """Return each edge's resistance times its conductance: exactly, or else by a sketch."""
    if graph.is_forest:
        return np.ones(graph.n_edges)
    if (weights := graph.conductances) is not None:
        is_small = graph.n_nodes <= EXACT_UP_TO_NODES
        shares = (
            weights * exact_resistances(graph, weights) if is_small else sketched_resistances(graph)
        )
        return shares.clip(_LEAST_SHARE, 1)
    if 2 * graph.n_edges == graph.n_nodes * (graph.n_nodes - 1):
        return np.full(graph.n_edges, 2 / graph.n_nodes)
    shape = _grid_shape(graph)
    if shape is not None and max(shape) <= EXACT_UP_TO_NODES:
        across = _across_grid(*shape)
        down = across if shape[0] == shape[1] else _across_grid(*shape[::-1])
        return np.concatenate([across.ravel(), down.T.ravel()])
    if graph.n_nodes <= EXACT_UP_TO_NODES:
        return exact_resistances(graph, np.ones(graph.n_edges))
    return sketched_resistances(graph)


def exact_resistances(graph: Graph, conductances: np.ndarray) -> np.ndarray:
    """Invert the Laplacian: on a large graph, only where its factor has entries."""
    if graph.is_forest:
        return 1 / conductances
    free, (first, second) = graph.free_nodes, graph.edges.T
    if graph.n_nodes < DENSE_IS_FASTER_BELOW:
        inverse, grounded = np.zeros((graph.n_nodes,) * 2), np.ix_(free, free)
        inverse[grounded] = np.linalg.inv(graph.dense_laplacian(conductances)[grounded])
        return inverse[first, first] + inverse[second, second] - 2 * inverse[first, second]
    factors = graph.factorize_grounded(conductances)
    inverse = factors.L
    inverse.sort_indices()
    _invert_in_place(inverse.indptr, inverse.indices, inverse.data, factors.U.diagonal())
    place, on_diagonal = np.full(graph.n_nodes, -1), np.zeros(graph.n_nodes)
    place[free], on_diagonal[free] = factors.perm_c, inverse.diagonal()[factors.perm_c]
    earlier, later = np.sort(place[graph.edges], axis=1).T
    on_edge = np.where(earlier < 0, 0, np.ravel(inverse[later, earlier]))
    return on_diagonal[first] + on_diagonal[second] - 2 * on_edge


@kernel
def _invert_in_place(
    offsets: np.ndarray, rows: np.ndarray, entries: np.ndarray, pivots: np.ndarray
) -> None:
    """Replace the entries of L by those of the inverse of L D Lᵀ, by Takahashi's recursion.

    L is stored by columns, each of which starts with its 1 on the diagonal.
    """
    factor, sums = np.zeros(len(pivots)), np.zeros(len(pivots))
    for column in range(len(pivots) - 1, -1, -1):
        start, stop = offsets[column] + 1, offsets[column + 1]
        for at in range(start, stop):
            factor[rows[at]], sums[rows[at]] = entries[at], 0.0
        for at in range(start, stop):
            later, weight = rows[at], entries[at]
            total = entries[offsets[later]] * weight
            for below in range(offsets[later] + 1, offsets[later + 1]):
                sums[rows[below]] += entries[below] * weight
                total += entries[below] * factor[rows[below]]
            sums[later] += total
        diagonal = 1 / pivots[column]
        for at in range(start, stop):
            diagonal += entries[at] * sums[rows[at]]
            entries[at], factor[rows[at]] = -sums[rows[at]], 0.0
        entries[offsets[column]] = diagonal


def sketched_resistances(graph: Graph) -> np.ndarray:
    """Estimate the resistances from random currents, the same ones on every call.

    A random flow splits into a potential flow and a circulation. An edge's resistance is the
    expected share of the first in its energy. The ratio keeps bridges at 1 and the rest below.
    """
    generator = np.random.default_rng(0)
    weights = np.ones(graph.n_edges) if graph.conductances is None else graph.conductances
    zeros = np.zeros(graph.n_nodes)

    def energies(signs: np.ndarray) -> np.ndarray:
        flow = signs * np.sqrt(weights)
        leaving, arriving = (np.bincount(end, flow, graph.n_nodes) for end in graph.edges.T)
        voltages = descend(graph.edges, zeros, weights, leaving - arriving, zeros, _SKETCH_STEPS)
        drops = weights * graph.differences(voltages)
        return np.square([drops, flow - drops])

    probes = (generator.choice([-1.0, 1.0], graph.n_edges) for _ in range(_SKETCH_PROBES))
    potential, circulating = reduce(np.add, on_threads(energies, probes))
    estimates = potential / (potential + circulating)
    return np.minimum(estimates * graph.rank / estimates.sum(), 1.0)


def _grid_shape(graph: Graph) -> tuple[int, int] | None:
    """Recognise a grid by its last edge, which goes down one row."""
    n_columns = int(graph.edges[-1, 1] - graph.edges[-1, 0])
    shape = graph.n_nodes // n_columns, n_columns
    return shape if np.array_equal(graph.edges, grid(*shape).edges) else None


def _across_grid(n_rows: int, n_columns: int) -> np.ndarray:
    """Sum over the grid's eigenvectors, which are products of cosines."""
    row_values, row_vectors = _chain_spectrum(n_rows)
    column_values, column_vectors = _chain_spectrum(n_columns)
    eigenvalues = row_values[:, None] + column_values[1:]
    # One quarter mirrors the rest.
    rows, steps = row_vectors[: (n_rows + 1) // 2], np.diff(column_vectors[:, 1:], axis=0)
    quarter = rows**2 @ (1 / eigenvalues) @ (steps**2).T
    down, across = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in (n_rows, n_columns - 1))
    return quarter.take(across, axis=1).take(down, axis=0)


def _chain_spectrum(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, and the eigenvectors up to just past the middle."""
    frequencies = np.pi * np.arange(size) / size
    vectors = np.cos(np.outer(np.arange(size // 2 + 1) + 0.5, frequencies))
    return 4 * np.sin(frequencies / 2) ** 2, vectors * np.sqrt((1 + (frequencies > 0)) / size)
