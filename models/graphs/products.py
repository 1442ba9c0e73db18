"""Products of two base graphs, contracted to their blocks (Kim and Gao, section 5, at v0 = 0).

Only the Laplacian of the blocks is formed, never that of the cells.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .cluster_prior import renumbered
from .graph import Graph, factorize, log_determinant

SIDE_KINDS = ("none", "graph", "star", "clusters")
PRODUCTS = ("cartesian", "kronecker")
_DENSE_UP_TO_BLOCKS = 200


class Pieces(NamedTuple):
    """One side, contracted.

    Attributes
    ----------
    of_node : ndarray
        The piece of each node, or -1 for a leaf that is fused to a star's centre.
    sizes : ndarray
        The number of nodes in each piece.
    reach : ndarray or sparse array
        The number of edges from one piece to another, with a loop at every node.
    to_centre : float
        The edges from each piece to a star's centre, which is held at 0.
    is_directed : bool
        Whether the edges lead from the nodes to latent centres, and so are listed one way only.
    components : ndarray
        The connected component of each piece. Each has a free level, unless there is a star.
    """

    of_node: np.ndarray
    sizes: np.ndarray
    reach: Any
    to_centre: float
    is_directed: bool
    components: np.ndarray

    @property
    def n_free_levels(self) -> int:
        """The dimension of the Laplacian's null space."""
        return 0 if self.to_centre else int(self.components.max()) + 1

    @property
    def membership(self) -> sparse.csr_array:
        """The indicator matrix of the nodes' pieces."""
        nodes = np.flatnonzero(self.of_node >= 0)
        shape = len(self.of_node), len(self.sizes)
        return sparse.csr_array((np.ones(len(nodes)), (nodes, self.of_node[nodes])), shape=shape)

    @property
    def laplacian(self) -> Any:
        """The Laplacian of this side alone."""
        one_way = self.degrees(axis=1) - self.reach
        return one_way + self.degrees(axis=0) - self.reach.T if self.is_directed else one_way

    def degrees(self, axis: int) -> Any:
        """Return the diagonal matrix of the edges that leave (1) or reach (0) each piece."""
        return self.diagonal(self.reach.sum(axis=axis) + self.to_centre)

    def diagonal(self, entries: np.ndarray) -> Any:
        """Return a diagonal matrix that is sparse if ``reach`` is."""
        return sparse.diags_array(entries) if sparse.issparse(self.reach) else np.diag(entries)


@dataclass(frozen=True, eq=False)
class Side:
    """A base graph of one of the `SIDE_KINDS`. Only the kind ``"graph"`` lists its edges.

    A star's labels are 1 for a leaf that is cut from the centre, and 0 for the rest. A side of the
    kind ``"none"`` ignores its labels.
    """

    kind: str
    graph: Graph

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return self.graph.n_nodes

    @property
    def uncut(self) -> np.ndarray:
        """The labels of "no structure"."""
        has_components = self.kind in ("graph", "none")
        return self.graph.components if has_components else np.zeros(self.n_nodes, np.int64)

    def canonical(self, labels: np.ndarray) -> np.ndarray:
        """Return the one labelling that stands for this structure."""
        if self.kind == "star":
            return (labels > 0).astype(np.int64)
        if self.kind == "clusters":
            return renumbered(labels)
        return self.graph.connected_pieces(labels)

    def index(self, labels: np.ndarray) -> np.ndarray:
        """Return the piece of each node, or -1 at a star's centre."""
        if self.kind == "star":
            return labels * labels.cumsum() - 1
        return np.arange(self.n_nodes) if self.kind == "none" else labels

    def pieces(self, labels: np.ndarray) -> Pieces:
        """Contract the side."""
        index = self.index(labels)
        sizes = np.bincount(index[index >= 0]).astype(float)
        count, components = len(sizes), np.zeros(len(sizes), np.int64)
        if self.kind == "clusters":
            return Pieces(index, sizes, np.outer(sizes, np.ones(count)), 0.0, True, components)
        if self.kind == "graph":
            components[index] = self.graph.components
            first, second = index[self.graph.edges.T]
            reach = np.bincount(first * count + second, minlength=count**2).reshape(count, count)
            return Pieces(index, sizes, reach + reach.T + np.diag(sizes), 0.0, False, components)
        loops = np.eye(count) if count <= _DENSE_UP_TO_BLOCKS else sparse.eye_array(count)
        return Pieces(index, sizes, loops, float(self.kind == "star"), False, np.arange(count))


def block_laplacian(rows: Pieces, columns: Pieces, product: str, ratio: float = 1.0) -> Any:
    """Return the Laplacian of the blocks, taken row by row. It is dense if it is small.

    In the Cartesian product the columns' slab variance is ``ratio`` times the rows'. The Kronecker
    product is taken with a loop at every node. Without the loops, two bipartite graphs have a
    product that falls into the black and the white squares of a chessboard.
    """
    if product == "cartesian":
        down = _kron(rows.laplacian, columns.diagonal(columns.sizes))
        return down + _kron(rows.diagonal(rows.sizes), columns.laplacian) / ratio
    reach = _kron(rows.reach, columns.reach)
    one_way = _kron(rows.degrees(axis=1), columns.degrees(axis=1)) - reach
    if not (rows.is_directed or columns.is_directed):
        return one_way
    return one_way + _kron(rows.degrees(axis=0), columns.degrees(axis=0)) - reach.T


def log_grounded_determinant(laplacian: Any, rows: Pieces, columns: Pieces) -> Any:
    """Return the log determinant, less one block of each component that has a free level.

    A stack of dense Laplacians has one for each.
    """
    is_free = np.ones((len(rows.sizes), len(columns.sizes)), bool)
    if rows.n_free_levels and columns.n_free_levels:
        firsts = (np.unique(side.components, return_index=True)[1] for side in (rows, columns))
        is_free[np.ix_(*firsts)] = False
    free = np.flatnonzero(is_free)
    if not len(free):
        return np.zeros(laplacian.shape[:-2])
    if sparse.issparse(laplacian):
        return log_determinant(factorize(sparse.csr_array(laplacian)[free][:, free]))
    return np.linalg.slogdet(laplacian.take(free, -1).take(free, -2))[1]


def levels_log_density(
    levels: np.ndarray, rows: Pieces, columns: Pieces, product: str, ratio: float
) -> tuple[float, int]:
    """Return the log prior of the blocks' levels over σ √v1, and how many are not flat."""
    laplacian = block_laplacian(rows, columns, product, ratio)
    rank = len(levels) - rows.n_free_levels * columns.n_free_levels
    log_determinant = log_grounded_determinant(laplacian, rows, columns)
    return (log_determinant - rank * np.log(2 * np.pi) - levels @ (laplacian @ levels)) / 2, rank


def _kron(first: Any, second: Any) -> Any:
    is_dense = not (sparse.issparse(first) or sparse.issparse(second))
    if is_dense and len(first) * len(second) <= _DENSE_UP_TO_BLOCKS:
        size = len(first) * len(second)
        return (first[:, None, :, None] * second[:, None]).reshape(size, size)
    if 0 in (first.shape[0], second.shape[0]):
        return np.zeros((0, 0))
    return sparse.kron(sparse.coo_array(first), sparse.coo_array(second), format="csr")
