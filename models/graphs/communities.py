"""From eigenvectors and their gaps below the bulk, θ - λ, to communities."""

import math
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..compiled import kernel
from .laplacians import node_energies, split_by_component

# How far a spike must stand above the strength that noise alone reaches, which is 1.
_MARGIN, _MARGIN_OF_COPIES = 0.1, 0.3
# Wigner's semicircle ends at twice the root of a row's energy.
_EDGE = 2.0
# Past a stronger eigenvector that failed, one must be so far out to count, and to revive that one.
_WELL_OUT, _FAR_OUT = 1.2, 1.4
_STANDARD_ERRORS = 3.0
# The loop is our own since it runs in every draw, where SciPy's takes over ten times as long.
_LLOYD_ITERATIONS = 30


def clear_spikes(
    dictionary: np.ndarray,
    group: np.ndarray,
    gaps: np.ndarray,
    sigma: np.ndarray,
    laplacians: np.ndarray,
) -> np.ndarray:
    """Tell which eigenvalues of each graph stand clear of the noise bulk. The first always does.

    An eigenvector is noise unless its gaps, pooled over its group, exceed σ√n (the threshold of
    Baik, Ben Arous and Péché). Edges are noisier in some places than in others, so it must also
    clear the bulk that the unexplained energy of its own nodes would give, in the graphs that carry
    it. Noise that the graphs share does not average out.
    """
    is_clear = gaps > _STANDARD_ERRORS * np.sqrt(2) * sigma
    energies = node_energies(laplacians)
    for atom in set(group[is_clear[:, 1:].nonzero()[0]].tolist()):
        (members,) = (group == atom).nonzero()
        own, energy = gaps[members], energies[members]
        copies = _copies(laplacians, members, dictionary[atom], own, energy)
        shares, own = np.square(dictionary[atom], order="C"), np.ascontiguousarray(own)
        is_clear[members] &= _clear_columns(shares, own, energy, float(sigma), copies)
    is_clear[:, 0] = True
    return is_clear


def _copies(
    laplacians: np.ndarray, members: np.ndarray, vectors: np.ndarray, gaps: np.ndarray, energy: Any
) -> float:
    """Return how many graphs share their noise: from 1 if none do, to all for exact copies."""
    if len(members) == 1:
        return 1.0
    mean = sum(laplacians[each] for each in members) / len(members)
    residual = mean + (vectors * gaps.mean(axis=0)) @ vectors.T
    shared, of_mean = node_energies(np.array([residual, mean])).sum(axis=1)
    own = max(energy.sum() / len(members) - of_mean - gaps.var(axis=0).sum(), 0)
    return max(len(members) * shared / (shared + own + 1e-12), 1.0)


@kernel(error_model="numpy")
def _clear_columns(
    shares: np.ndarray, gaps: np.ndarray, energy: np.ndarray, sigma: float, copies: float
) -> np.ndarray:
    """Judge each eigenvector, strongest first, against the energy that the stronger ones leave.

    ``energy``, by graph and node, is overwritten.
    """
    n_nodes, n_vectors = shares.shape
    even_noise, is_clear = n_nodes * sigma * sigma, np.zeros(n_vectors, np.bool_)
    order, squares = _by_strength(gaps, n_nodes, even_noise)
    # Shared noise is fitted like structure, so nothing shrinks it back from the edge of the bulk.
    shared = math.sqrt(copies) * (1 + _MARGIN_OF_COPIES * (copies - 1 if copies < 2 else 1.0))
    is_clear[0] = is_unbroken = True
    for place in range(1, len(order)):
        _explain(energy, shares, gaps, order[:place])
        column, left = order[place], 0.0
        for graph in range(len(gaps)):
            gap = gaps[graph, column]
            for node in range(n_nodes if gap > 0 else 0):
                left += gap * gap / squares[column] * energy[graph, node] * shares[node, column]
        edge = _EDGE * shared * math.sqrt(left) if left > 0 else 0.0
        # Noise pushes a gap out to this eigenvalue.
        eigenvalue = (squares[column] + even_noise) / math.sqrt(squares[column])
        # Small, tight communities hide each other, until the last of them stands far out.
        is_unbroken = eigenvalue > edge * (1.0 if is_unbroken else _FAR_OUT)
        for earlier in range(place if is_unbroken else 0):
            is_clear[order[earlier]] = True
        # A stronger eigenvector that failed may sit on a few nodes of low degree.
        is_clear[column] = is_unbroken or eigenvalue > edge * _WELL_OUT
    return is_clear


@kernel(error_model="numpy")
def _by_strength(
    gaps: np.ndarray, n_nodes: int, even_noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """List the first eigenvector, then those above even noise. Return also their squared gaps."""
    n_graphs, n_vectors = gaps.shape
    order, squares, length = np.zeros(n_vectors, np.int64), np.zeros(n_vectors), 1
    for column in range(1, n_vectors):
        n_fitted = 0
        for graph in range(n_graphs):
            gap = gaps[graph, column]
            squares[column] += gap * gap if gap > 0 else 0.0
            n_fitted += gap != 0
        # Fitting one eigenvalue for each graph inflates the pooled strength.
        least = 1 + _MARGIN + math.sqrt(2 * n_fitted / n_nodes)
        if squares[column] > least * least * even_noise:
            place, length = length, length + 1
            while place > 1 and squares[order[place - 1]] < squares[column]:
                order[place], place = order[place - 1], place - 1
            order[place] = column
    return order[:length], squares


@kernel(error_model="numpy")
def _explain(energy: np.ndarray, shares: np.ndarray, gaps: np.ndarray, columns: np.ndarray) -> None:
    """Take from each node's energy what the last of the columns explains, beyond the others."""
    last = columns[-1]
    for other in columns:
        for graph in range(len(gaps)):
            moment = gaps[graph, last] * gaps[graph, other]
            for node in range(len(shares)):
                factor = shares[node, last] - 1 if other == last else 2 * shares[node, other]
                energy[graph, node] += moment * shares[node, last] * factor


def community_labels(
    dictionary: np.ndarray,
    group: np.ndarray,
    gaps: np.ndarray,
    counted: np.ndarray,
    by_sign: np.ndarray,
    laplacians: np.ndarray,
) -> np.ndarray:
    """Partition each graph by its counted eigenvectors. No community spans two components."""
    labels = np.empty((len(group), dictionary.shape[1]), np.int64)
    known: dict[tuple[int, bytes], np.ndarray] = {}
    for graph, atom in enumerate(group):
        columns = counted[graph].nonzero()[0]
        if by_sign:
            columns[1:] = columns[1:][np.argsort(-gaps[graph, columns[1:]], kind="stable")]
        key = atom, columns.tobytes()
        if key not in known:
            rule = partition_by_sign if by_sign else partition_by_direction
            known[key] = rule(dictionary[atom][:, columns])
        labels[graph] = known[key]
    return split_by_component(labels, laplacians)


def partition_by_sign(vectors: np.ndarray) -> np.ndarray:
    """Let each eigenvector after the first split the part that it divides most (Algorithm 1)."""
    labels = np.zeros(len(vectors), np.int64)
    for new, vector in enumerate(vectors.T[1:], start=1):
        losses = np.bincount(labels, vector.clip(0)) * np.bincount(labels, vector.clip(None, 0))
        if losses.min() < 0:
            labels[(labels == losses.argmin()) & (vector < 0)] = new
    return labels


def partition_by_direction(vectors: np.ndarray) -> np.ndarray:
    """Cluster the directions of the rows by k-means, from the nodes that pivoted QR picks.

    The answer does not depend on the signs of the eigenvectors, or on a rotation among them.
    """
    n_parts = vectors.shape[1]
    if n_parts == 1:
        return np.zeros(len(vectors), np.int64)
    pivots = lapack.dgeqp3(vectors.T)[1][:n_parts] - 1
    left, _, right, _ = lapack.dgesvd(vectors[pivots])
    directions = vectors / np.maximum(
        np.sqrt((vectors * vectors).sum(axis=1, keepdims=True)), 1e-12
    )
    return k_means(directions, (directions @ (left @ right).T).argmax(axis=1))


def k_means(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Improve a partition of the points by Lloyd's algorithm. A part that empties is dropped."""
    for _ in range(_LLOYD_ITERATIONS):
        sizes = np.bincount(labels)
        (parts,) = sizes.nonzero()
        nearest = nearest_centres(points, (labels == parts[:, None]) @ points / sizes[parts, None])
        if (nearest == labels).all():
            break
        labels = nearest
    return labels


def nearest_centres(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the index of the centre that is nearest to each point."""
    return (2 * points @ centres.T - (centres**2).sum(axis=1)).argmax(axis=1)
