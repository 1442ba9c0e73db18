"""Families of connected subsets of the pieces. A move frees one, or gives it to a neighbour."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....models.graphs.contraction import contract, edges_touching, group_by_label, totals_by_label
from ....models.graphs.graph import Graph


@dataclass(frozen=True, eq=False)
class Subsets:
    """Subset k is ``members[start[k]:stop[k]]``, and lies in ``piece[k]``.

    Boundaries have two columns: the number of edges, and what the prior counts them as.

    Attributes
    ----------
    total : callable
        Sums rows of node values over each subset.
    inner_boundary, degree : ndarray
        Each subset's boundary with the rest of its piece, and its number of outgoing edges.
    mover, target, target_boundary : ndarray
        Each subset that touches another piece, that piece, and the boundary between them.
    """

    members: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    piece: np.ndarray
    total: Callable[[np.ndarray], np.ndarray]
    inner_boundary: np.ndarray
    degree: np.ndarray
    mover: np.ndarray
    target: np.ndarray
    target_boundary: np.ndarray


class Directions(NamedTuple):
    """What least squares says of giving each subset a level of its own.

    The level would move by ``pull / information``. For each mover, its contrast with the target
    would move by ``independence`` times that, and now has the variance ``contrast_variance``.
    """

    pull: np.ndarray
    information: np.ndarray
    independence: np.ndarray
    contrast_variance: np.ndarray


def regions_of(
    labels: np.ndarray, regions: np.ndarray, graph: Graph, boundaries: np.ndarray
) -> Subsets:
    """Take the regions on one rung of the ladder. ``graph`` joins those that touch."""
    count = graph.n_nodes
    piece = np.empty(count, np.int64)
    piece[regions] = labels
    alone = single_nodes(piece, np.ones(count, bool), graph, boundaries)
    members, offsets = group_by_label(regions, count)
    total = partial(totals_by_label, regions, n_labels=count)
    return replace(alone, members=members, start=offsets[:-1], stop=offsets[1:], total=total)


def single_nodes(
    labels: np.ndarray, is_chosen: np.ndarray, graph: Graph, weights: np.ndarray
) -> Subsets:
    """Take each chosen node alone, at a cost that follows their number and not the graph's size."""
    nodes, edges = np.flatnonzero(is_chosen), edges_touching(graph.edges, is_chosen)
    ends = np.concatenate([graph.edges[edges], graph.edges[edges, ::-1]])
    is_outward = is_chosen[ends[:, 0]]
    (near, far), weights = ends[is_outward].T, np.tile(weights[edges], (2, 1))[is_outward]
    subset, is_inner = (is_chosen.cumsum() - 1)[near], labels[near] == labels[far]
    # Contract the far end of each crossing edge to its piece, which is numbered after the nodes.
    crossing = np.column_stack([subset, len(nodes) + labels[far]])[~is_inner]
    n_both = len(nodes) + int(labels.max()) + 1
    pairs, outer = contract(crossing, weights[~is_inner], np.arange(n_both), n_both)
    return Subsets(
        members=nodes,
        start=np.arange(len(nodes)),
        stop=np.arange(len(nodes)) + 1,
        piece=labels[nodes],
        total=lambda values: values[nodes],
        inner_boundary=totals_by_label(np.where(is_inner, subset, -1), weights, len(nodes)),
        degree=np.bincount(subset, weights[:, 0], len(nodes)),
        mover=pairs[:, 0],
        target=pairs[:, 1] - len(nodes),
        target_boundary=outer,
    )


def ends_of_pieces(labels: np.ndarray, kept: np.ndarray) -> Subsets:
    """On a chain, take the part of its piece before each ``kept`` point, and the part from it."""
    n_pieces = int(labels[-1]) + 1
    bounds = np.searchsorted(labels, np.arange(n_pieces + 1))
    start = np.concatenate([bounds[labels[kept]], kept])
    stop = np.concatenate([kept, bounds[labels[kept] + 1]])
    neighbour = np.concatenate([labels[kept] - 1, labels[kept] + 1])
    has_neighbour = (neighbour >= 0) & (neighbour < n_pieces)
    marks = np.sort(np.concatenate([bounds, kept]))

    def total(values: np.ndarray) -> np.ndarray:
        running = np.zeros((len(marks), values.shape[1]))
        np.cumsum(np.add.reduceat(values, marks[:-1]), axis=0, out=running[1:])
        return running[np.searchsorted(marks, stop)] - running[np.searchsorted(marks, start)]

    return Subsets(
        members=np.arange(len(labels)),
        start=start,
        stop=stop,
        piece=labels[start],
        total=total,
        inner_boundary=np.ones((len(start), 2)),
        degree=1.0 + has_neighbour,
        mover=np.flatnonzero(has_neighbour),
        target=neighbour[has_neighbour],
        target_boundary=np.ones((has_neighbour.sum(), 2)),
    )
