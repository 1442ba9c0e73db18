"""Search among rough blocks, from the proposals of the paper's path."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ....core.candidates import Candidate, Candidates, Score
from ....core.solver import Solution
from ....core.work import Work
from ...clusters.moves import divide
from ...clusters.points import Points
from ..checkerboard_evidence import BlockEstimates
from ..landscape import Landscape
from ..solver import Products
from .chain import RoughChain
from .matrix import Parts, RoughMatrix
from .moves import RoughMoves
from .shifts import without_margins

_START_COUNTS = (2, 3, 5, 8, 12, 20)
# A first look goes on for so many numbers of clusters beyond its best.
_PATIENCE = 2
# Work is counted in values read, never in seconds, so that a fit is reproducible.
_SEARCH_WORK, _MOST_CLIMBS = 200_000, 4
_RIVALS_PER_CLIMB = 32


@dataclass(frozen=True, eq=False)
class RoughProducts(Products):
    """The flat ``problem`` only proposes. The ``matrix`` scores, about the problem's centre.

    ``log_unit`` puts its evidences on the scale of flat blocks'. A chain's weights also have
    ``log_offset``: any refund, less the log prior of these blocks' normal noise.
    """

    matrix: RoughMatrix = field(kw_only=True)
    log_unit: float = field(kw_only=True)
    log_offset: float = field(kw_only=True)

    def score(self, labels: np.ndarray) -> Score:
        """Score the rows' labels followed by the columns'."""
        parts = self.problem.parts(labels)
        fit = self.matrix.fit(parts)
        log_evidence = fit.log_evidence + self.log_unit
        estimates = BlockEstimates(
            fit.levels, fit.texture[0], fit.texture[1], texture=fit.texture, line_shifts=fit.shifts
        )
        log_prior = self.matrix.log_prior(parts)
        return Score(float(log_evidence), log_prior, fit.levels.size, estimates, fit.converged)

    def first_look(self) -> Candidates:
        """Divide both sides ever more finely, for as long as that gains."""
        candidates, n_worse = Candidates(self.score), 0
        candidates.visit(self.nothing, "no structure")
        for count in _START_COUNTS:
            last = candidates.best
            self.settled(candidates, self._divided(self.interactions, count))
            n_worse = n_worse + 1 if candidates.best is last else 0
            if n_worse == _PATIENCE:
                break
        return candidates

    def settled(self, candidates: Candidates, labels: np.ndarray) -> Candidate:
        """Score a labelling before and after its single lines have moved."""
        near = self.around(candidates.visit(labels, "singular vectors"))
        return candidates.visit(near.polished(near.parts), "singular vectors")

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Polish the best of the path, and divisions of the singular vectors' scores."""
        work.report("Starting from singular vectors")
        ladder = product(_START_COUNTS, (self.landscape.components, self.interactions))
        rough = [candidates.best.labels, *(self._divided(x, count) for count, x in ladder)]
        starts = [self.settled(candidates, labels) for labels in rough]
        starts = sorted(dict.fromkeys(starts), key=lambda each: -each.log_posterior)
        n_climbs = int(np.clip(_SEARCH_WORK / self.matrix.values.size, 1, _MOST_CLIMBS))
        return starts[:n_climbs], _RIVALS_PER_CLIMB * n_climbs

    def around(self, candidate: Candidate) -> Any:
        """Return the neighbourhood of a candidate."""
        matrix, parts = self.matrix, self.problem.parts(candidate.labels)
        texture, shifts = candidate.score.estimates.texture, candidate.score.estimates.line_shifts
        filled = matrix.filled(parts, texture, shifts)
        return RoughMoves(matrix, filled, parts, texture, self.interactions)

    def chain(self, solution: Solution) -> RoughChain:
        """Return the Markov chain."""
        return RoughChain(self.matrix, self.log_unit + self.log_offset)

    def memberships(self, candidate: Candidate) -> list[np.ndarray]:
        """Return each line's log odds of each cluster, for both sides."""
        near = self.around(candidate)
        return [
            self.matrix.sweep(near.filled, near.parts, side, near.texture)[1][:, : part.max() + 1]
            for side, part in enumerate(near.parts)
        ]

    def expected(self, candidate: Candidate) -> np.ndarray:
        """Return each cell's level, shifts and offsets."""
        parts, fit = self.problem.parts(candidate.labels), candidate.score.estimates
        within = self.matrix.given_gaps(parts, fit.texture, fit.line_shifts).expected
        return within + np.add.outer(*fit.line_shifts)

    def _divided(self, scores: Parts, count: int) -> np.ndarray:
        pairs = zip(scores, self.matrix.priors, strict=True)
        return np.concatenate(
            [divide(Points.unweighted(x), min(count, prior.max_clusters)) for x, prior in pairs]
        )

    @cached_property
    def interactions(self) -> tuple[np.ndarray, np.ndarray]:
        """The components of what shifts cannot explain."""
        values = without_margins(self.problem.values)
        return Landscape(replace(self.problem, values=values)).components
