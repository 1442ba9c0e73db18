"""Search among rough blocks, from the proposals of the paper's path."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .....models.rough.matrix import RoughMatrix
from .....models.rough.shifts import without_margins
from ....core.candidates import Candidate, Candidates, Score
from ....core.work import Work
from ...clusters.moves import divide
from ...clusters.points import Points
from ..checkerboard_evidence import BlockEstimates
from ..solver import Products
from .moves import RoughMoves

_START_COUNTS = (2, 3, 5, 8, 12, 20)
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_SEARCH_WORK, _MOST_CLIMBS = 200_000, 4
_RIVALS_PER_CLIMB = 32


@dataclass(frozen=True, eq=False)
class RoughProducts(Products):
    """The flat ``problem`` only proposes. The ``matrix`` scores, about the problem's centre."""

    matrix: RoughMatrix = field(kw_only=True)

    def score(self, labels: np.ndarray) -> Score:
        """Score the rows' labels followed by the columns'."""
        problem, parts = self.problem, self.problem.parts(labels)
        fit = self.matrix.fit(parts)
        log_evidence = fit.log_evidence - problem.moments.n_values * np.log(problem.scale)
        estimates = BlockEstimates(
            fit.levels, fit.texture[0], fit.texture[1], texture=fit.texture, line_shifts=fit.shifts
        )
        log_prior = self.matrix.log_prior(parts)
        return Score(float(log_evidence), log_prior, fit.levels.size, estimates, fit.converged)

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Polish the best of the path, and divisions of the singular vectors' scores."""
        rough = [candidates.best.labels]
        for count, scores in product(_START_COUNTS, (self.components, self._interactions)):
            pairs = zip(scores, self.matrix.priors, strict=True)
            parts = [divide(Points.unweighted(x), min(count, p.max_clusters)) for x, p in pairs]
            rough.append(np.concatenate(parts))
        starts = []
        for labels in rough:
            work.report("Starting from singular vectors")
            near = self.around(candidates.visit(labels, "singular vectors"))
            starts.append(candidates.visit(near.polished(near.parts), "singular vectors"))
        starts = sorted(dict.fromkeys(starts), key=lambda each: -each.log_posterior)
        n_climbs = int(np.clip(_SEARCH_WORK / self.matrix.values.size, 1, _MOST_CLIMBS))
        return starts[:n_climbs], _RIVALS_PER_CLIMB * n_climbs

    def around(self, candidate: Candidate) -> Any:
        """Return the neighbourhood of a candidate."""
        matrix, parts = self.matrix, self.problem.parts(candidate.labels)
        texture, shifts = candidate.score.estimates.texture, candidate.score.estimates.line_shifts
        filled = matrix.filled(parts, texture, shifts)
        return RoughMoves(matrix, filled, parts, texture, self._interactions)

    @cached_property
    def _interactions(self) -> tuple[np.ndarray, np.ndarray]:
        """The components of what shifts cannot explain."""
        values = without_margins(self.problem.values)
        return Products(replace(self.problem, values=values)).components
