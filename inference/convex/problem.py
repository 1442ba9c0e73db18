"""The convex biclustering objective, on a matrix whose rows and columns may stand for clusters.

Fusing rows and columns leaves a problem of the same form. Its entries are block means times the
root of the block's size, so that the loss stays a plain sum of squares.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.graphs.contraction import is_inside, totals_by_label
from ...models.graphs.graph import Graph
from .edge_kernels import difference_norms, gather_duals, net_pull

#: One array for the rows, and one for the columns.
Pair = tuple[np.ndarray, np.ndarray]

_LARGE_FROM_BLOCKS = 100_000


@dataclass(frozen=True, eq=False)
class Side:
    """The rows or the columns. ``sizes`` counts the original items in each."""

    graph: Graph
    weights: np.ndarray
    sizes: np.ndarray

    @cached_property
    def scales(self) -> np.ndarray:
        """One over the root of each size."""
        return 1 / np.sqrt(self.sizes)

    def norms(self, values: np.ndarray, labels: np.ndarray | None = None) -> np.ndarray:
        """Return the length of each edge's difference, given a row of values for each item.

        The values are known to be equal inside the clusters of ``labels``.
        """
        edges, norms = self.graph.edges, np.zeros(self.graph.n_edges)
        apart = slice(None) if labels is None else ~is_inside(edges, labels)
        norms[apart] = difference_norms(np.ascontiguousarray(values), edges[apart], self.scales)
        return norms

    def pull(self, duals: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        """Return how far the duals, times their factors, move each item from the data."""
        pull = np.zeros((len(self.sizes), duals.shape[1]))
        factors = np.ones(len(duals)) if factors is None else factors
        net_pull(duals, factors, self.graph.edges, self.scales, pull)
        return pull

    def contracted(self, labels: np.ndarray) -> "Side":
        """Make one item of each cluster."""
        graph, weights = self.graph.contracted(labels, self.weights[:, None])
        return Side(graph, weights[:, 0], np.bincount(labels, self.sizes))


@dataclass(frozen=True, eq=False)
class FusionProblem:
    """Minimise ``sum(known * (data - values)**2) / 2 + gamma * penalty(values)``.

    ``known`` is the share of each block that is not missing. ``data`` is 0 where ``known`` is.
    """

    data: np.ndarray
    known: np.ndarray
    sides: tuple[Side, Side]

    @classmethod
    def of(cls, matrix: np.ndarray, *weights: tuple[Graph, np.ndarray]) -> "FusionProblem":
        """State the problem for a matrix with NaN, and the weights of its rows and columns."""
        rows, columns = (Side(graph, each, np.ones(graph.n_nodes)) for graph, each in weights)
        matrix = np.ascontiguousarray(matrix)
        return cls(np.nan_to_num(matrix), (~np.isnan(matrix)).astype(float), (rows, columns))

    @cached_property
    def is_complete(self) -> bool:
        """Whether no entry is missing."""
        return bool((self.known == 1).all())

    @property
    def is_large(self) -> bool:
        """Whether each pass over the edges counts."""
        return self.data.size >= _LARGE_FROM_BLOCKS

    @cached_property
    def root_sizes(self) -> np.ndarray:
        """The root of the number of entries in each block."""
        return np.sqrt(np.outer(self.sides[0].sizes, self.sides[1].sizes))

    @cached_property
    def bounds(self) -> Pair:
        """A box that holds a minimiser: clipping to the data's range lowers both terms."""
        means = (self.data / self.root_sizes)[self.known > 0]
        return means.min() * self.root_sizes, means.max() * self.root_sizes

    @property
    def matrix(self) -> np.ndarray:
        """The data, with NaN where they are missing."""
        return np.where(self.known > 0, self.data, np.nan)

    def norms(self, values: np.ndarray, labels: Pair | None = None) -> Pair:
        """Return the lengths of the differences between rows, and between columns."""
        rows, columns = labels or (None, None)
        return self.sides[0].norms(values, rows), self.sides[1].norms(values.T, columns)

    def penalty(self, values: np.ndarray, norms: Pair | None = None) -> float:
        """Return the paper's J. The values' `norms` may be known already."""
        rows, columns = norms or self.norms(values)
        return float(self.sides[0].weights @ rows + self.sides[1].weights @ columns)

    def loss(self, values: np.ndarray) -> float:
        """Return half the squared error on the known entries."""
        errors = self.data - values
        return float(np.vdot(errors, errors if self.is_complete else self.known * errors) / 2)

    def objective(self, values: np.ndarray, gamma: float, norms: Pair | None = None) -> float:
        """Return the paper's F (eqs. 2.1 and 5.1)."""
        return self.loss(values) + gamma * self.penalty(values, norms)

    def pull(self, duals: Pair, factors: Pair | None = None) -> np.ndarray:
        """Return how far the duals of both sides move the values from the data."""
        rows, columns = factors or (None, None)
        pull = self.sides[0].pull(duals[0], rows)
        pull += self.sides[1].pull(duals[1], columns).T
        return pull

    def lower_bound(self, pull: np.ndarray) -> float:
        """Return the dual objective of feasible duals, which no values can beat.

        Without `bounds` it would be minus infinity until the pull on each missing entry was 0.
        """
        if self.is_complete:
            values = self.data - pull
        else:
            shifts = np.divide(pull, self.known, np.copysign(np.inf, pull), where=self.known > 0)
            values = np.clip(self.data - shifts, *self.bounds)
        return self.loss(values) + float(np.vdot(pull, values))

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Fill in the missing entries: the data of the loss that majorises this one at values."""
        return self.data if self.is_complete else values + self.known * (self.data - values)

    def pieces(self, is_fused: Pair) -> Pair:
        """Label the clusters that the fused edges connect."""
        rows, columns = self.sides
        return rows.graph.pieces_joined_by(is_fused[0]), columns.graph.pieces_joined_by(is_fused[1])

    def block_means(self, values: np.ndarray, labels: Pair) -> np.ndarray:
        """Return the mean over the original entries of each block."""
        if self._keeps_all_apart(labels):
            return values / self.root_sizes
        sizes = (
            np.bincount(each, side.sizes) for each, side in zip(labels, self.sides, strict=True)
        )
        return block_totals(values * self.root_sizes, labels) / np.outer(*sizes)

    def flattened(self, values: np.ndarray, labels: Pair) -> np.ndarray:
        """Replace each block of values by its mean."""
        if self._keeps_all_apart(labels):
            return values
        means = self.block_means(values, labels)
        return means.take(labels[1], axis=1).take(labels[0], axis=0) * self.root_sizes

    def _keeps_all_apart(self, labels: Pair) -> bool:
        return all(np.array_equal(each, np.arange(len(each))) for each in labels)

    def contracted(self, labels: Pair) -> "FusionProblem":
        """Return the problem in which each cluster is held together."""
        rows, columns = self.sides[0].contracted(labels[0]), self.sides[1].contracted(labels[1])
        sizes = np.outer(rows.sizes, columns.sizes)
        counts = block_totals(self.known * self.root_sizes**2, labels)
        totals = block_totals(self.known * self.root_sizes * self.data, labels)
        known = np.ones_like(sizes) if self.is_complete else counts / sizes
        return FusionProblem(
            totals / np.maximum(counts, 0.5) * np.sqrt(sizes), known, (rows, columns)
        )

    def contracted_duals(self, duals: Pair, labels: Pair, smaller: "FusionProblem") -> Pair:
        """Carry duals over to the contracted problem. They stay feasible."""

        def carried(axis: int) -> np.ndarray:
            ends, graph = labels[axis][self.sides[axis].graph.edges], smaller.sides[axis].graph
            key = np.array([graph.n_nodes, 1])
            order = np.argsort(graph.edges @ key)
            places = np.searchsorted((graph.edges @ key)[order], np.sort(ends, axis=1) @ key)
            targets, signs = np.append(order, 0)[places], np.sign(ends[:, 1] - ends[:, 0])
            across, merged = labels[1 - axis], smaller.sides[1 - axis]
            shares = merged.scales[across] / self.sides[1 - axis].scales
            shape = graph.n_edges, len(merged.sizes)
            return gather_duals(duals[axis], targets, signs, across, shares, shape)

        return carried(0), carried(1)


def block_totals(values: np.ndarray, labels: Pair) -> np.ndarray:
    """Add up each block of a checkerboard."""
    rows, columns = labels
    by_row = totals_by_label(rows, np.ascontiguousarray(values), rows.max() + 1)
    return np.ascontiguousarray(totals_by_label(columns, by_row.T.copy(), columns.max() + 1).T)
