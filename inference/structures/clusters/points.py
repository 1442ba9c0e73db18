"""Weighted points in units of the noise, and the k-means steps that propose their partitions."""

import math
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
        labels = labels.copy()
        for _ in range(rounds):
            if not _move_to_best(labels, self.costs(self.centres(labels)[0]), size_weight):
                break
        return renumbered(labels)

    def log_odds(self, labels: np.ndarray, size_weight: float) -> np.ndarray:
        """Return those of each item's being in each cluster."""
        return size_weight * np.log(np.bincount(labels)) - self.costs(self.centres(labels)[0])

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
    count, is_each_weighted = 0, int(len(weights) > 1)
    for label in labels:
        count = max(count, label + 1)
    means, precisions = np.zeros((count, values.shape[1])), np.zeros((count, values.shape[1]))
    for item in range(len(labels)):
        label, row = labels[item], item * is_each_weighted
        if label >= 0:
            for column in range(values.shape[1]):
                means[label, column] += weights[row, column] * values[item, column]
                precisions[label, column] += weights[row, column]
    for label in range(count):
        for column in range(values.shape[1]):
            means[label, column] /= precisions[label, column] + 1e-300
    return means, precisions


@kernel(fastmath=True)
def _costs(values: np.ndarray, weights: np.ndarray, centres: np.ndarray) -> np.ndarray:
    costs, is_each_weighted = np.zeros((len(values), len(centres))), int(len(weights) > 1)
    for item in range(len(values)):
        for cluster in range(len(centres)):
            square = 0.0
            for column in range(values.shape[1]):
                gap = values[item, column] - centres[cluster, column]
                square += weights[item * is_each_weighted, column] * gap * gap
            costs[item, cluster] = square / 2
    return costs


@kernel
def _move_to_best(labels: np.ndarray, costs: np.ndarray, size_weight: float) -> bool:
    """Relabel in place, and tell whether any item moved."""
    bonuses, has_moved = np.zeros(costs.shape[1]), False
    for label in labels:
        if label >= 0:
            bonuses[label] += 1
    for cluster in range(len(bonuses)):
        size = bonuses[cluster]
        bonuses[cluster] = size_weight * math.log(size) if size else -np.inf
    for item in range(len(labels)):
        best = 0
        for cluster in range(1, len(bonuses)):
            if bonuses[cluster] - costs[item, cluster] > bonuses[best] - costs[item, best]:
                best = cluster
        has_moved |= best != labels[item]
        labels[item] = best
    return has_moved


@kernel
def _merge_costs(centres: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    costs = np.zeros((len(centres), len(centres)))
    for first in range(len(centres)):
        for second in range(first + 1):
            costs[first, second] = np.inf
        for second in range(first + 1, len(centres)):
            for column in range(centres.shape[1]):
                one, other = precisions[first, column], precisions[second, column]
                gap = centres[first, column] - centres[second, column]
                costs[first, second] += gap * gap * one * other / (one + other + 1e-300) / 2
    return costs
