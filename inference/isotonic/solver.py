"""Propose monotone partitions, score them, and improve the best."""

from functools import partial

import numpy as np

from ..candidates import Candidates
from ..laplacian.path import follow_path
from ..laplacian.solver import ENUMERATE_UP_TO_EDGES, all_partitions
from ..search import search
from ..solution import Solution
from ..work import Work
from .evidence import score
from .moves import Staircases
from .problem import OrderedProblem
from .reduction import reduced_fits

# Smaller than for a free series, because the order has removed most of the noise from the jumps.
_RELATIVE_SPIKE_VARIANCES = np.geomspace(1e-4, 1, 12)
# Work is counted in passes over one node, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 10_000_000
_WORK_PER_PIECE = 1_000
_LEAST_BUDGET, _MOST_BUDGET = 16, 480


def solve(
    problem: OrderedProblem, work: Work, refine: bool, spike_variances: np.ndarray | None
) -> Solution:
    """Run the EM path and, with ``refine``, enumerate or search."""
    graph, candidates = problem.graph, Candidates(partial(score, problem))
    no_structure = candidates.visit(graph.components, "no structure")
    if spike_variances is None:
        largest = problem.slab.ceiling / 10
        spike_variances = min(1 / problem.data.precision, largest) * _RELATIVE_SPIKE_VARIANCES
    points = list(follow_path(problem, problem.data.rough_values(), spike_variances, work))
    on_path = candidates.visit_all([point.labels for point in points], "path", work)
    path = list(zip(points, on_path, strict=True))
    is_exhaustive = refine and graph.n_edges <= ENUMERATE_UP_TO_EDGES
    if is_exhaustive:
        candidates.visit_all(all_partitions(graph), "enumeration", work)
        converged = True
    elif refine:
        converged = _refine(problem, candidates, work)
    else:
        converged = all(point.converged for point, each in path if each is candidates.best)
    converged = converged and candidates.best.score.estimates.converged
    return Solution(candidates, no_structure, path, is_exhaustive, converged)


def _refine(problem: OrderedProblem, candidates: Candidates, work: Work) -> bool:
    reduced = [candidates.visit(labels, "least squares") for labels in reduced_fits(problem)]
    cost = problem.graph.n_nodes + _WORK_PER_PIECE * candidates.best.score.size
    budget = int(np.clip(_SEARCH_WORK / cost, _LEAST_BUDGET, _MOST_BUDGET))
    starts = [candidates.best, *(reduced if budget == _MOST_BUDGET else [])]
    return search(candidates, Staircases(problem), starts, budget, work)
