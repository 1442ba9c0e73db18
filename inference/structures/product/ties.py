"""The edges of a product of two graphs, held as tables so that the product is never formed.

There are three tables. Edges run down a column, along a row, or, in the Kronecker product, across
both. An entry of the last stands for the two diagonals of a square.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ....models.graphs.products import Side

_NULL = 1e-10


class EdgeTables(NamedTuple):
    """A number for each row edge and column, each row and column edge, and each pair of edges."""

    down: np.ndarray
    along: np.ndarray
    across: np.ndarray


@dataclass(frozen=True, eq=False)
class Edges:
    """One side's edges. A star's centre is the node after the last, and is held at 0."""

    n_nodes: int
    ends: np.ndarray

    @classmethod
    def of(cls, side: Side) -> "Edges":
        """List the edges of a graph, a star, or a side without any."""
        size = side.n_nodes
        if side.kind == "star":
            return cls(size, np.array([np.arange(size), np.full(size, size)]))
        return cls(size, side.graph.edges.T)

    def weighted(self, weights: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return the nodes' degrees, which count a centre, and their adjacency, which does not."""
        places = self.ends.ravel(), self.ends[::-1].ravel()
        whole = sparse.csr_array((np.tile(weights, 2), places), shape=(self.n_nodes + 1,) * 2)
        return whole.sum(axis=1)[:-1], whole[:-1, :-1]

    def spectrum(self, is_kronecker: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return eigenvalues, and the products of eigenvectors at each node and along each edge."""
        degrees, adjacency = self.weighted(np.ones(self.ends.shape[1]))
        metric = np.diag(degrees + 1) if is_kronecker else None
        values, vectors = linalg.eigh(np.diag(degrees) - adjacency.toarray(), metric)
        vectors = np.pad(vectors, [(0, 1), (0, 0)])
        return values, vectors**2, vectors[self.ends[0]] * vectors[self.ends[1]]


@dataclass(frozen=True, eq=False)
class Ties:
    """A product's edges. Those along a row have their variances multiplied by ``ratio``."""

    rows: Edges
    columns: Edges
    is_kronecker: bool
    ratio: float = 1.0

    def squares(self, theta: np.ndarray) -> EdgeTables:
        """Return the squared differences of θ, over the edges' ratios."""
        cells, (top, bottom), (left, right) = (
            np.pad(theta, (0, 1)),
            self.rows.ends,
            self.columns.ends,
        )
        down, along = cells[top, :-1] - cells[bottom, :-1], cells[:-1, left] - cells[:-1, right]
        across = np.zeros((len(top), len(left)))
        for one, other in [(left, right), (right, left)] * self.is_kronecker:
            across += (cells[top][:, one] - cells[bottom][:, other]) ** 2
        return EdgeTables(down**2, along**2 / self.ratio, across)

    @cached_property
    def resistances(self) -> EdgeTables:
        """Each edge's chance to be in a spanning tree. The sides' spectra give the product's."""
        (first, of_rows, of_row_edges), (second, of_columns, of_column_edges) = (
            side.spectrum(self.is_kronecker) for side in (self.rows, self.columns)
        )
        values = np.add.outer(first, second / self.ratio) - self.is_kronecker * np.outer(
            first, second
        )
        inverse = np.divide(1, values, out=np.zeros_like(values), where=values > _NULL)
        own = of_rows @ inverse @ of_columns.T
        downward, sideways = (
            own[self.rows.ends].sum(axis=0),
            own[:, self.columns.ends].sum(axis=1),
        )
        down = downward - 2 * of_row_edges @ inverse @ of_columns.T
        along = sideways - 2 * of_rows @ inverse @ of_column_edges.T
        across = downward[:, self.columns.ends].sum(axis=1)
        across -= 4 * of_row_edges @ inverse @ of_column_edges.T
        return EdgeTables(down[:, :-1], along[:-1] / self.ratio, across * self.is_kronecker)

    def laplacian(self, kept: list[np.ndarray], spike: float, slab: float) -> "Laplacian":
        """Return the expected Laplacian, given the chance that each side's edges are kept."""
        sides, sharpness = (self.rows, self.columns), 1 / spike - 1 / slab
        (row_degrees, down), (column_degrees, along) = (
            side.weighted((1 / slab + sharpness * chances) / ratio)
            for side, chances, ratio in zip(sides, kept, (1, self.ratio), strict=True)
        )
        degrees, across = np.add.outer(row_degrees, column_degrees), []
        terms = (1 / slab, [np.ones(len(each)) for each in kept]), (sharpness, kept)
        for weight, chances in terms * self.is_kronecker:
            first, second = (
                self.rows.weighted(weight * chances[0]),
                self.columns.weighted(chances[1]),
            )
            degrees += np.outer(first[0], second[0])
            across.append((first[1], second[1]))
        return Laplacian(degrees, down, along, across)


class Laplacian(NamedTuple):
    """A product's Laplacian: its diagonal, and the adjacencies that make the rest."""

    degrees: np.ndarray
    down: Any
    along: Any
    across: list[tuple[Any, Any]]

    def times(self, theta: np.ndarray) -> np.ndarray:
        """Apply it to a matrix."""
        product = self.degrees * theta - self.down @ theta - (self.along @ theta.T).T
        return product - sum(first @ (second @ theta.T).T for first, second in self.across)
