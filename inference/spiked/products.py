"""The passes over the data, none of which copies a graph.

A graph's affinity is θI - L: the negated entries off the diagonal, and a latent diagonal.
"""

import numpy as np

from ...models.compiled import kernel


@kernel
def affinity_products(
    laplacians: np.ndarray, diagonals: np.ndarray, members: np.ndarray, frame: np.ndarray
) -> np.ndarray:
    """Return each member's affinity times the frame."""
    products = np.empty((len(members), *frame.shape))
    for place, graph in enumerate(members):
        np.dot(laplacians[graph], frame, products[place])
        for i in range(frame.shape[0]):
            own = laplacians[graph, i, i] + diagonals[graph, i]
            for k in range(frame.shape[1]):
                products[place, i, k] = own * frame[i, k] - products[place, i, k]
    return products


@kernel(fastmath=True)
def affinity_sums(
    laplacians: np.ndarray, diagonals: np.ndarray, members: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return a weighted sum of the members' affinities for each column of the weights."""
    n_nodes = laplacians.shape[1]
    sums = np.zeros((weights.shape[1], n_nodes, n_nodes))
    for place, graph in enumerate(members):
        for k in range(weights.shape[1]):
            weight = weights[place, k]
            if weight != 0:
                for i in range(n_nodes):
                    total, row = sums[k, i], laplacians[graph, i]
                    for j in range(n_nodes):
                        total[j] -= weight * row[j]
                    total[i] += weight * (row[i] + diagonals[graph, i])
    return sums


@kernel
def inner_products(laplacians: np.ndarray, members: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return the sum of each member's Laplacian times the matrix, entry by entry."""
    return np.array([laplacians[graph].ravel() @ matrix.ravel() for graph in members])
