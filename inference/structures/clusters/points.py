"""Weighted points in units of the noise, and the k-means steps that propose their partitions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import renumbered

_ROUNDS = 12
_POWER_STEPS = 8


@dataclass(frozen=True, eq=False)
class Points:
    """A row of ``values`` for each item, and their precisions: one row for each, or one for all."""

    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def unweighted(cls, values: np.ndarray) -> "Points":
        """Take values whose noise has variance 1."""
        return cls(np.ascontiguousarray(values), np.ones((1, values.shape[1])))

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def whitened(self) -> np.ndarray:
        """The deviations from the mean, over their standard errors."""
        return (self.values - self.centres(np.zeros(len(self), np.int64))[0]) * self.weights**0.5

    def take(self, items: np.ndarray) -> "Points":
        """Select items."""
        weights = self.weights[items] if len(self.weights) > 1 else self.weights
        return Points(self.values[items], weights)

    def centres(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each cluster's mean and its precision. A negative label is in no cluster."""
        return _centres(self.values, self.weights, labels)

    def costs(self, centres: np.ndarray) -> np.ndarray:
        """Return half the squared distance from each item to each centre."""
        return _costs(self.values, self.weights, centres)

    def settle(self, labels: np.ndarray, size_weight: float, rounds: int = _ROUNDS) -> np.ndarray:
        """Move all items to their best clusters, again and again. Large clusters may attract."""
        return renumbered(_settle(self.values, self.weights, labels, size_weight, rounds))

    def merge_costs(self, labels: np.ndarray) -> np.ndarray:
        """Return half of Ward's cost for each pair of clusters, and infinity for the repeats."""
        return _merge_costs(*self.centres(labels))

    def halves(self) -> list[np.ndarray]:
        """Return two ways to split: across the widest direction, and around the farthest item."""
        deviations = self.whitened
        farthest = deviations[np.einsum("ij,ij->i", deviations, deviations).argmax()]
        if not farthest.any():
            return []
        direction = farthest
        for _ in range(_POWER_STEPS):
            direction = (deviations @ direction) @ deviations
            direction /= np.linalg.norm(direction)
        sides = deviations @ direction > 0, deviations @ farthest > farthest @ farthest / 2
        settled = (self.settle(side.astype(np.int64), 0.0, _ROUNDS // 2) for side in sides)
        return [labels for labels in settled if labels.any()]


@kernel
def _centres(
    values: np.ndarray, weights: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sums = np.zeros((labels.max() + 1, values.shape[1]))
    precisions = np.zeros_like(sums)
    for item, label in enumerate(labels):
        if label >= 0:
            weight = weights[item % len(weights)]
            for column in range(values.shape[1]):
                sums[label, column] += weight[column] * values[item, column]
                precisions[label, column] += weight[column]
    return sums / (precisions + 1e-300), precisions


@kernel(fastmath=True)
def _costs(values: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> np.ndarray:
    costs = np.empty((len(values), len(centres)))
    for item in range(len(values)):
        value, weight = values[item], weights[item % len(weights)]
        for cluster in range(len(centres)):
            square = 0.0
            for column in range(len(value)):
                square += weight[column] * (value[column] - centres[cluster, column]) ** 2
            costs[item, cluster] = square / 2
    return costs


@kernel
def _settle(
    values: np.ndarray, weights: np.ndarray, labels: np.ndarray, size_weight: float, rounds: int
) -> np.ndarray:
    labels = labels.copy()
    for _ in range(rounds):
        sizes = np.bincount(labels[labels >= 0])
        costs = _costs(values, weights, _centres(values, weights, labels)[0])
        bonuses = np.where(sizes > 0, size_weight * np.log(np.maximum(sizes, 1)), -np.inf)
        n_moved = 0
        for item in range(len(values)):
            best = 0
            for cluster in range(1, len(sizes)):
                if bonuses[cluster] - costs[item, cluster] > bonuses[best] - costs[item, best]:
                    best = cluster
            n_moved += best != labels[item]
            labels[item] = best
        if n_moved == 0:
            break
    return labels


@kernel
def _merge_costs(centres: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    costs = np.full((len(centres), len(centres)), np.inf)
    for second in range(len(centres)):
        for first in range(second):
            one, other = precisions[first], precisions[second]
            gaps = (centres[first] - centres[second]) ** 2
            costs[first, second] = (gaps * one * other / (one + other + 1e-300)).sum() / 2
    return costs
