"""Data that observe each node directly: X is the identity, and each component's level is flat."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ....models.graphs.contraction import totals_by_label
from ....models.graphs.graph import Graph
from ....models.graphs.solvers import descend, solve_on_chain
from ...core.solver import LEAST_TRUSTED
from ...kernels.piece_sums import counts_and_sums, squares_about
from ..chain.running import Series
from .level_systems import ChainSystem, JoinedSystem, LevelSystem, SparseSystem, SpectralSystem
from .subsets import Directions, Subsets

# Beyond this, a few sparse factorisations are faster than one eigendecomposition.
_SPECTRAL_UP_TO_PIECES = 250
_STEPS_PER_SOLVE = 25


class NodeValues:
    """A value at each node, with NaN for a gap. `Design` has the same methods.

    Attributes
    ----------
    values, present : ndarray of shape (n_nodes, n_columns)
        The centred values and their weights, both 0 in the gaps.
    node_weights : ndarray
        How much the data say about each node, as one column.
    n_terms, degrees_of_freedom : ndarray
        For each column, the normal terms in the likelihood, and those left by the flat levels.
    """

    log_constant = 0.0
    precision = 1.0
    work_per_piece = n_flat = 0

    def __init__(self, values: np.ndarray, graph: Graph) -> None:
        self.graph = graph
        self.centre = np.nanmedian(values, axis=0)
        self.values = np.nan_to_num(values - self.centre)
        self.present = (~np.isnan(values)).astype(float)
        # A component with no data gets one value at the centre. Its flat level absorbs that value
        # whole, so the evidence stays as it is and the fit there is defined.
        counts = totals_by_label(graph.components, self.present, graph.n_components)
        self.unobserved, columns = np.nonzero(counts == 0)
        if len(columns):
            first_nodes = np.unique(graph.components, return_index=True)[1]
            self.present[first_nodes[self.unobserved], columns] = 1.0
        self._observed, self._counts = self.present, self.present.sum(axis=1)
        self.n_terms = self.present.sum(axis=0)
        self.degrees_of_freedom = self.n_terms - graph.n_components
        self.node_weights = self.present.mean(axis=1, keepdims=True)
        self.max_pieces = graph.n_nodes
        self.work_per_score = graph.n_nodes * values.shape[1] + graph.n_edges

    @property
    def plain(self) -> "NodeValues":
        """The values beside no background."""
        return self

    def normal_rows(self, nodes: np.ndarray) -> np.ndarray:
        """Return rows that have the noise's covariance: the weighted residuals."""
        return np.sqrt(self.present) * (self.values - nodes)

    def reweighted(self, weights: np.ndarray) -> Self:
        """Give each node's values a weight."""
        data = copy(self)
        vars(data).pop("series", None)
        data.present = self._observed * weights[:, None]
        data.node_weights = data.present.mean(axis=1, keepdims=True)
        return data

    def squares(
        self, coefficients: np.ndarray, offset: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's squared residuals in units of the noise, and their number."""
        residuals = self.values - (coefficients - self.centre)
        return np.einsum("ij,ij,j->i", self._observed, residuals**2, 1 / variances), self._counts

    def offset(self, coefficients: np.ndarray, errors: np.ndarray | float = 0.0) -> np.ndarray:
        """Return 0, since there is no intercept."""
        return np.zeros(coefficients.shape[1])

    def pieces_observed(self, labels: np.ndarray) -> np.ndarray:
        """Return each node's piece, or -1 if it has no value or its component is one piece."""
        components = self.graph.components
        of_piece = np.zeros(labels.max() + 1, np.int64)
        of_piece[labels] = components
        return np.where((self._counts > 0) & (np.bincount(of_piece) > 1)[components], labels, -1)

    @cached_property
    def series(self) -> Series:
        """The values with their running totals, for nodes that are in a row."""
        return Series.of(self.values, self.present)

    @cached_property
    def _column_groups(self) -> list[np.ndarray]:
        """The columns with the same gaps, which share their factorisations."""
        groups: dict[bytes, list[int]] = {}
        for column, present in enumerate(self._observed.T):
            groups.setdefault(np.packbits(present > 0).tobytes(), []).append(column)
        return [np.array(columns) for columns in groups.values()]

    def rough_values(self) -> np.ndarray:
        """Return a value for each node that assumes next to nothing of the structure."""
        is_trusted = self.present >= LEAST_TRUSTED
        if is_trusted.all():
            return self.values
        trusted = self.reweighted(
            np.where(is_trusted.any(axis=1), 1, 1e-6 * self.present.max(axis=1))
        )
        return trusted.smooth(np.full(self.graph.n_edges, 1e-3), self.values * is_trusted)

    def smooth(self, precisions: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Lower eq. 13 from ``start``: to its minimum on a chain, and by a few steps elsewhere."""
        smoothed = np.empty_like(start)
        for column in range(start.shape[1]):
            present, values, begin = (
                np.ascontiguousarray(part[:, column]) for part in (self.present, self.values, start)
            )
            sums = present * values
            smoothed[:, column] = (
                solve_on_chain(present, precisions, sums)[0]
                if self.graph.is_chain
                else descend(self.graph.edges, present, precisions, sums, begin, _STEPS_PER_SOLVE)
            )
        return smoothed

    def residual_squares(self, nodes: np.ndarray) -> np.ndarray:
        """Return each column's residual sum of squares."""
        return squares_about(self.values, self.present, np.arange(len(nodes)), nodes)

    def level_system(self, labels: np.ndarray, pieces: Graph, weights: np.ndarray) -> JoinedSystem:
        """Set up the levels of a partition, whose contracted graph has the given weights."""
        counts, means = self.piece_means(labels, pieces.n_nodes)
        parts = [
            (
                columns,
                _choose_system(pieces, weights, counts[:, columns[0]].copy(), means[:, columns]),
            )
            for columns in self._column_groups
        ]
        within = squares_about(self.values, self.present, labels, means)
        return JoinedSystem(parts, within, pieces.n_nodes, slice(None))

    def piece_means(self, labels: np.ndarray, n_pieces: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the count and the mean of the values in each piece."""
        counts, sums = counts_and_sums(self.values, self.present, labels, n_pieces)
        return counts, sums / np.where(counts > 0, counts, 1)

    def linearize(
        self, labels: np.ndarray, pieces: Graph, precisions: np.ndarray, levels: np.ndarray
    ) -> "NodeResiduals":
        """Prepare to weigh small changes to a partition."""
        counts, means = self.piece_means(labels, pieces.n_nodes)
        means = np.where(counts > 0, means, levels)
        return NodeResiduals(self, labels, means, np.maximum(counts.mean(axis=1), 1e-6))

    def restore(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients and the fitted values, which here are the same."""
        return nodes + self.centre, nodes + self.centre

    def draw_parts(
        self, rng: np.random.Generator, nodes: np.ndarray, sigma: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return θ and α. The nodes' values fix both, so nothing is left to draw."""
        components = self.graph.components
        level = totals_by_label(components, nodes, self.graph.n_components)
        level /= np.bincount(components)[:, None]
        return nodes - level[components], level + self.centre


@dataclass(frozen=True, eq=False)
class NodeResiduals:
    """The fit of one partition by its pieces' means."""

    data: NodeValues
    labels: np.ndarray
    levels: np.ndarray
    piece_weights: np.ndarray

    @property
    def node_weights(self) -> np.ndarray:
        """How much the data say about each node, as one column."""
        return self.data.node_weights

    @cached_property
    def pulls(self) -> np.ndarray:
        """The weighted residuals."""
        return self.data.present * (self.data.values - self.levels.take(self.labels, axis=0))

    @property
    def targets(self) -> np.ndarray:
        """Where the data would put each node on its own."""
        is_trusted = self.data.present >= LEAST_TRUSTED
        return np.where(is_trusted, self.data.values, self.levels[self.labels] + self.pulls)

    def directions(self, subsets: Subsets) -> Directions:
        """Measure what freeing each subset would do."""
        weight = subsets.total(self.node_weights)[:, 0]
        remaining = 1 - weight / self.piece_weights[subsets.piece]
        variances = 1 / self.piece_weights
        return Directions(
            pull=subsets.total(self.pulls),
            information=weight * remaining,
            independence=remaining[subsets.mover],
            contrast_variance=variances[subsets.piece[subsets.mover]] + variances[subsets.target],
        )


def _choose_system(
    pieces: Graph, weights: np.ndarray, counts: np.ndarray, means: np.ndarray
) -> LevelSystem:
    if pieces.is_chain:
        return ChainSystem(weights, counts, np.ascontiguousarray(means))
    if pieces.n_nodes > _SPECTRAL_UP_TO_PIECES:
        return SparseSystem(pieces, weights, counts, means)
    return SpectralSystem(np.diag(counts), pieces.dense_laplacian(weights), counts[:, None] * means)
