"""Propose monotone partitions, score them, and improve the best."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.candidates import Candidate, Candidates, Score
from ...core.search import Neighbourhood
from ...core.solver import PathPoint, Residuals
from ...core.variances import Estimates
from ...core.work import Work
from ..chain.forecast import SeriesNeighbours
from ..graph.path import follow_path
from ..graph.solver import Partitions
from .evidence import score
from .problem import OrderedProblem

# Smaller than for a free series, because the order has removed most of the noise from the jumps.
_RELATIVE_SPIKE_VARIANCES = np.geomspace(1e-4, 1, 12)
# Work is counted in passes over one node, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 10_000_000
_WORK_PER_PIECE = 1_000
# A seeded run weighs what the rivals leave out, so more of them would move no probability.
_LEAST_BUDGET, _MOST_BUDGET = 16, 160


@dataclass(frozen=True, eq=False)
class Staircases(Partitions):
    """The partitions of a chain whose levels rise."""

    problem: OrderedProblem

    def score(self, labels: np.ndarray) -> Score:
        """Score a partition, with the ordered levels integrated out."""
        return score(self.problem, labels)

    def path(self, work: Work) -> Iterable[PathPoint]:
        """Follow the graph models' EM, whose M-step here keeps the order."""
        problem, spikes = self.problem, self.spike_variances
        if spikes is None:
            unit = min(1 / problem.data.precision, problem.slab.ceiling / 10)
            spikes = unit * _RELATIVE_SPIKE_VARIANCES
        return follow_path(problem, problem.data.rough_values(), spikes, work)

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Start from the path's best."""
        cost = self.problem.graph.n_nodes + _WORK_PER_PIECE * candidates.best.score.size
        return [candidates.best], int(np.clip(_SEARCH_WORK / cost, _LEAST_BUDGET, _MOST_BUDGET))

    def around(self, candidate: Candidate) -> Neighbourhood:
        """Return the moves of a free series, forecast on values in which no fall can tempt them."""
        data, estimates = self.problem.adjusted(candidate.labels)[0].data, candidate.score.estimates
        series = data.rising_series
        estimates = estimates._replace(levels=estimates.levels[:, None])
        penalties = self.problem.cut_penalties(candidate.score.size - 1)
        rises = np.flatnonzero(np.diff(series.values[:, 0])) + 1
        return SeriesNeighbours(series, candidate.bounds, estimates, penalties, rises)

    def residuals(self, labels: np.ndarray, estimates: Estimates) -> Residuals:
        """Return the residuals of the rows."""
        data = self.problem.adjusted(labels)[0].data
        squares = data.squares(estimates.levels[labels], estimates.noise_variances[0])
        return Residuals(*squares, labels[data.positions])
