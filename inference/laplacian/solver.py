"""Propose partitions, score them exactly, and improve the best."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from ...models.graphs.graph import Graph
from ..candidates import Candidate, Candidates
from ..search import search
from ..work import Work
from .evidence import score
from .ladder import climb_ladder
from .moves import Partitions
from .path import PathPoint, follow_path
from .problem import Problem

ENUMERATE_UP_TO_EDGES = 10
# EM's early partitions of a large graph are mostly noise, and each costs sparse factorisations.
_PATH_MAX_PIECES = 3_000
# Work is counted in passes over one node, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 10_000_000
_WORK_PER_PIECE = 200
_LEAST_BUDGET, _MOST_BUDGET = 16, 480


class Solution(NamedTuple):
    """All that was scored, the EM path's share of it, and how far the search can be trusted."""

    candidates: Candidates
    no_structure: Candidate
    path: list[tuple[PathPoint, Candidate]]
    is_exhaustive: bool
    converged: bool


def solve(
    problem: Problem, work: Work, refine: bool = True, spike_variances: np.ndarray | None = None
) -> Solution:
    """Run the EM path and, with ``refine``, enumerate or search."""
    graph, candidates = problem.graph, Candidates(partial(score, problem))
    no_structure = candidates.visit(graph.components, "no structure")
    if graph.n_edges == 0:
        return Solution(candidates, no_structure, [], True, True)

    rough_values = problem.data.rough_values()
    most_pieces = min(problem.data.max_pieces, graph.n_components + _PATH_MAX_PIECES)
    points = [
        point
        for point in follow_path(problem, rough_values, spike_variances, work)
        if point.labels.max() < most_pieces
    ]
    work.report("Scoring the path")
    on_path = candidates.visit_all([point.labels for point in points], "path", work)
    path = list(zip(points, on_path, strict=True))
    if not refine:
        converged = all(point.converged for point, each in path if each is candidates.best)
        return Solution(candidates, no_structure, path, False, converged)
    if graph.n_edges <= ENUMERATE_UP_TO_EDGES:
        candidates.visit_all(all_partitions(graph), "enumeration", work)
        return Solution(candidates, no_structure, path, True, True)

    starts = [candidates.best, _best_rung(problem, rough_values, candidates, work), no_structure]
    per_piece = _WORK_PER_PIECE // (40 if graph.is_chain else 1)
    cost = problem.data.work_per_score + per_piece * candidates.best.score.size
    budget = int(np.clip(_SEARCH_WORK / cost, _LEAST_BUDGET, _MOST_BUDGET))
    if budget < _MOST_BUDGET:
        starts = [candidates.best]
    converged = search(candidates, Partitions(problem), starts, budget, work)
    return Solution(candidates, no_structure, path, False, converged)


def all_partitions(graph: Graph) -> Iterator[np.ndarray]:
    """Yield each partition into connected pieces once."""
    for choice in product([True, False], repeat=graph.n_edges):
        labels = graph.pieces_joined_by(np.array(choice))
        if np.array_equal(graph.differences(labels) == 0, choice):
            yield labels


def _best_rung(
    problem: Problem, values: np.ndarray, candidates: Candidates, work: Work
) -> Candidate:
    """Score the ladder from its coarse end, until the score has clearly turned down."""
    work.report("Fusing similar neighbours")
    graph, data = problem.graph, problem.data
    noise = np.sqrt(candidates.best.score.estimates.noise_variances)
    ladder = climb_ladder(
        problem.partition_prior, values / noise, data.node_weights, graph.components
    )
    rungs = [
        regions.astype(np.int32) for regions, fused, _ in ladder if fused.n_nodes <= data.max_pieces
    ]
    best = candidates.visit(graph.components, "no structure")
    for regions in reversed(rungs):
        rung = candidates.visit(regions.astype(np.int64), "fusion")
        if rung.log_posterior > best.log_posterior:
            best = rung
        elif rung.score.size > 3 * best.score.size + 100 + graph.n_nodes // 500:
            break
    return best
