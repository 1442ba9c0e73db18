"""Smooth functions on a graph, on points or on a grid: the terms of a trend surface.

Each has its size built in, so that they can share one prior. The first two have a mean square of 1,
and the k-th one of (2 / k)², as in Whittle's random field.
"""

from functools import lru_cache, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import eigsh

from .graph import DENSE_IS_FASTER_BELOW, Graph

# A wavy surface has a term for so many nodes, between two limits. With more it would imitate sharp
# borders. On a large graph it has no more than make these entries, as all are held in memory.
_NODES_PER_WAVE, _FEWEST_WAVES, _MOST_WAVES, _MOST_ENTRIES = 10, 20, 80, 400_000
# With fewer steps across it, a graph's first eigenvectors mark its communities, and are not smooth.
# A lattice that has room for a wavy surface spans 18, and a random network of that size about 6.
_FEWEST_STEPS = 14


def n_quadratic(n_axes: int) -> int:
    """Return the number of terms in a quadratic, less the constant."""
    return len(_powers(n_axes))


def n_wavy(n_nodes: int) -> int:
    """Return the number of terms in a wavy surface."""
    wanted = min(n_nodes // _NODES_PER_WAVE, _MOST_ENTRIES // n_nodes, _MOST_WAVES)
    return max(wanted, _FEWEST_WAVES)


def is_wide(graph: Graph) -> bool:
    """Tell whether a graph spreads out as a map or a volume does."""
    start = np.argmax(graph.components == np.bincount(graph.components).argmax())
    for _ in range(2):
        steps = shortest_path(graph.adjacency, unweighted=True, indices=start)
        start = np.argmax(np.nan_to_num(steps, posinf=0))
    return bool(steps[start] >= max(_FEWEST_STEPS, graph.n_nodes ** (1 / 3)))


def terms_of_points(positions: np.ndarray) -> np.ndarray:
    """Return an orthogonal quadratic, which no rotation or change of units alters."""
    points = _orthonormal(positions - positions.mean(axis=0))
    powers, terms = _powers(points.shape[1]), np.ones((len(points), 1))
    degrees = powers.sum(axis=1)
    for degree in np.unique(degrees):
        new = np.prod(points[:, None] ** powers[degrees == degree], axis=2)
        terms = np.hstack([terms, _orthonormal(new, terms)])
    return terms[:, 1:] / degrees


def terms_of_grid(shape: np.ndarray) -> np.ndarray:
    """Return the same for a grid, as products of each axis's polynomials."""
    powers, factors = _powers(len(shape)), []
    for length, own in zip(shape, powers.T, strict=True):
        terms = terms_of_points(np.arange(length)[:, None]) * _powers(1).T
        factors.append(np.hstack([np.ones((length, 1)), terms])[:, own])
    factors[0] = factors[0] / powers.sum(axis=1)
    return reduce(
        lambda a, b: np.multiply(a[:, None], b, order="C").reshape(-1, len(powers)), factors
    )


def terms_of_graph(edges: np.ndarray, n_nodes: int, positions: Any = None) -> np.ndarray:
    """Return a quadratic in any positions, and then the first eigenvectors of the Laplacian."""
    first = np.empty((int(n_nodes), 0)) if positions is None else terms_of_points(positions)
    rest = _eigenvectors(np.asarray(edges, np.int64).tobytes(), *first.shape)
    return np.hstack([first, rest])


@lru_cache(1)
def _eigenvectors(edges: bytes, n_nodes: int, n_before: int) -> np.ndarray:
    """Return those of the largest component, which are 0 elsewhere."""
    graph = Graph(n_nodes, np.frombuffer(edges, np.int64).reshape(-1, 2).copy())
    nodes = np.flatnonzero(graph.components == np.bincount(graph.components).argmax())
    laplacian = graph.laplacian(np.ones(graph.n_edges))[nodes][:, nodes]
    terms = np.zeros((n_nodes, count := n_wavy(n_nodes) - n_before))
    if len(nodes) < DENSE_IS_FASTER_BELOW:
        values, vectors = np.linalg.eigh(laplacian.toarray())
    else:
        start = np.random.default_rng(0).standard_normal(len(nodes))
        values, vectors = eigsh(laplacian, count + 1, sigma=-1e-9, v0=start, tol=1e-4)
    first = np.argsort(values)[1 : count + 1]
    # Equal eigenvalues share a rank, since their vectors may come in any rotation.
    ranks = n_before + values[first].searchsorted(1.001 * values[first])
    terms[nodes, : len(first)] = np.sqrt(len(nodes)) * np.minimum(2 / ranks, 1) * vectors[:, first]
    return terms


def _powers(n_axes: int) -> np.ndarray:
    """Return the exponents of each monomial of a quadratic but the constant, by rising degree."""
    powers = (each for each in product(range(3), repeat=n_axes) if 0 < sum(each) <= 2)
    return np.array(sorted(powers, key=sum))


def _orthonormal(columns: np.ndarray, earlier: np.ndarray | None = None) -> np.ndarray:
    """Return what is new in the columns, with mean squares of 1, or of 0 where nothing is."""
    size = np.linalg.norm(columns)
    if earlier is not None:
        columns = columns - earlier @ (earlier.T @ columns) / len(columns)
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    left = left * (sizes > 1e-8 * size) * np.sqrt(len(columns))
    return np.pad(left, [(0, 0), (0, columns.shape[1] - len(sizes))])
