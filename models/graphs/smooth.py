"""Broad, smooth functions on a graph, on points or on a grid: the terms of a trend surface.

Each term has a mean square of 1 over its frequency squared, so that they can share one prior. They
are few on purpose. A field with detail at every scale would imitate a sharp border, and outbid it.
"""

from functools import lru_cache, reduce
from itertools import product

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import eigsh

from .graph import DENSE_IS_FASTER_BELOW, Graph

# A gentle surface is a quadratic, and a wavy one has up to this degree and so many terms. On a
# graph their counts are those of a plane.
_HIGHEST_DEGREE, _MOST_TERMS = 5, 20
# With fewer steps across it, a graph's first eigenvectors mark its communities, and are not smooth.
_FEWEST_STEPS = 14


def term_counts(n_axes: int) -> tuple[int, int]:
    """Return the number of terms in a gentle surface, and in a wavy one."""
    degrees = _powers(n_axes).sum(axis=1)
    return int(np.sum(degrees <= 2)), len(degrees)


def is_wide(graph: Graph) -> bool:
    """Tell whether a graph spreads out as a map or a volume does."""
    start = np.argmax(graph.components == np.bincount(graph.components).argmax())
    for _ in range(2):
        steps = shortest_path(graph.adjacency, unweighted=True, indices=start)
        start = np.argmax(np.nan_to_num(steps, posinf=0))
    return bool(steps[start] >= max(_FEWEST_STEPS, graph.n_nodes ** (1 / 3)))


def terms_of_points(positions: np.ndarray) -> np.ndarray:
    """Return orthogonal polynomials, which no rotation or change of units alters."""
    points = _orthonormal(positions - positions.mean(axis=0))
    powers, terms = _powers(points.shape[1]), np.ones((len(points), 1))
    degrees = powers.sum(axis=1)
    for degree in np.unique(degrees):
        new = np.prod(points[:, None] ** powers[degrees == degree], axis=2)
        terms = np.hstack([terms, _orthonormal(new, terms)])
    return terms[:, 1:] / degrees


def terms_of_grid(shape: np.ndarray) -> np.ndarray:
    """Return the gentle ones for a grid, as products of each axis's polynomials."""
    powers, factors = _powers(len(shape))[: term_counts(len(shape))[0]], []
    for length, own in zip(shape, powers.T, strict=True):
        terms = terms_of_points(np.arange(length)[:, None]) * _powers(1).T
        factors.append(np.hstack([np.ones((length, 1)), terms])[:, own])
    factors[0] = factors[0] / powers.sum(axis=1)
    return reduce(
        lambda a, b: np.multiply(a[:, None], b, order="C").reshape(-1, len(powers)), factors
    )


def terms_of_graph(edges: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return the first eigenvectors of the largest component's Laplacian, and 0 elsewhere."""
    return _eigenvectors(np.asarray(edges, np.int64).tobytes(), int(n_nodes))


@lru_cache(1)
def _eigenvectors(edges: bytes, n_nodes: int) -> np.ndarray:
    graph = Graph(n_nodes, np.frombuffer(edges, np.int64).reshape(-1, 2).copy())
    nodes = np.flatnonzero(graph.components == np.bincount(graph.components).argmax())
    laplacian = graph.laplacian(np.ones(graph.n_edges))[nodes][:, nodes]
    if len(nodes) < DENSE_IS_FASTER_BELOW:
        values, vectors = np.linalg.eigh(laplacian.toarray())
    else:
        start = np.random.default_rng(0).standard_normal(len(nodes))
        values, vectors = eigsh(laplacian, _MOST_TERMS + 1, sigma=-1e-9, v0=start, tol=1e-4)
    first, terms = np.argsort(values)[1 : _MOST_TERMS + 1], np.zeros((n_nodes, _MOST_TERMS))
    scales = np.sqrt(len(nodes) * values[first[0]] / values[first])
    terms[nodes, : len(first)] = scales * vectors[:, first]
    return terms


def _powers(n_axes: int) -> np.ndarray:
    """Return the exponents of each monomial but the constant, by rising degree."""
    powers = np.array(sorted(product(range(_HIGHEST_DEGREE + 1), repeat=n_axes), key=sum)[1:])
    degrees = powers.sum(axis=1)
    return powers[degrees <= (degrees[_MOST_TERMS] - 1 if len(powers) > _MOST_TERMS else np.inf)]


def _orthonormal(columns: np.ndarray, earlier: np.ndarray | None = None) -> np.ndarray:
    """Return what is new in the columns, with mean squares of 1, or of 0 where nothing is."""
    size = np.linalg.norm(columns)
    if earlier is not None:
        columns = columns - earlier @ (earlier.T @ columns) / len(columns)
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    left = left * (sizes > 1e-8 * size) * np.sqrt(len(columns))
    return np.pad(left, [(0, 0), (0, columns.shape[1] - len(sizes))])
