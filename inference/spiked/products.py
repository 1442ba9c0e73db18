"""The passes over the data, none of which copies a graph.

A graph's affinity is θI - L: the negated entries off the diagonal, and a latent diagonal.
"""

import numpy as np

from ...models.compiled import kernel


@kernel
def affinity_products(
    laplacians: np.ndarray,
    diagonals: np.ndarray,
    graphs: np.ndarray,
    frames: np.ndarray,
    atoms: np.ndarray,
    products: np.ndarray,
) -> np.ndarray:
    """Return u'(θI - L)u for each of the graphs, and each column u of its atom's frame.

    Each affinity times its frame is left in ``products``, unless that has room for only one.
    """
    _, n_nodes, width = frames.shape
    quotients = np.zeros((len(graphs), width))
    for place in range(len(graphs)):
        graph, frame, product = graphs[place], frames[atoms[place]], products[place % len(products)]
        np.dot(laplacians[graph], frame, product)
        for i in range(n_nodes):
            own = laplacians[graph, i, i] + diagonals[graph, i]
            for k in range(width):
                product[i, k] = own * frame[i, k] - product[i, k]
                quotients[place, k] += product[i, k] * frame[i, k]
    return quotients


@kernel(fastmath=True)
def add_affinity(
    total: np.ndarray, weight: float, laplacian: np.ndarray, diagonal: np.ndarray
) -> None:
    """Add a multiple of one graph's affinity to ``total``."""
    if weight != 0:
        for i in range(len(total)):
            sums, row = total[i], laplacian[i]
            for j in range(len(sums)):
                sums[j] -= weight * row[j]
            sums[i] += weight * (row[i] + diagonal[i])


@kernel
def mean_affinity(laplacians: np.ndarray, diagonals: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return the mean of the members' affinities."""
    mean = np.zeros((laplacians.shape[1], laplacians.shape[1]))
    for graph in members:
        add_affinity(mean, 1 / len(members), laplacians[graph], diagonals[graph])
    return mean


@kernel(fastmath=True)
def expected_diagonals(dictionary: np.ndarray, group: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return the expected diagonal of each graph's affinity."""
    _, n_nodes, n_vectors = dictionary.shape
    diagonals = np.zeros((len(group), n_nodes))
    for graph in range(len(group)):
        for i in range(n_nodes):
            total = 0.0
            for k in range(n_vectors):
                entry = dictionary[group[graph], i, k]
                total += gaps[graph, k] * entry * entry
            diagonals[graph, i] = total
    return diagonals
