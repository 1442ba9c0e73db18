"""Follow the solution as gamma grows, on a problem that shrinks as rows and columns fuse.

Fusions can come undone at a larger gamma, though rarely. The path takes them as lasting, so its
points are proposals: the chosen one is solved again on the whole matrix.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.work import Work
from .problem import Pair, Problem
from .solvers import Settings, Solution, solve

_PATH_TOLERANCE = 1e-4
_PATH_ITERATIONS = 200
# Missing entries keep the gap open long after the fusions have settled.
_PATH_ITERATIONS_WITH_GAPS = 48
_STEP, _STEP_WHILE_FUSING, _FINEST_STEP = 1.6, 1.3, 1.005


@dataclass(frozen=True, eq=False)
class PathPoint:
    """The solution at one gamma: labels for the original items, and the blocks' means."""

    gamma: float
    labels: Pair
    means: np.ndarray
    iterations: int
    converged: bool

    @property
    def fitted(self) -> np.ndarray:
        """The whole matrix."""
        return self.means[np.ix_(*self.labels)]


class _Foothold(NamedTuple):
    """A point, with the problem contracted to its clusters and that problem's duals."""

    point: PathPoint
    problem: Problem
    duals: Pair


def trace_path(
    problem: Problem, settings: Settings, merit: Callable[[PathPoint], float], work: Work
) -> list[PathPoint]:
    """Return solutions from gamma = 0 until every edge is fused.

    Fusions come in bursts, so a coarse path is refined on both sides of its best point.
    """
    limit = _PATH_ITERATIONS if problem.is_complete else _PATH_ITERATIONS_WITH_GAPS
    settings = settings._replace(
        tolerance=max(settings.tolerance, _PATH_TOLERANCE),
        max_iterations=min(settings.max_iterations, limit),
    )
    points: list[PathPoint] = []
    merits: list[float] = []
    footholds: dict[PathPoint, _Foothold] = {}

    def add(foothold: _Foothold, place: int) -> None:
        points.insert(place, foothold.point)
        merits.insert(place, merit(foothold.point))
        footholds[foothold.point] = foothold
        # Duals are large. Keep those from which a refinement may yet start.
        needed = {points[end - 1] for end in _around_best(merits)} | {points[-1]}
        for point in footholds.keys() - needed:
            del footholds[point]

    for foothold in _coarse_path(problem, settings):
        work.report("Following the path: {} × {} blocks".format(*foothold.point.means.shape))
        add(foothold, len(points))
    while (place := _gap_beside_best(points, merits)) is not None:
        work.report(f"Refining the path: {len(points)} points")
        before, after = points[place - 1 : place + 1]
        gamma = np.sqrt(before.gamma) * np.sqrt(after.gamma)
        add(_advance(footholds[before], gamma, settings), place)
    return points


def as_point(
    problem: Problem, gamma: float, solution: Solution, clusters: Pair | None = None
) -> PathPoint:
    """Restate a solution on the original items. ``clusters`` says how they were contracted."""
    rows, columns = solution.labels
    labels = (rows, columns) if clusters is None else (rows[clusters[0]], columns[clusters[1]])
    means = problem.block_means(solution.values, solution.labels)
    return PathPoint(float(gamma), labels, means, solution.iterations, solution.converged)


def _coarse_path(problem: Problem, settings: Settings) -> Iterator[_Foothold]:
    values = first_guess(problem)
    foothold = _contract(problem, 0.0, *solve(problem, 0.0, settings, values))
    gamma = _before_any_fusion(problem, values)
    yield foothold
    while any(side.graph.n_edges for side in foothold.problem.sides):
        shape = foothold.point.means.shape
        foothold = _advance(foothold, gamma, settings)
        yield foothold
        gamma *= _STEP if foothold.point.means.shape == shape else _STEP_WHILE_FUSING


def _advance(start: _Foothold, gamma: float, settings: Settings) -> _Foothold:
    """Solve at a larger gamma, from duals that have grown in proportion."""
    point, problem, (rows, columns) = start
    growth = gamma / point.gamma if point.gamma else 0.0
    values, duals = point.means * problem.root_sizes, (growth * rows, growth * columns)
    return _contract(problem, gamma, *solve(problem, gamma, settings, values, duals), point.labels)


def _contract(
    problem: Problem, gamma: float, solution: Solution, duals: Pair, clusters: Pair | None = None
) -> _Foothold:
    point = as_point(problem, gamma, solution, clusters)
    if point.means.shape == problem.data.shape:
        return _Foothold(point, problem, duals)
    smaller = problem.contracted(solution.labels)
    return _Foothold(point, smaller, problem.contracted_duals(duals, solution.labels, smaller))


def _around_best(merits: list[float]) -> tuple[int, int]:
    """Return the places just before and just after the best points."""
    best = np.flatnonzero(np.array(merits) == max(merits))
    return int(best[0]), int(best[-1]) + 1


def _gap_beside_best(points: list[PathPoint], merits: list[float]) -> int | None:
    """Return where to add a point: next to the best, where more than one fusion was skipped."""
    for place in _around_best(merits):
        if 1 < place < len(points):
            before, after = points[place - 1], points[place]
            n_fusions = sum(before.means.shape) - sum(after.means.shape)
            if n_fusions > 1 and after.gamma > _FINEST_STEP * before.gamma:
                return place
    return None


def first_guess(problem: Problem) -> np.ndarray:
    """Fill each missing entry with the mean of its neighbours in its row and in its column."""
    if problem.is_complete:
        return problem.data
    rows, columns = (side.graph.adjacency for side in problem.sides)
    totals, counts = (rows @ each + each @ columns for each in (problem.data, problem.known))
    return problem.filled(totals / np.maximum(counts, 1))


def _before_any_fusion(problem: Problem, values: np.ndarray) -> float:
    """Return half the gamma at which two items would meet if all their edges pulled that way."""
    times = []
    for side, norms in zip(problem.sides, problem.norms(values), strict=True):
        speeds = side.graph.node_totals(side.weights)[side.graph.edges].sum(axis=1)
        times.append((norms / speeds)[norms > 0])
    soonest = np.concatenate(times)
    return float(soonest.min() / 2) if len(soonest) else 1.0
