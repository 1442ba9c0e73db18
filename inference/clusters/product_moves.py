"""The neighbours of a structure on a product: those of each side, given the other."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from ..candidates import Candidate
from .block_evidence import is_affordable
from .checkerboard_evidence import BlockEstimates, block_means
from .cluster_moves import in_turn
from .points import Points
from .product_problem import ProductProblem
from .side_moves import SideMoves, side_moves

_ALTERNATIONS = 4
_MOST_COMPONENTS = 30


@dataclass(eq=False)
class ProductLandscape:
    """The structures of one problem. It notes when it had to pass over one as too large."""

    problem: ProductProblem
    met_limit: bool = field(default=False, init=False)

    def around(self, candidate: Candidate) -> "ProductMoves":
        """Return the neighbourhood of a candidate."""
        return ProductMoves(self, candidate.labels, candidate.score.estimates)

    def allows(self, labels: np.ndarray) -> bool:
        """Tell whether a structure can be scored."""
        counts = [int(index.max()) + 1 for index in self.problem.indexes(labels)]
        is_allowed = is_affordable(self.problem, counts)
        self.met_limit |= not is_allowed
        return is_allowed

    @cached_property
    def oriented(self) -> tuple[np.ndarray, np.ndarray]:
        """The values with each side's lines as rows."""
        return self.problem.values, np.ascontiguousarray(self.problem.values.T)

    @cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """Each side's scores on the singular vectors that stand out, in units of the noise.

        They show a side's structure when nothing is known of the other's.
        """
        filled = self.problem.filled
        is_wide = filled.shape[0] < filled.shape[1]
        tall = filled.T if is_wide else filled
        squares, right = linalg.eigh(tall.T @ tall)
        sizes, right = np.sqrt(squares[::-1].clip(0)), right[:, ::-1]
        noise = max(np.median(sizes[1:]) / np.sqrt(len(tall)), 1e-4)
        edge = noise * np.sqrt(tall.shape).sum()
        rank = int(np.clip(np.sum(sizes > edge), 1, _MOST_COMPONENTS))
        scores = tall @ right[:, :rank] / noise, right[:, :rank] * sizes[:rank] / noise
        return (scores[1], scores[0]) if is_wide else scores

    def blind_moves(self, side: int, labels: np.ndarray, rank: int | None = None) -> SideMoves:
        """Return a side's moves on its first ``rank`` components."""
        points = Points.unweighted(self.components[side][:, :rank])
        return side_moves(self.problem.factors[side], points, labels, False)


@dataclass(frozen=True, eq=False)
class ProductMoves:
    """The structures near one."""

    landscape: ProductLandscape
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
                labels = self._with(labels, side, self._moves(labels, side).settled())
            if np.array_equal(last, labels):
                break
        return labels

    @cached_property
    def _sides(self) -> list[SideMoves]:
        return [self._moves(self.labels, side) for side in (0, 1)]

    def _moves(self, labels: np.ndarray, side: int) -> SideMoves:
        problem = self.landscape.problem
        parts, factor = problem.parts(labels), problem.factors[side]
        points = self.points(side, parts[1 - side])
        if points is None:
            return self.landscape.blind_moves(side, parts[side])
        is_shifted = bool(problem.shift_variance) and not problem.has_design
        return side_moves(factor, points, parts[side], is_shifted)

    def points(self, side: int, other_labels: np.ndarray) -> Points | None:
        """Sum up each of a side's lines by the other side's pieces, if it has any."""
        problem, estimates = self.landscape.problem, self.estimates
        other = problem.factors[1 - side]
        index = other.side.index(other_labels)
        if index.max() < 0:
            return None
        if not problem.has_design:
            values = self.landscape.oriented[side]
            lines = np.arange(len(values))
            counts, means = block_means(values, lines, index, len(lines), index.max() + 1)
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
        """The values less the intercept, with the present fit in the gaps."""
        problem = self.landscape.problem
        fitted = problem.through_designs(problem.coefficients(self.labels, self.estimates))
        return np.where(problem.present > 0, problem.values - self.estimates.intercept, fitted)

    def _with(self, labels: np.ndarray, side: int, part: np.ndarray) -> np.ndarray:
        rows, columns = self.landscape.problem.parts(labels)
        return np.concatenate([rows, part] if side else [part, columns])

    def _joined(self, side: int, parts: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        return (self._with(self.labels, side, part) for part in parts)

    def _allowed(self, labellings: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        return filter(self.landscape.allows, labellings)
