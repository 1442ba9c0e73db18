"""What the search and the chain of a product both know of it, whatever its present structure."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ..clusters.points import Points
from .block_evidence import is_affordable
from .matrix import ProductMatrix
from .side_moves import SideMoves, side_moves

_MOST_COMPONENTS = 30


@dataclass(frozen=True, eq=False)
class Landscape:
    """``passed_over`` notes the shapes that were too large to score."""

    problem: ProductMatrix
    passed_over: set[tuple[int, ...]] = field(default_factory=set)

    def allows(self, labels: np.ndarray) -> bool:
        """Tell whether a structure can be scored."""
        counts = self.problem.shape_of(labels)
        is_allowed = is_affordable(self.problem, counts)
        if not is_allowed:
            self.passed_over.add(tuple(counts))
        return is_allowed

    @cached_property
    def solved_sides(self) -> dict[tuple[int, bytes], list[np.ndarray]]:
        """The graph solver's answers so far, by side and by the other side's labels."""
        return {}

    @cached_property
    def oriented(self) -> tuple[tuple[np.ndarray, Any], tuple[np.ndarray, Any]]:
        """The values and any weights, with each side's lines as rows."""
        values, weights = self.problem.values, self.problem.weights
        return (values, weights), (values.T.copy(), None if weights is None else weights.T.copy())

    @cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """Each side's scores on the singular vectors that stand out, in units of the noise.

        They show a side's structure when nothing is known of the other's.
        """
        filled = np.nan_to_num(self.problem.trusted)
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
