"""The Gaussian whose precision is a weighted Laplacian, on the subspace of a grounding vector.

Edges marked ``fused`` have infinite precision, so their ends are equal (eq. 23).
"""

import numpy as np

from .contraction import is_inside, totals_by_label
from .graph import Graph
from .resistance import exact_resistances


def log_normalizer(
    precisions: np.ndarray, fused: np.ndarray, edges: np.ndarray, grounding: np.ndarray
) -> float:
    """Return the log of the paper's det_w, by its Lemma 2."""
    if not _are_valid(precisions):
        return np.nan
    labels, pieces, weights = _contract(precisions, fused, edges, len(grounding))
    piece_grounding = np.bincount(labels, grounding)
    sums = np.bincount(pieces.components, piece_grounding)
    squares = np.bincount(pieces.components, piece_grounding**2)
    return pieces.log_spanning_trees(weights) + np.log(sums**2 / squares).sum()


def log_normalizer_gradient(
    precisions: np.ndarray, fused: np.ndarray, edges: np.ndarray, grounding: np.ndarray
) -> np.ndarray:
    """Return the gradient in the precisions, which is the resistance across each edge."""
    if not _are_valid(precisions):
        return np.full(len(edges), np.nan)
    labels, pieces, weights = _contract(precisions, fused, edges, len(grounding))
    crossing = ~is_inside(edges, labels)
    key = np.array([pieces.n_nodes, 1])
    order = np.argsort(pieces.edges @ key)
    pair = np.searchsorted(pieces.edges @ key, np.sort(labels[edges[crossing]]) @ key, sorter=order)
    gradient = np.zeros(len(edges))
    gradient[crossing] = exact_resistances(pieces, weights)[order[pair]]
    return gradient


def dimension(fused: np.ndarray, edges: np.ndarray, grounding: np.ndarray) -> int:
    """Return the number of free levels."""
    graph = Graph(len(grounding), np.array(edges))
    return int(graph.pieces_joined_by(np.array(fused, bool)).max()) + 1 - graph.n_components


def color_noise(
    noise: np.ndarray,
    precisions: np.ndarray,
    fused: np.ndarray,
    edges: np.ndarray,
    grounding: np.ndarray,
) -> np.ndarray:
    """Turn rows of standard normals, one for each edge, into draws of the field."""
    labels, pieces, weights = _contract(precisions, fused, edges, len(grounding))
    # These currents have the Laplacian as their covariance, so the voltages have its inverse.
    flows = (noise * np.sqrt(precisions)).T
    currents, levels = np.zeros((2, pieces.n_nodes, len(noise)))
    np.add.at(currents, labels[edges[:, 0]], flows)
    np.subtract.at(currents, labels[edges[:, 1]], flows)
    if pieces.n_edges:
        free = pieces.free_nodes
        levels[free] = pieces.factorize_grounded(weights).solve(currents[free])
    return ground(levels[labels], pieces.components[labels], grounding).T


def ground(values: np.ndarray, components: np.ndarray, grounding: np.ndarray) -> np.ndarray:
    """Shift each component's rows by the constant that makes them orthogonal to ``grounding``."""
    shifts = totals_by_label(components, grounding[:, None] * values, components.max() + 1)
    return values - (shifts / np.bincount(components, grounding)[:, None])[components]


def _are_valid(precisions: np.ndarray) -> bool:
    return bool(np.all((precisions > 0) & np.isfinite(precisions)))


def _contract(
    precisions: np.ndarray, fused: np.ndarray, edges: np.ndarray, n_nodes: int
) -> tuple[np.ndarray, Graph, np.ndarray]:
    graph = Graph(n_nodes, np.array(edges))
    labels = graph.pieces_joined_by(np.array(fused, bool))
    pieces, weights = graph.contracted(labels, np.array(precisions, float)[:, None])
    return labels, pieces, weights[:, 0]
