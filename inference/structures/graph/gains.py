"""Cheap forecasts of what moves would add to the score. They only rank: the exact score decides."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....models.graphs.graph import Graph
from ...core.variances import Estimates
from .design import DesignResiduals
from .node_values import NodeResiduals
from .problem import GraphProblem
from .subsets import Directions, Subsets

_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Forecast:
    """The gains of moves away from one partition."""

    problem: GraphProblem
    labels: np.ndarray
    estimates: Estimates

    @cached_property
    def contraction(self) -> tuple[Graph, np.ndarray]:
        """The graph of pieces and its boundaries."""
        return self.problem.graph.contracted(self.labels, self.problem.partition_prior.edge_weights)

    @cached_property
    def residuals(self) -> NodeResiduals | DesignResiduals:
        """The present fit."""
        pieces, boundaries = self.contraction
        precisions = boundaries[:, 0] / self.estimates.slab_variance
        return self.problem.data.linearize(self.labels, pieces, precisions, self.estimates.levels)

    @cached_property
    def noise(self) -> np.ndarray:
        """Each column's standard deviation."""
        return np.sqrt(self.estimates.noise_variances)

    @cached_property
    def _price(self) -> float:
        pieces, boundaries = self.contraction
        return self.problem.partition_prior.mean_price(boundaries[:, 1].sum() - pieces.rank)

    def cost(self, length: Any, n_pieces: Any = 0) -> np.ndarray:
        """Return what more boundary and more pieces cost, with the Beta term at their midpoint."""
        prior = self.problem.partition_prior
        more = prior.counted(length, n_pieces)
        kept, cut = prior.beta_arguments(prior.amount_cut(*self.contraction) + np.divide(more, 2))
        of_beta = more * np.log((kept - 0.5).clip(0.25) / (cut - 0.5).clip(0.25))
        return of_beta + self._price * (length - n_pieces)

    def gains(self, subsets: Subsets) -> tuple[np.ndarray, np.ndarray]:
        """Return the gain of freeing each subset, and of giving each mover to its target."""
        directions = self.residuals.directions(subsets)
        directions = directions._replace(
            pull=directions.pull / self.noise, information=directions.information.clip(0)
        )
        return self._split_gains(subsets, directions), self._transfer_gains(subsets, directions)

    def _split_gains(self, subsets: Subsets, directions: Directions) -> np.ndarray:
        edges, counted = subsets.inner_boundary.T
        squares = np.einsum("ij,ij->i", directions.pull, directions.pull)
        information = directions.information
        # The first jump sets v1 to suit itself, so allow at least the variance that it asks for.
        signal = information * self.estimates.slab_variance / edges.clip(1)
        if self.contraction[0].rank == 0:
            signal = np.maximum(signal, squares / (information + _TINY) / len(self.noise))
        gains = squares / (information + _TINY) * signal / (1 + signal)
        gains = (gains - len(self.noise) * np.log1p(signal)) / 2
        if self.problem.partition_prior.counts_pieces:
            gains += self._trees_freed(subsets) + np.log(subsets.degree.clip(1))
        return np.where(edges > 0, gains - self.cost(counted, 1), -np.inf)

    def _transfer_gains(self, subsets: Subsets, directions: Directions) -> np.ndarray:
        mover, levels = subsets.mover, self.residuals.levels / self.noise
        contrast = levels[subsets.piece[mover]] - levels[subsets.target]
        pull, information = directions.pull[mover], directions.information[mover]
        independence, variance = directions.independence, directions.contrast_variance.clip(1e-300)
        contrast_squares = np.einsum("ij,ij->i", contrast, contrast)
        # Free the subset and then tie it to the target, both by least squares.
        moved = (
            variance * np.einsum("ij,ij->i", pull, pull)
            - 2 * independence * np.einsum("ij,ij->i", pull, contrast)
            - information * contrast_squares
        ) / (information * variance + independence**2 + _TINY)
        edges, counted = subsets.target_boundary.T
        signal = self.estimates.slab_variance / edges / variance
        merged = len(self.noise) * np.log1p(signal) - contrast_squares / variance * signal / (
            1 + signal
        )
        is_whole = subsets.inner_boundary[mover, 0] == 0
        gains = np.where(is_whole, merged, moved) / 2
        if self.problem.partition_prior.counts_pieces:
            gains += self._trees_transferred(subsets) - is_whole * np.log(subsets.degree[mover])
        return gains - self.cost(subsets.inner_boundary[mover, 1] - counted, -1.0 * is_whole)

    @cached_property
    def _sizes_and_degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """Two columns, 1 and the degree inside the piece: for each node, and summed by piece."""
        degrees = self.problem.partition_prior.inner_degrees(self.labels)
        by_piece = np.column_stack([np.bincount(self.labels), np.bincount(self.labels, degrees)])
        return np.column_stack([np.ones_like(degrees), degrees]), by_piece

    def _parts(self, subsets: Subsets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the size and degree sum of each subset's piece, the subset, and the remainder."""
        by_node, by_piece = self._sizes_and_degrees
        whole, inside = by_piece[subsets.piece], subsets.total(by_node)
        lost = subsets.inner_boundary[:, :1] * [0, 1]
        return whole, inside - lost, whole - inside - lost

    def _trees_freed(self, subsets: Subsets) -> np.ndarray:
        whole, subset, rest = self._parts(subsets)
        return _log_trees(subset) + _log_trees(rest) - _log_trees(whole)

    def _trees_transferred(self, subsets: Subsets) -> np.ndarray:
        whole, subset, rest = (part[subsets.mover] for part in self._parts(subsets))
        target = self._sizes_and_degrees[1][subsets.target]
        joined = target + subset + subsets.target_boundary[:, :1] * [0, 2]
        return _log_trees(rest) + _log_trees(joined) - _log_trees(whole) - _log_trees(target)


def _log_trees(sizes_and_degrees: np.ndarray) -> np.ndarray:
    """Count a piece's spanning trees as the prior does, had all its nodes the same degree."""
    size, degrees = sizes_and_degrees.T
    size = size.clip(1)
    return size * np.log1p(degrees / size) - np.log(size + degrees)
