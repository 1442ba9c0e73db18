"""Data whose means rise along a chain, and the M-step that keeps them in order."""

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import isotonic_regression

from ....models.compiled import kernel
from ....models.graphs.contraction import totals_by_label
from ....models.graphs.graph import chain
from ....models.graphs.solvers import solve_on_chain
from ..chain.running import Series


class Groups(NamedTuple):
    """The count and the mean of each group of rows, and the sum of squares about those means."""

    counts: np.ndarray
    means: np.ndarray
    squares: float

    def pooled(self, labels: np.ndarray) -> "Groups":
        """Join the groups that share a label. An empty group has the mean 0."""
        return Groups(*_pooled(self.counts, self.means, self.squares, labels, labels.max() + 1))

    def squares_about(self, levels: np.ndarray) -> float:
        """Return the rows' sum of squares about a level for each group."""
        return self.squares + float(self.counts @ (self.means - levels) ** 2)

    def isotonic_levels(self) -> np.ndarray:
        """Return plain isotonic regression. An empty group takes the level before it."""
        is_present = self.counts > 0
        if is_present.all() and (self.means[1:] >= self.means[:-1]).all():
            return self.means.copy()
        levels = isotonic_regression(self.means[is_present], weights=self.counts[is_present]).x
        return levels[np.maximum(np.cumsum(is_present) - 1, 0)]


class OrderedValues:
    """The rows grouped by their node, with the methods of `NodeValues` that EM calls.

    The values are centred, and ``direction`` turns them so that they rise. They are less the
    present ``effects`` of the columns of a ``design``, which are turned too.
    """

    def __init__(
        self,
        values: np.ndarray,
        positions: np.ndarray,
        n_nodes: int,
        direction: float,
        design: np.ndarray | None = None,
    ) -> None:
        self.graph, self.positions, self.direction = chain(n_nodes), positions, direction
        self.centre = float(np.nanmedian(values))
        self.design = np.empty((len(values), 0)) if design is None else direction * design
        self.effects = np.zeros(self.design.shape[1])
        self._weights = self._counts = (~np.isnan(values)).astype(float)
        self._rising = direction * np.nan_to_num(values - self.centre)
        self.nodes = Groups(*_pooled(self._counts, self._rising, 0.0, positions, n_nodes))
        self.n_terms = self.nodes.counts.sum(keepdims=True)
        self.precision = float(self.n_terms[0]) / np.count_nonzero(self.nodes.counts)

    def reweighted(self, weights: np.ndarray) -> Self:
        """Give each row a weight."""
        return self._with(self._counts * weights, 0 * self.effects)

    def moved(self, change: np.ndarray) -> Self:
        """Add to the effects."""
        return self._with(self._weights, change)

    def _with(self, weights: np.ndarray, change: np.ndarray) -> Self:
        data = copy(self)
        for name in ("series", "rising_series"):
            vars(data).pop(name, None)
        data._weights, data.effects = weights, self.effects + change
        data._rising = self._rising - self.design @ change
        data.nodes = Groups(
            *_pooled(weights, data._rising, 0.0, self.positions, self.graph.n_nodes)
        )
        return data

    def change_of_effects(
        self, labels: np.ndarray, levels: np.ndarray, variances: Any, levels_follow: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean of a change to the effects and its precision times σ², in any order.

        Also returns how far each piece's level then falls for a unit of each: by the column's mean
        there if the ``levels_follow``. The ``variances`` are those of the jumps.
        """
        pieces, weighted = labels[self.positions], self._weights[:, None] * self.design
        masses = np.bincount(pieces, self._weights, len(levels)).clip(1e-300)
        falls = levels_follow * totals_by_label(pieces, weighted, len(levels)) / masses[:, None]
        within, jumps = self.design - falls[pieces], np.diff(falls, axis=0).T
        precision = (self._weights * within.T) @ within + jumps / variances @ jumps.T
        pull = self._weights * (self._rising - levels[pieces]) @ within
        pull += jumps / variances @ np.diff(levels)
        return np.linalg.solve(precision, pull), precision, falls

    def squares(self, nodes: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's squared residual in units of the noise, and 1 if it has one."""
        return self._counts * (self._rising - nodes[self.positions]) ** 2 / variance, self._counts

    @cached_property
    def series(self) -> Series:
        """The nodes' sums and counts, as the moves on a chain take them."""
        counts, means, _ = self.nodes
        return Series.of(means[:, None], counts[:, None], must_rise=True)

    @cached_property
    def rising_series(self) -> Series:
        """Plain isotonic regression, whose sums between its own steps are those of the data."""
        return Series.of(self.rough_values(), self.series.present)

    def rough_values(self) -> np.ndarray:
        """Return plain isotonic regression, as one column."""
        return self.nodes.isotonic_levels()[:, None]

    def smooth(self, precisions: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return the minimum of eq. 65, as one column."""
        counts, means, _ = self.nodes
        return smoothed_isotonic(counts, counts * means, precisions)[:, None]

    def residual_squares(self, nodes: np.ndarray) -> np.ndarray:
        """Return the residual sum of squares of the one column."""
        return np.array([self.nodes.squares_about(nodes[:, 0])])

    def restore(self, nodes: np.ndarray) -> np.ndarray:
        """Return each row's level, at the design's means."""
        return self.centre + self.direction * nodes[self.positions]


@kernel
def smoothed_isotonic(counts: np.ndarray, sums: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Minimise the squares plus ``precisions`` times the squared jumps, over rising values.

    This is smoothed pool-adjacent-violators (SPAVA): solve without the order, pool every pair of
    neighbours that breaks it, and repeat. No pool ever needs to be split again.
    """
    counts, sums, precisions = counts.copy(), sums.copy(), precisions.copy()
    sizes, n_pools = np.ones(len(counts), np.int64), len(counts)
    while True:
        levels = solve_on_chain(counts[:n_pools], precisions, sums[:n_pools])[0]
        last = 0
        for pool in range(1, n_pools):
            if levels[pool] < levels[pool - 1]:
                counts[last] += counts[pool]
                sums[last] += sums[pool]
                sizes[last] += sizes[pool]
            else:
                precisions[last] = precisions[pool - 1]
                last += 1
                counts[last], sums[last], sizes[last] = counts[pool], sums[pool], sizes[pool]
        if last + 1 == n_pools:
            fitted, node = np.empty(len(counts)), 0
            for pool in range(n_pools):
                for _ in range(sizes[pool]):
                    fitted[node], node = levels[pool], node + 1
            return fitted
        n_pools = last + 1


@kernel
def _pooled(
    counts: np.ndarray, means: np.ndarray, squares: float, labels: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, float]:
    totals, averages = np.zeros(size), np.zeros(size)
    for group, label in enumerate(labels):
        totals[label] += counts[group]
        averages[label] += counts[group] * means[group]
    for label in range(size):
        averages[label] /= totals[label] if totals[label] > 0 else 1.0
    for group, label in enumerate(labels):
        squares += counts[group] * (means[group] - averages[label]) ** 2
    return totals, averages, squares
