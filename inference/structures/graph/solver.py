"""Propose partitions, score them exactly, and improve the best."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from ....models.graphs.graph import Graph
from ....models.graphs.ladder import Rung, climb_ladder
from ...core.candidates import Candidate, Candidates, Score, as_runs, most_probable
from ...core.search import Neighbourhood
from ...core.solver import PathPoint, Residuals, Structures
from ...core.variances import Estimates
from ...core.work import Work
from ..chain.forecast import SeriesNeighbours
from .adjusted import AdjustedValues
from .design import Design
from .evidence import CovariancePrior, correlated_squares, score
from .gains import Forecast
from .moves import Neighbours, is_large, is_wide_graph
from .node_values import NodeValues
from .path import follow_path
from .problem import GraphProblem

# At most 1,024 partitions, which cost about as much as a search.
ENUMERATE_UP_TO_EDGES = 10
# EM's early partitions of a large graph are mostly noise, and each costs sparse factorisations.
_PATH_MAX_PIECES = 3_000
# Work is counted in passes over one node, never in seconds, so that a fit is reproducible.
_SEARCH_WORK = 10_000_000
_WORK_PER_PIECE = 200
_WORK_FOR_ONE_START = 200_000
_LEAST_POOL = 2_000
# The probabilities of a series' changes come from sums, so its rivals only fill a table.
_LEAST_BUDGET, _MOST_BUDGET, _BUDGET_OF_A_SERIES = 16, 240, 72


@dataclass(frozen=True, eq=False)
class Partitions(Structures):
    """The partitions of a graph into connected pieces. A search also tries those ``known``."""

    problem: GraphProblem
    known: tuple[np.ndarray, ...] = ()

    @property
    def nothing(self) -> np.ndarray:
        """One piece for each component."""
        return self.problem.graph.components

    def score(self, labels: np.ndarray) -> Score:
        """Score a partition exactly."""
        return score(self.problem, labels)

    def path(self, work: Work) -> Iterable[PathPoint]:
        """Follow the paper's EM. On a large graph it would take most of the time, to no gain."""
        problem, graph = self._at_rest, self.problem.graph
        if graph.n_edges == 0 or self._is_large:
            return []
        # With a design each EM step is a factorisation, and the search makes up for a coarser path.
        n_points = 6 if self.refine and isinstance(problem.data, Design) else 12
        most_pieces = min(self.problem.data.max_pieces, graph.n_components + _PATH_MAX_PIECES)
        points = follow_path(problem, self._rough_values, self.spike_variances, work, n_points)
        return (point for point in points if point.labels.max() < most_pieces)

    def allows(self, labels: np.ndarray) -> bool:
        """Tell whether a partition has few enough pieces to be scored."""
        data = self.problem.data
        return not isinstance(data, AdjustedValues) or labels.max() < data.max_pieces

    def everything(self) -> Iterable[np.ndarray] | None:
        """Return all partitions of a graph with few edges."""
        return all_partitions(self.problem.graph)

    def starts(self, candidates: Candidates, work: Work) -> tuple[list[Candidate], int]:
        """Start from the path's best, from nothing, and from the best rung of the ladder."""
        data, is_chain = self.problem.data, self.problem.graph.is_chain
        is_series = self.problem.is_series
        work.report("Fusing similar neighbours")
        starts = [candidates.best, candidates.visit(self.nothing, "no structure")]
        rungs = _ladder(self.problem, self._rough_values, starts[0])
        scored = _score_rungs(rungs, candidates, spacing=1.8 if self._is_large or is_series else 1)
        if is_series:
            most = _LEAST_POOL + 5 * scored[-1].score.size
            finest = [rung for rung in rungs if rung.graph.n_nodes <= most][-1]
            self._pool[:] = as_runs(finest.regions())[1].cumsum().tolist()
        known = [candidates.visit(each, "search") for each in filter(self.allows, self.known)]
        if self._is_large:
            return [most_probable(scored[1:]) if is_chain else scored[-1], *known], _LEAST_BUDGET
        per_piece = _WORK_PER_PIECE // (40 if is_chain else 1) + data.work_per_piece
        cost = data.work_per_score + per_piece * candidates.best.score.size
        if cost > _WORK_FOR_ONE_START:
            starts = [candidates.best]
        elif is_wide_graph(self.problem):
            starts = [scored[-1], candidates.best]  # To work up from nothing takes many ladders.
        else:
            starts.append(most_probable(scored))
        most = _BUDGET_OF_A_SERIES if is_chain and not data.work_per_piece else _MOST_BUDGET
        return starts + known, int(np.clip(_SEARCH_WORK / cost, _LEAST_BUDGET, most))

    def around(self, candidate: Candidate) -> Neighbourhood:
        """Return the neighbourhood of a candidate."""
        problem, estimates = self.problem, candidate.score.estimates
        if problem.is_series and isinstance(data := problem.data, NodeValues):
            penalties = problem.cut_penalties(candidate.score.size - 1)
            pool = np.array(self._pool, int)
            return SeriesNeighbours(data.series, candidate.bounds, estimates, penalties, pool)
        return Neighbours(Forecast(problem, candidate.labels, estimates))

    def reweighted(self, weights: np.ndarray) -> Self:
        """Weigh the nodes' values, or the rows of a design."""
        return replace(self, problem=self.problem.reweighted(weights))

    def residuals(self, labels: np.ndarray, estimates: Estimates) -> Residuals:
        """Return the residuals of a scored partition."""
        data = self.problem.data
        coefficients = data.restore(estimates.levels[labels])[0]
        squares, counts = data.squares(
            coefficients, data.offset(coefficients), estimates.noise_variances
        )
        if isinstance(self.problem.noise, CovariancePrior):
            squares = correlated_squares(self.problem, labels, estimates)
        return Residuals(squares, counts, data.pieces_observed(labels))

    @cached_property
    def _is_large(self) -> bool:
        return self.refine and self.spike_variances is None and is_large(self.problem)

    @cached_property
    def _at_rest(self) -> GraphProblem:
        """The problem less any background, as that is without regions."""
        if not isinstance(data := self.problem.data, AdjustedValues):
            return self.problem
        levels = self.score(self.nothing).estimates.levels[self.nothing]
        return replace(self.problem, data=data.given(levels))

    @cached_property
    def _rough_values(self) -> np.ndarray:
        return self._at_rest.data.rough_values()

    @cached_property
    def _pool(self) -> list[int]:
        """The places where a series may change, which `starts` finds."""
        return []


def all_partitions(graph: Graph) -> list[np.ndarray] | None:
    """Return each partition into connected pieces once, unless they are too many."""
    if graph.n_edges > ENUMERATE_UP_TO_EDGES:
        return None
    choices = np.array(list(product([True, False], repeat=graph.n_edges)), bool)
    pairs = ((choice, graph.pieces_joined_by(choice)) for choice in choices)
    return [z for choice, z in pairs if np.array_equal(graph.differences(z) == 0, choice)]


def _ladder(problem: GraphProblem, values: np.ndarray, best: Candidate) -> list[Rung]:
    """Return the rungs that can be scored, coarsest first."""
    prior, data = problem.partition_prior, problem.data
    scaled = values / np.sqrt(best.score.estimates.noise_variances)
    rungs = climb_ladder(prior, scaled, data.node_weights, prior.graph.components)
    return [rung for rung in rungs if rung.graph.n_nodes <= data.max_pieces][::-1]


def _score_rungs(rungs: list[Rung], candidates: Candidates, spacing: float = 1) -> list[Candidate]:
    """Score ever finer rungs, until the score has clearly turned down."""
    scored = [best := candidates.visit(rungs[0].regions(), "fusion")]
    for rung in rungs[1:]:
        if scored[-1].score.size > 3 * best.score.size + 100:
            break
        if rung.graph.n_nodes >= spacing * scored[-1].score.size:
            scored.append(candidates.visit(rung.regions(), "fusion"))
            best = most_probable([best, scored[-1]])
    return scored
