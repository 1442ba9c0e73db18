"""From eigenvectors and their gaps below the bulk, θ - λ, to communities."""

from typing import Any

import numpy as np
from scipy import linalg

from .laplacians import node_energies, split_by_component

# How far a spike must stand above the strength that noise alone reaches, which is 1.
_MARGIN, _MARGIN_OF_COPIES = 0.1, 0.3
_EDGE = 2.0
_WELL_OUT, _FAR_OUT = 1.2, 1.4
_STANDARD_ERRORS = 3.0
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
    clear the bulk that the unexplained energy of its own nodes would give. Noise that the graphs
    share does not average out.
    """
    is_clear = gaps > _STANDARD_ERRORS * np.sqrt(2) * sigma
    is_clear[:, 0] = False
    atoms = set(group[is_clear.nonzero()[0]].tolist())
    energies = node_energies(laplacians if atoms else laplacians[:0])
    for atom in atoms:
        members = group == atom
        own, energy = gaps[members], energies[members].mean(axis=0)
        copies = _copies(laplacians, np.flatnonzero(members), dictionary[atom], own, energy)
        is_clear[members] &= _clear_columns(
            dictionary[atom] ** 2, own, energy, float(sigma), copies
        )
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
    own = max(energy.sum() - of_mean - gaps.var(axis=0).sum(), 0)
    return max(len(members) * shared / (shared + own + 1e-12), 1.0)


def _clear_columns(
    shares: np.ndarray, gaps: np.ndarray, energy: np.ndarray, sigma: float, copies: float
) -> np.ndarray:
    """Judge each eigenvector, strongest first, against the energy that the stronger ones leave."""
    n_nodes, squares = len(shares), (gaps.clip(0) ** 2).sum(axis=0)
    even_noise, moments = n_nodes * sigma**2, gaps.T @ gaps / len(gaps)
    # Fitting one eigenvalue for each graph inflates the pooled strength.
    least = 1 + _MARGIN + np.sqrt(2 * np.count_nonzero(gaps, axis=0) / n_nodes)
    order = 1 + np.argsort(-squares[1:], kind="stable")
    order = np.append(0, order[(squares > least**2 * even_noise)[order]])
    # Shared noise is fitted like structure, so nothing shrinks it back from the edge of the bulk.
    shared = np.sqrt(copies) * (1 + _MARGIN_OF_COPIES * min(copies - 1, 1))
    clear = [0]
    for place, column in enumerate(order[1:], start=1):
        stronger = shares[:, order[:place]]
        block = moments[np.ix_(order[:place], order[:place])]
        left = energy - (stronger * (block.diagonal() - stronger @ block)).sum(axis=1)
        edge = _EDGE * shared * np.sqrt(max(left @ shares[:, column], 0))
        # Noise pushes a gap out to this eigenvalue.
        eigenvalue = (squares[column] + even_noise) / np.sqrt(squares[column])
        # Small, tight communities hide each other, until the last of them stands far out.
        if eigenvalue > edge * (1 if len(clear) == place else _FAR_OUT):
            clear = order[: place + 1].tolist()
        # A stronger eigenvector that failed may sit on a few nodes of low degree.
        elif eigenvalue > edge * _WELL_OUT:
            clear.append(column)
    return np.isin(np.arange(len(squares)), clear)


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
    pivots = linalg.qr(vectors.T, mode="r", pivoting=True, check_finite=False)[1][:n_parts]
    left, _, right = np.linalg.svd(vectors[pivots])
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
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
