"""Sparse Gaussian-kernel weights on nearest neighbours (Chi, Allen and Baraniuk, Appendix A)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .graph import Graph

_MOST_NEIGHBORS = 10
_BLOCK_ENTRIES = 2_000_000
# Distances this close are tied, so that neither rounding nor the order of rows picks among them.
_TIE = 1e-6
_MOST_TIED = 4
# Below this the kernel would cut the graph in all but name.
_LEAST_KERNEL = 1e-4
_ROUNDING = 1e-12
# What is left of the noise's directions. A structure too weak to stand out can still show in them.
_NOISE_KEPT = 0.25
_FILLING_ROUNDS = 10


class WeightedGraph(NamedTuple):
    """A graph with a positive weight for each edge."""

    graph: Graph
    weights: np.ndarray


class KernelRule(NamedTuple):
    """How weights are built: the paper's k (0 for the default) and φ, and whether to denoise."""

    neighbors: int = 0
    phi: float = 0.5
    denoise: bool = True

    def count(self, n_items: int) -> int:
        """Return k. The default is the paper's 10, or fewer where that would be no sparse graph."""
        default = int(np.clip(round(np.sqrt(n_items / 2)), 2, _MOST_NEIGHBORS))
        return min(self.neighbors or default, n_items - 1)


def kernel_weights(values: np.ndarray, rule: KernelRule) -> WeightedGraph:
    """Join each row to its nearest, in one connected graph. NaN is left out of the distances.

    The weights between distinct rows sum to one over the root of the rows' length. A repeated row
    is tied to its first copy by an edge strong enough to hold them together at every gamma.
    """
    (originals, copy_of), unit = _distinct_rows(values), 1 / np.sqrt(values.shape[1])
    if len(originals) > 1:
        points = _standardized(values[originals])
        points = _denoised(points) if rule.denoise else points
        pairs, distances = _connected_neighbors(points, rule.count(len(points)))
        distances = distances.clip(_ROUNDING, 1 / _ROUNDING)
        weights = np.maximum(np.exp(-rule.phi * distances / np.median(distances)), _LEAST_KERNEL)
        weights *= unit / weights.sum()
        pull = Graph(len(originals), pairs).node_totals(weights)
    else:
        pairs, weights, pull = np.empty((0, 2), np.int64), np.empty(0), np.array([unit])
    copies = np.setdiff1d(np.arange(len(values)), originals)
    ties = np.column_stack([originals[copy_of[copies]], copies])
    edges = np.sort(np.concatenate([originals[pairs], ties]), axis=1)
    order = np.lexsort(edges.T[::-1])
    weights = np.concatenate([weights, pull[copy_of[copies]]])
    return WeightedGraph(Graph(len(values), edges[order]), weights[order])


def _distinct_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first copy of each row, in sorted order, and which of them each row is."""
    keys = np.where(np.isnan(values), np.inf, values)
    # To sort whole rows is slow, and the first column often tells them apart.
    for part in (keys[:, :1], keys):
        _, originals, copy_of = np.unique(part, axis=0, return_index=True, return_inverse=True)
        if len(originals) == len(values):
            break
    return originals, copy_of.ravel()


def _standardized(values: np.ndarray) -> np.ndarray:
    """Centre each column, which changes no distance and keeps its digits, and drop the units."""
    is_known = ~np.isnan(values)
    centred = values - np.nansum(values, axis=0) / np.maximum(is_known.sum(axis=0), 1)
    return centred / (np.abs(centred[is_known]).max() or 1.0)


def _denoised(points: np.ndarray) -> np.ndarray:
    """Shrink the principal components that do not stand out. If none does, change nothing."""
    is_gap, filled = np.isnan(points), np.nan_to_num(points)
    for _ in range(_FILLING_ROUNDS if is_gap.any() else 1):
        signal = _leading_part(filled)
        filled = np.where(is_gap, signal, points)
    return signal + _NOISE_KEPT * (filled - signal) if signal.any() else points


def _leading_part(matrix: np.ndarray) -> np.ndarray:
    """Keep the singular values above the optimal hard threshold for noise of unknown size."""
    if matrix.shape[0] < matrix.shape[1]:
        return _leading_part(matrix.T).T
    squares, directions = np.linalg.eigh(matrix.T @ matrix)
    multiple = np.polyval([0.56, -0.95, 1.82, 1.43], matrix.shape[1] / matrix.shape[0])
    leading = directions[:, squares > multiple**2 * max(np.median(squares), _ROUNDING)]
    return matrix @ leading @ leading.T


def _connected_neighbors(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair of neighbours once, with its mean squared difference."""
    size = len(points)
    width = min(_MOST_TIED * count, size - 1)
    found: list[tuple[np.ndarray, ...]] = []
    for rows, block in _distance_blocks(points, np.arange(size)):
        nearest = np.argpartition(block, width - 1, axis=1)[:, :width]
        distances = np.take_along_axis(block, nearest, axis=1).clip(0)
        reach = np.partition(distances, count - 1, axis=1)[:, count - 1, None]
        row, place = np.nonzero(
            (distances <= reach * (1 + _TIE) + _ROUNDING) & np.isfinite(distances)
        )
        found.append((rows[row], nearest[row, place], distances[row, place]))
    while True:
        first, second, distances = (np.concatenate(part) for part in zip(*found, strict=True))
        keys = np.minimum(first, second) * size + np.maximum(first, second)
        keys, kept = np.unique(keys, return_index=True)
        graph = Graph(size, np.column_stack(np.divmod(keys, size)))
        if graph.n_components == 1:
            return graph.edges, distances[kept]
        found.append(_bridges(points, graph.components))


def _bridges(points: np.ndarray, components: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the shortest edge out of each component but the largest: Borůvka's algorithm."""
    partners, lengths = np.empty(len(points), np.int64), np.empty(len(points))
    outside = np.flatnonzero(components != np.bincount(components).argmax())
    for rows, block in _distance_blocks(points, outside):
        choices = np.minimum(block, np.finfo(float).max)
        np.putmask(choices, components[rows, None] == components, np.inf)
        partners[rows] = choices.argmin(axis=1)
        lengths[rows] = block[np.arange(len(rows)), partners[rows]].clip(0)
    by_length = outside[np.argsort(lengths[outside], kind="stable")]
    starts = by_length[np.unique(components[by_length], return_index=True)[1]]
    return starts, partners[starts], lengths[starts]


def _distance_blocks(
    points: np.ndarray, chosen: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield mean squared differences from a few chosen rows at a time, over the shared entries.

    The distance is infinite from a row to itself, and between rows that share no entry. Rounding
    can make it negative.
    """
    is_known = ~np.isnan(points)
    filled, is_complete = np.where(is_known, points, 0), is_known.all()
    squares, known = filled**2, is_known.astype(float)
    if is_complete:
        squares, known = squares.sum(axis=1, keepdims=True), known[:, :1]
    # One product gives all three terms of the square.
    left, right = np.hstack([-2 * filled, squares, known]), np.hstack([filled, known, squares])
    if is_complete:
        left /= points.shape[1]
    height = max(_BLOCK_ENTRIES // len(points), 1)
    for rows in np.split(chosen, range(height, len(chosen), height)):
        block = left[rows] @ right.T
        if not is_complete:
            shared = known[rows] @ known.T
            block = np.where(shared > 0, block / np.maximum(shared, 1), np.inf)
        block[np.arange(len(rows)), rows] = np.inf
        yield rows, block
