"""The neighbours of a partition into clusters: split one, merge two, or move an item."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from ...core.search import in_turn
from .points import Points

_SPLITS_TRIED, _MERGES_TRIED, _DISSOLVED = 4, 2, 2
_MOST_ITEMS_MOVED = 200


class Split(NamedTuple):
    """The items that leave a cluster, and half the sum of squares that this saves."""

    saving: float
    cluster: int
    leaving: np.ndarray


@dataclass(frozen=True, eq=False)
class ClusterMoves:
    """The partitions near one, most promising first. The forecasts only rank them."""

    points: Points
    labels: np.ndarray
    prior: ClusterPrior

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield large changes, which are to be settled before they are scored."""
        splits, room = self._splits, self.prior.max_clusters - len(self._sizes)
        promising = {each.cluster: each for gain, each in reversed(splits) if gain > 0}
        if len(promising) > 1 and room > 1:
            yield self._split(sorted(promising.values(), key=lambda each: -each.saving)[:room])
        yield from self._merged(self.labels, _MERGES_TRIED)
        if room:
            yield from (self._split([each]) for _, each in splits[:_SPLITS_TRIED])
        if len(self._sizes) > 2:
            for cluster in np.argsort(self._sizes, kind="stable")[:_DISSOLVED]:
                without = np.where(self.labels == cluster, -1, self.labels)
                yield self.points.settle(without, self.prior.size_weight, rounds=1)
        # A split and then a merge moves a centre to where it is needed more.
        for _, each in splits[: _SPLITS_TRIED // 2] if len(self._sizes) > 1 else []:
            yield from self._merged(self._split([each]), 1, keep=each)

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single changes."""
        has_room = len(self._sizes) < self.prior.max_clusters
        splits = (self._split([each]) for _, each in self._splits[: _SPLITS_TRIED * has_room])
        return in_turn(self._single_moves(has_room), self._merged(self.labels, 3), splits)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.labels)

    @cached_property
    def _splits(self) -> list[tuple[float, Split]]:
        found = []
        for cluster, size in enumerate(self._sizes):
            for split in splits_of(self.points, self.labels, cluster):
                parts = np.array([len(split.leaving), size - len(split.leaving)])
                cost = self.prior.size_weight * (gammaln(size + 2) - gammaln(parts + 1).sum())
                found.append((split.saving - cost - self._cost_of_a_centre(parts.min()), split))
        return sorted(found, key=lambda pair: -pair[0])

    def _cost_of_a_centre(self, size: int) -> float:
        return self.points.values.shape[1] / 2 * np.log(2 + size)

    def _split(self, splits: list[Split]) -> np.ndarray:
        labels = self.labels.copy()
        for offset, split in enumerate(splits):
            labels[split.leaving] = len(self._sizes) + offset
        return renumbered(labels)

    def _merged(
        self, labels: np.ndarray, count: int, keep: Split | None = None
    ) -> Iterator[np.ndarray]:
        sizes = np.bincount(labels)
        factorials = gammaln(sizes + 1)
        gains = gammaln(np.add.outer(sizes, sizes) + 1) - np.add.outer(factorials, factorials)
        costs = self.points.merge_costs(labels) - self.prior.size_weight * gains
        if keep is not None:
            costs[tuple(np.unique(labels[self.labels == keep.cluster]))] = np.inf
        for pair in np.argsort(costs, axis=None, kind="stable")[:count]:
            if np.isfinite(costs.flat[pair]):
                yield merged(labels, *divmod(int(pair), len(costs)))

    def _single_moves(self, has_room: bool) -> Iterator[np.ndarray]:
        items, sizes = np.arange(len(self.labels)), self._sizes
        costs = self.points.costs(self.points.centres(self.labels)[0])
        own_sizes, others = sizes[self.labels], (sizes[self.labels] - 1).clip(1)
        staying = costs[items, self.labels] * own_sizes / others
        alone = self._cost_of_a_centre(1) + self.prior.size_weight * np.log(len(items))
        staying = np.where(own_sizes > 1, staying - self.prior.size_weight * np.log(others), alone)
        costs = costs * sizes / (sizes + 1) - self.prior.size_weight * np.log(sizes)
        costs[items, self.labels] = staying
        costs = np.column_stack([costs, np.where(has_room & (own_sizes > 1), alone, np.inf)])
        yield from islice(single_moves(self.labels, -costs), _MOST_ITEMS_MOVED)


def single_moves(labels: np.ndarray, log_odds: np.ndarray) -> Iterator[np.ndarray]:
    """Move each item to its likeliest other cluster, the item that loses least first."""
    items = np.arange(len(labels))
    others = np.where(labels[:, None] == np.arange(log_odds.shape[1]), -np.inf, log_odds)
    losses = log_odds[items, labels] - others.max(axis=1)
    for item in np.argsort(losses, kind="stable")[: np.isfinite(losses).sum()]:
        yield renumbered(np.where(items == item, others[item].argmax(), labels))


def splits_of(points: Points, labels: np.ndarray, cluster: int) -> list[Split]:
    """Return the different ways that `Points.halves` finds to split one cluster."""
    items = np.flatnonzero(labels == cluster)
    inside = points.take(items)
    halves = {half.tobytes(): half for half in inside.halves()}.values()
    return [Split(inside.merge_costs(half)[0, 1], cluster, items[half > 0]) for half in halves]


def merged(labels: np.ndarray, first: int, second: int) -> np.ndarray:
    """Join two clusters."""
    return renumbered(np.where(labels == second, first, labels))


def divide(points: Points, n_clusters: int) -> np.ndarray:
    """Make the best split until there are this many clusters, with no random start."""
    labels = np.zeros(len(points), np.int64)
    splits = splits_of(points, labels, 0)
    for new in range(1, n_clusters):
        if not splits:
            break
        best = max(splits, key=lambda split: split.saving)
        labels[best.leaving] = new
        splits = [split for split in splits if split.cluster != best.cluster]
        splits += splits_of(points, labels, best.cluster) + splits_of(points, labels, new)
    return points.settle(labels, 0.0)


def merge_down(labels: np.ndarray, measure: Callable[[np.ndarray], Points]) -> list[np.ndarray]:
    """Merge the closest clusters until one is left. Return the partitions, coarsest first.

    ``measure`` gives the items in units of the noise that a partition leaves.
    """
    rungs = []
    while labels.any():
        points = measure(labels)
        rungs.append(labels := points.settle(labels, 0.0))
        costs = points.merge_costs(labels)
        labels = merged(labels, *divmod(int(costs.argmin()), len(costs)))
    return [labels, *reversed(rungs)]
