"""The neighbours of rough blocks: split a cluster, merge two, or move a line."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.search import in_turn
from ...clusters.moves import merged, single_moves, splits_of
from ...clusters.points import Points
from ..checkerboard_evidence import block_means
from .matrix import Parts, RoughMatrix, with_side

_TRIED = 3
_MERGES_PER_CLUSTER = 2


def line_means(filled: np.ndarray, parts: Parts, side: int, texture: np.ndarray) -> Points:
    """Sum up each of a side's lines by its means in the other side's clusters."""
    values, other = np.ascontiguousarray(filled.T if side else filled), parts[1 - side]
    lines = np.arange(len(values))
    counts, means = block_means(values, None, lines, other, len(lines), other.max() + 1)
    return Points(means, 1 / (texture[0] * (texture[2 + side] + 1 / counts[:1])))


@dataclass(frozen=True, eq=False)
class RoughMoves:
    """The partitions near a pair, ranked at its texture. ``components`` also guide the splits."""

    matrix: RoughMatrix
    filled: np.ndarray
    parts: Parts
    texture: np.ndarray
    components: tuple[np.ndarray, np.ndarray]

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield merges and splits, after which both sides have settled."""
        yield self.polished(self.parts)
        yield from map(self.polished, self._large)

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single changes."""
        return in_turn(self._single(0), self._single(1), map(np.concatenate, self._large))

    def polished(self, parts: Parts) -> np.ndarray:
        """Let single lines move, and join the labels."""
        return np.concatenate(self.matrix.polished(self.filled, parts, self.texture))

    @cached_property
    def _large(self) -> list[Parts]:
        found = []
        for side in (0, 1):
            means = line_means(self.filled, self.parts, side, self.texture)
            for changes in (self._merges(side, means), self._splits(side, means)):
                distinct = {labels.tobytes(): labels for labels in changes}.values()
                tried = [with_side(self.parts, side, labels) for labels in distinct]
                found += sorted(((self._loss(each), each) for each in tried), key=_first)[:_TRIED]
        return [parts for _, parts in sorted(found, key=_first)]

    def _loss(self, parts: Parts) -> float:
        matrix = self.matrix
        return -matrix.log_likelihood(self.filled, parts, self.texture) - matrix.log_prior(parts)

    def _merges(self, side: int, means: Points) -> Iterator[np.ndarray]:
        labels = self.parts[side]
        for points in (means, Points.unweighted(self.components[side])):
            costs = points.merge_costs(labels)
            order = np.argsort(costs, axis=None, kind="stable")
            for pair in order[: _MERGES_PER_CLUSTER * len(costs)]:
                if np.isfinite(costs.flat[pair]):
                    yield merged(labels, *divmod(int(pair), len(costs)))

    def _splits(self, side: int, means: Points) -> Iterator[np.ndarray]:
        labels, count = self.parts[side], self.parts[side].max() + 1
        for points in (means, Points.unweighted(self.components[side])):
            for cluster in range(count * (count < self.matrix.priors[side].max_clusters)):
                for split in splits_of(points, labels, cluster):
                    changed = labels.copy()
                    changed[split.leaving] = count
                    yield changed

    def _single(self, side: int) -> Iterator[np.ndarray]:
        odds = self.matrix.sweep(self.filled, self.parts, side, self.texture)[1]
        for labels in single_moves(self.parts[side], odds):
            yield np.concatenate(with_side(self.parts, side, labels))


def _first(pair: tuple[float, Parts]) -> float:
    return pair[0]
