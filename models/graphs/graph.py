"""An undirected graph on numbered nodes, and the standard base graphs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .contraction import connected_labels, contract, is_inside, joins_in_order, neighbour_lists

DENSE_IS_FASTER_BELOW = 300


@dataclass(frozen=True, eq=False)
class Graph:
    """A simple undirected graph.

    Attributes
    ----------
    n_nodes : int
        The nodes are 0 to ``n_nodes - 1``.
    edges : ndarray of shape (n_edges, 2)
        Each edge once, the lower node first.
    conductances : ndarray of shape (n_edges,), optional
        Unequal weights, which only the prior on partitions uses.
    """

    n_nodes: int
    edges: np.ndarray
    conductances: np.ndarray | None = None

    @property
    def n_edges(self) -> int:
        """The number of edges."""
        return len(self.edges)

    @cached_property
    def components(self) -> np.ndarray:
        """The connected component of each node."""
        if self.is_chain:
            return np.zeros(self.n_nodes, np.int64)
        return self.pieces_joined_by(np.ones(self.n_edges, bool))

    @cached_property
    def n_components(self) -> int:
        """The number of connected components."""
        return int(self.components.max()) + 1

    @property
    def rank(self) -> int:
        """The rank of the Laplacian, which is also the number of edges in a spanning forest."""
        return self.n_nodes - self.n_components

    @property
    def is_forest(self) -> bool:
        """Whether the graph has no cycle."""
        return self.n_edges == self.rank

    @cached_property
    def is_chain(self) -> bool:
        """Whether edge i joins the nodes i and i + 1, and there is no other."""
        return self.n_edges == self.n_nodes - 1 and joins_in_order(self.edges)

    @property
    def is_star(self) -> bool:
        """Whether one node is joined to all the others, and there is no other edge."""
        return self.n_edges == self.n_nodes - 1 == self.degrees.max()

    @cached_property
    def degrees(self) -> np.ndarray:
        """The number of edges at each node."""
        return np.bincount(self.edges.ravel(), minlength=self.n_nodes)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric adjacency matrix."""
        neighbours, offsets = neighbour_lists(self.n_nodes, self.edges)
        entries = np.ones(len(neighbours), np.int8)
        matrix = sparse.csr_array((entries, neighbours, offsets), shape=(self.n_nodes,) * 2)
        matrix.sort_indices()
        return matrix

    @cached_property
    def free_nodes(self) -> np.ndarray:
        """All nodes but the best-connected one of each component.

        The Laplacian restricted to them is positive definite.
        """
        by_degree = np.argsort(-self.degrees, kind="stable")
        is_free = np.ones(self.n_nodes, bool)
        is_free[by_degree[np.unique(self.components[by_degree], return_index=True)[1]]] = False
        return np.flatnonzero(is_free)

    def pieces_joined_by(self, kept: np.ndarray) -> np.ndarray:
        """Label the pieces that the kept edges connect, from 0 in order of first appearance."""
        return connected_labels(self.n_nodes, self.edges, kept)

    def connected_pieces(self, labels: np.ndarray) -> np.ndarray:
        """Renumber a labelling so that each piece is connected."""
        if self.is_chain:
            starts = np.flatnonzero(labels[1:] != labels[:-1]) + 1
            return np.arange(len(starts) + 1).repeat(np.diff(starts, prepend=0, append=len(labels)))
        return self.pieces_joined_by(is_inside(self.edges, labels))

    def contracted(self, labels: np.ndarray, weights: np.ndarray) -> tuple["Graph", np.ndarray]:
        """Return the graph of pieces, and the summed rows of ``weights`` for each of its edges."""
        if self.is_chain:
            cuts = np.flatnonzero(labels[1:] != labels[:-1])
            if np.array_equal(labels[np.append(cuts, -1)], np.arange(len(cuts) + 1)):
                return chain(len(cuts) + 1), weights.take(cuts, axis=0).astype(float, copy=False)
        n_pieces = int(labels.max()) + 1
        pairs, sums = contract(self.edges, weights, labels, n_pieces)
        return Graph(n_pieces, pairs), sums

    def differences(self, values: np.ndarray) -> np.ndarray:
        """Return the difference along each edge of values that have a row for each node."""
        if self.is_chain:
            return values[:-1] - values[1:]
        return values.take(self.edges[:, 0], axis=0) - values.take(self.edges[:, 1], axis=0)

    def node_totals(self, weights: np.ndarray) -> np.ndarray:
        """Add up the weights of the edges at each node."""
        ends = (np.bincount(end, weights, self.n_nodes) for end in self.edges.T)
        return np.add(*ends, dtype=float)

    def laplacian(self, weights: np.ndarray, diagonal: np.ndarray | float = 0) -> sparse.csc_array:
        """Return the weighted Laplacian plus a diagonal, as a sparse matrix."""
        first, second = self.edges.T
        nodes = np.arange(self.n_nodes)
        entries = np.concatenate([-weights, -weights, self.node_totals(weights) + diagonal])
        places = np.concatenate([first, second, nodes]), np.concatenate([second, first, nodes])
        return sparse.csc_array((entries, places), shape=(self.n_nodes,) * 2)

    def dense_laplacian(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted Laplacian of a small graph."""
        first, second = self.edges.T
        matrix = np.diag(self.node_totals(weights))
        matrix[first, second] = matrix[second, first] = -weights
        return matrix

    def factorize_grounded(self, weights: np.ndarray) -> SuperLU:
        """Factorise the weighted Laplacian restricted to ``free_nodes``."""
        return factorize(self.laplacian(weights)[self.free_nodes][:, self.free_nodes])

    def log_spanning_trees(self, weights: np.ndarray) -> float:
        """Return the log of the weighted count of spanning forests (the matrix-tree theorem)."""
        if self.is_forest:
            return float(np.log(weights).sum())
        if self.n_nodes < DENSE_IS_FASTER_BELOW:
            grounded = self.dense_laplacian(weights)[np.ix_(self.free_nodes, self.free_nodes)]
            return float(np.linalg.slogdet(grounded)[1])
        return log_determinant(self.factorize_grounded(weights))


def factorize(matrix: sparse.sparray) -> SuperLU:
    """Factorise a sparse positive definite matrix, in an order that keeps the factors sparse."""
    return splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )


def log_determinant(factors: SuperLU) -> float:
    """Return the log determinant of a factorised positive definite matrix."""
    return float(np.log(np.abs(factors.U.diagonal())).sum())


def chain(n_nodes: int) -> Graph:
    """Join each node to the next."""
    nodes = np.arange(n_nodes)
    return Graph(n_nodes, np.column_stack([nodes[:-1], nodes[1:]]))


def star(n_leaves: int) -> Graph:
    """Join node 0 to every other."""
    leaves = np.arange(1, n_leaves + 1)
    return Graph(n_leaves + 1, np.column_stack([np.zeros_like(leaves), leaves]))


def grid(*shape: int) -> Graph:
    """Join the pixels, numbered row by row: first the edges along the last axis, and so on."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    counts = [nodes.size - nodes.size // side for side in shape[::-1]]
    edges = np.empty((sum(counts), 2), np.int64)
    for axis, along in enumerate(np.split(edges, np.cumsum(counts)[:-1]), 1):
        along[:, 0] = nodes.swapaxes(0, -axis)[:-1].swapaxes(0, -axis).ravel()
        along[:, 1] = along[:, 0] + nodes.strides[-axis] // nodes.itemsize
    return Graph(nodes.size, edges)
