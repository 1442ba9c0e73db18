"""Propose monotone partitions, score them, and improve the best."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...core.candidates import Candidate, Candidates, Score
from ...core.search import Neighbourhood
from ...core.solver import PathPoint, Residuals
from ...core.variances import Estimates
from ...core.work import Work
from ..chain.segmentation import best_changes
from ..graph.path import follow_path
from ..graph.solver import Partitions
from .evidence import score
from .moves import neighbours
from .problem import OrderedProblem

# The penalties for a piece, in noise variances, from about AIC's to well beyond BIC's.
_PENALTIES = np.geomspace(3, 60, 10)
# Smaller than for a free series, because the order has removed most of the noise from the jumps.
_RELATIVE_SPIKE_VARIANCES = np.geomspace(1e-4, 1, 12)
# Work is counted in passes over one node, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 10_000_000
_WORK_PER_PIECE = 1_000
_WORK_FOR_MANY_STARTS = 21_000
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
        """Start from the best so far and, if that is cheap, from each reduced fit."""
        reduced = [candidates.visit(each, "least squares") for each in reduced_fits(self.problem)]
        cost = self.problem.graph.n_nodes + _WORK_PER_PIECE * candidates.best.score.size
        budget = int(np.clip(_SEARCH_WORK / cost, _LEAST_BUDGET, _MOST_BUDGET))
        return [candidates.best, *(reduced if cost < _WORK_FOR_MANY_STARTS else [])], budget

    def around(self, candidate: Candidate) -> Neighbourhood:
        """Return the neighbourhood of a candidate."""
        return neighbours(self.problem, candidate)

    def residuals(self, labels: np.ndarray, estimates: Estimates) -> Residuals:
        """Return the residuals of the rows."""
        data = self.problem.data
        squares = data.squares(estimates.levels[labels], estimates.noise_variances[0])
        return Residuals(*squares, labels[data.positions])


def reduced_fits(problem: OrderedProblem) -> Iterator[np.ndarray]:
    """Yield the monotone least-squares partition at each of several penalties for a piece.

    Such a partition cuts only where plain isotonic regression does, and any choice among those
    cuts leaves the means in order.
    """
    nodes = problem.data.nodes
    levels = nodes.isotonic_levels()
    labels = np.concatenate([[0], np.cumsum(np.diff(levels) > 0)])
    pools = nodes.pooled(labels)
    noise = problem.rough_variances(pools)[0]
    for penalty in _PENALTIES:
        yield best_partition(pools.counts, pools.means / np.sqrt(noise), penalty)[labels]


def best_partition(counts: np.ndarray, means: np.ndarray, penalty: float) -> np.ndarray:
    """Minimise the sum of squares plus ``penalty`` for each piece."""
    firsts = best_changes(counts, (counts * means)[:, None], penalty / 2, 0.0)
    return np.searchsorted(firsts, np.arange(len(counts)), side="right") - 1
