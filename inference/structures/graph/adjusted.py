"""Values on the nodes beside a background, whose effects are integrated out."""

from copy import copy
from typing import Self

import numpy as np

from ....models.graphs.contraction import totals_by_label
from ....models.graphs.graph import Graph
from .background import Background, NestedNormals
from .design import MAX_PIECES
from .level_systems import JoinedSystem, LevelSystem, SpectralSystem
from .node_values import NodeResiduals, NodeValues


class AdjustedValues(NodeValues):
    """The ``plain`` values, less normal effects whose ``precisions`` are relative to the noise's.

    Given the nodes' levels the effects have a posterior mean, which is this class's `offset`.
    """

    def __init__(self, plain: NodeValues, design: np.ndarray, precisions: np.ndarray) -> None:
        vars(self).update(vars(plain))
        self._plain, self.design, self.precisions = plain, np.ascontiguousarray(design), precisions
        self._weighted: list[np.ndarray] = []
        #: For each column, the inverse of the root of the effects' precision.
        self._whitening = np.empty((self.values.shape[1], *[len(precisions)] * 2))
        for columns in self._column_groups:
            weights = self.present[:, columns[:1]]
            self._weighted.append(self.design if (weights == 1).all() else weights * self.design)
            root = np.linalg.cholesky(self._weighted[-1].T @ self.design + np.diag(precisions))
            self._whitening[columns] = np.linalg.inv(root)
        self._pulls = self.design.T @ (self.present * self.values)
        logs = np.log(self._whitening.diagonal(axis1=1, axis2=2)).sum(axis=1).mean()
        self.log_constant = logs + np.log(precisions[precisions > 0]).sum() / 2
        self.n_flat = int(np.sum(precisions == 0))
        self.degrees_of_freedom = plain.degrees_of_freedom - self.n_flat
        self.max_pieces = max(min(plain.max_pieces, MAX_PIECES), self.graph.n_components)

    @property
    def plain(self) -> NodeValues:
        """The values as they were observed."""
        return self._plain

    def reweighted(self, weights: np.ndarray) -> Self:
        """Give each node's values a weight."""
        return type(self)(self.plain.reweighted(weights), self.design, self.precisions)

    def offset(self, coefficients: np.ndarray, errors: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the effects' means, with a column for each column of data."""
        pulls = self._pulls - self.design.T @ (self.present * (coefficients - self.centre))
        white = np.einsum("cij,jc->ci", self._whitening, pulls)
        return np.einsum("cij,ci->jc", self._whitening, white)

    def less(self, effects: np.ndarray) -> NodeValues:
        """Return the values that these effects leave."""
        data = copy(self.plain)
        vars(data).pop("series", None)
        data.values = (self.values - self.design @ effects) * (self.present > 0)
        return data

    def given(self, nodes: np.ndarray) -> NodeValues:
        """Return the values less the background that goes with these levels."""
        return self.less(self.offset(nodes + self.centre))

    def squares(
        self, coefficients: np.ndarray, offset: np.ndarray, variances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's squared residuals in units of the noise, and their number."""
        return self.plain.squares(coefficients + self.design @ offset, offset, variances)

    def normal_rows(self, nodes: np.ndarray) -> np.ndarray:
        """Return the weighted residuals, and then the effects over their prior's deviation."""
        effects = self.offset(nodes + self.centre)
        of_prior = np.sqrt(self.precisions)[:, None] * effects
        return np.vstack([self.plain.normal_rows(nodes + self.design @ effects), of_prior])

    def restore(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the regions' levels, and the fitted values."""
        levels = nodes + self.centre
        return levels, levels + self.design @ self.offset(levels)

    def linearize(
        self, labels: np.ndarray, pieces: Graph, precisions: np.ndarray, levels: np.ndarray
    ) -> NodeResiduals:
        """Prepare to weigh small changes to a partition, with the background held."""
        return self.given(levels[labels]).linearize(labels, pieces, precisions, levels)

    def level_system(self, labels: np.ndarray, pieces: Graph, weights: np.ndarray) -> JoinedSystem:
        """Set up the levels of a partition. The effects tie every two of them."""
        counts, means = self.piece_means(labels, pieces.n_nodes)
        parts: list[tuple[np.ndarray, LevelSystem]] = []
        laplacian, closest = pieces.dense_laplacian(weights), np.empty_like(means)
        for columns, weighted in zip(self._column_groups, self._weighted, strict=True):
            whitening, own = self._whitening[columns[0]], counts[:, columns[0]]
            shared = totals_by_label(labels, weighted, pieces.n_nodes) @ whitening.T
            cross = own[:, None] * means[:, columns] - shared @ (
                whitening @ self._pulls[:, columns]
            )
            system = SpectralSystem(np.diag(own) - shared @ shared.T, laplacian, cross)
            closest[:, columns] = system.least_squares
            parts.append((columns, system))
        squares = (self.normal_rows(closest.take(labels, axis=0)) ** 2).sum(axis=0)
        return JoinedSystem(parts, squares, pieces.n_nodes, slice(None))

    def posteriors(
        self, labels: np.ndarray, laplacian: np.ndarray, sigma: np.ndarray
    ) -> list[NestedNormals]:
        """Return each column's normal posterior of the levels and then the effects, over σ."""
        (counts, means), found = self.piece_means(labels, len(laplacian)), {}
        for columns, weighted in zip(self._column_groups, self._weighted, strict=True):
            shared = totals_by_label(labels, weighted, len(laplacian))
            root = np.linalg.inv(self._whitening[columns[0]])
            of_levels = laplacian + np.diag(counts[:, columns[0]])
            precision = np.block([[of_levels, shared], [shared.T, root @ root.T]])
            for column in columns:
                pull = np.append(counts[:, column] * means[:, column], self._pulls[:, column])
                found[column] = NestedNormals(precision, pull / sigma[column])
        return [found[column] for column in range(len(sigma))]


def adjusted(data: NodeValues, background: Background, choice: int) -> NodeValues:
    """Return the values beside the effects of one choice."""
    if not (size := background.sizes[choice]):
        return data.plain
    return AdjustedValues(data.plain, background.design[:, :size], background.precisions[:size])
