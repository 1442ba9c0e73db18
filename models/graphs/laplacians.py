"""Dense normalised Laplacians, and what is read straight from a stack of them."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..compiled import kernel


def normalized_laplacian(adjacency: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the Laplacian, and its unit eigenvector of the eigenvalue 0: the root degrees.

    With negative weights the degrees add up absolute values, and the root degrees of each component
    are projected out, which leaves a graph without negative weights as it is.
    """
    weights = adjacency.toarray() / np.abs(adjacency.data).max()
    roots = np.sqrt(np.abs(weights).sum(axis=1))
    divisors = np.where(roots > 0, roots, 1.0)
    affinity = weights / np.outer(divisors, divisors)
    if (adjacency.data < 0).any():
        components = connected_components(adjacency, directed=False)[1]
        basis = roots[:, None] * (components[:, None] == np.unique(components[roots > 0]))
        basis /= np.linalg.norm(basis, axis=0)
        affinity -= basis @ (basis.T @ affinity)
        affinity += (basis - affinity @ basis) @ basis.T
        affinity = (affinity + affinity.T) / 2
    laplacian = -affinity
    np.fill_diagonal(laplacian, 1.0)
    return laplacian, roots / np.linalg.norm(roots)


@kernel(fastmath=True)
def node_energies(laplacians: np.ndarray) -> np.ndarray:
    """Return the sum of squares of each row, off the diagonal."""
    n_graphs, n_nodes, _ = laplacians.shape
    energies = np.empty((n_graphs, n_nodes))
    for graph in range(n_graphs):
        for i in range(n_nodes):
            row, total = laplacians[graph, i], 0.0
            for j in range(n_nodes):
                total += row[j] * row[j]
            energies[graph, i] = total - row[i] * row[i]
    return energies


@kernel
def split_by_component(labels: np.ndarray, laplacians: np.ndarray) -> np.ndarray:
    """Cut each graph's labels along its components, and number them by first appearance."""
    n_graphs, n_nodes = labels.shape
    result, component = np.empty((n_graphs, n_nodes), np.int64), np.empty(n_nodes, np.int64)
    queue, leaders = np.empty(n_nodes, np.int64), np.empty(n_nodes, np.int64)
    for graph in range(n_graphs):
        for node in range(n_nodes):
            component[node] = -1
        end = n_parts = 0
        for node in range(n_nodes):
            if component[node] < 0:
                queue[end], component[node] = node, node
                front, end = end, end + 1
                # A dense graph is exhausted after a few rows.
                while front < end < n_nodes:
                    for other in range(n_nodes):
                        if component[other] < 0 and laplacians[graph, queue[front], other] != 0:
                            queue[end], component[other] = other, node
                            end += 1
                    front += 1
            # If no earlier part suits the node, the search ends at a new one, which it leads.
            leaders[n_parts], part = node, 0
            while (
                component[leaders[part]] != component[node]
                or labels[graph, leaders[part]] != labels[graph, node]
            ):
                part += 1
            result[graph, node] = part
            n_parts += part == n_parts
    return result
