"""The neighbours of a structure on a product: those of each side, given the other."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ...core.search import in_turn
from ..clusters.points import Points
from .checkerboard_evidence import BlockEstimates, line_means
from .matrix import ProductMatrix
from .side_moves import SideMoves, side_moves

_ALTERNATIONS = 4


@dataclass(frozen=True, eq=False)
class ProductMoves:
    """The structures near one. Another kind of block has its own `points` and way to settle."""

    problem: ProductMatrix
    labels: np.ndarray
    estimates: BlockEstimates

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield large changes to one side, after which both sides have settled."""
        yield from self._allowed(iter([self.polished(self.labels)]))
        changed = in_turn(*(self._joined(side, self._sides[side].leaps()) for side in (0, 1)))
        yield from self._allowed(map(self.polished, changed))

    def steps(self) -> Iterator[np.ndarray]:
        """Yield single changes."""
        changed = (self._joined(side, self._sides[side].steps()) for side in (0, 1))
        return self._allowed(in_turn(*changed))

    def afresh(self, side: int) -> Iterator[np.ndarray]:
        """Yield new structures for one side."""
        return self._allowed(self._joined(side, self._sides[side].afresh()))

    def polished(self, labels: np.ndarray) -> np.ndarray:
        """Let the sides settle in turn."""
        for _ in range(_ALTERNATIONS):
            last = labels
            for side in (0, 1):
                labels = self._with(labels, side, self.settled(labels, side))
            if np.array_equal(last, labels):
                break
        return labels

    def settled(self, labels: np.ndarray, side: int) -> np.ndarray:
        """Return one side's labels after cheap improvements."""
        return self._moves(labels, side).settled()

    def log_odds(self, side: int) -> np.ndarray:
        """Return those of each line's being in each cluster, for a side of a biclustering."""
        return self._sides[side].points.log_odds(self._sides[side].labels, 1.0)

    @cached_property
    def _sides(self) -> list[SideMoves]:
        return [self._moves(self.labels, side) for side in (0, 1)]

    def _moves(self, labels: np.ndarray, side: int) -> SideMoves:
        problem = self.problem
        parts, factor = problem.parts(labels), problem.factors[side]
        points = self.points(side, parts[1 - side])
        if points is None:
            return blind_moves(problem, side, parts[side])
        is_shifted = bool(problem.shift_variance) and not problem.has_design
        return side_moves(factor, points, parts[side], is_shifted)

    def points(self, side: int, other_labels: np.ndarray) -> Points | None:
        """Sum up each of a side's lines by the other side's pieces, if it has any."""
        problem, estimates = self.problem, self.estimates
        other = problem.factors[1 - side]
        index = other.side.index(other_labels)
        if index.max() < 0:
            return None
        if not problem.has_design:
            counts, means = line_means(problem.values, problem.weights, side, index)
            return Points(means - estimates.intercept, counts / estimates.noise_variance)
        columns = other.columns(other.side.pieces(other_labels))
        basis = (
            columns / columns.sum(axis=0) ** 0.5 if other.design is None else linalg.orth(columns)
        )
        if not basis.shape[1]:
            return None
        values = self._completed.T if side else self._completed
        return Points.unweighted(values @ basis / np.sqrt(estimates.noise_variance))

    @cached_property
    def _completed(self) -> np.ndarray:
        """The values less the intercept, with the present fit for gaps and outliers."""
        problem = self.problem
        fitted = problem.through_designs(problem.coefficients(self.labels, self.estimates))
        return np.where(
            np.isnan(problem.trusted), fitted, problem.values - self.estimates.intercept
        )

    def _with(self, labels: np.ndarray, side: int, part: np.ndarray) -> np.ndarray:
        rows, columns = self.problem.parts(labels)
        return np.concatenate([rows, part] if side else [part, columns])

    def _joined(self, side: int, parts: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        return (self._with(self.labels, side, part) for part in parts)

    def _allowed(self, labellings: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        return filter(self.problem.allows, labellings)


def blind_moves(
    problem: ProductMatrix, side: int, labels: np.ndarray, rank: int | None = None
) -> SideMoves:
    """Return a side's moves on its first ``rank`` components."""
    points = Points.unweighted(problem.components[side][:, :rank])
    return side_moves(problem.factors[side], points, labels, False)
