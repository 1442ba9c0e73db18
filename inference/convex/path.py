"""Follow the solution as gamma grows, on a problem that shrinks as rows and columns fuse.

Fusions can come undone at a larger gamma, though rarely. The path takes them as lasting, so its
points are proposals: the chosen one is solved again on the whole matrix.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..core.work import Work
from .problem import FusionProblem, Pair, Side
from .solvers import Settings, Solution, solve

_PATH_TOLERANCE = 1e-4
_PATH_ITERATIONS = 200
# Missing entries keep the gap open long after the fusions have settled.
_PATH_ITERATIONS_WITH_GAPS = 48
_STEP, _STEP_WHILE_FUSING, _FINEST_STEP = 1.6, 1.3, 1.005
# A rehearsal joins this share of the items to their nearest. The rest may be clusters of one.
_JOINED_IN_REHEARSAL = 0.9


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
    problem: FusionProblem
    duals: Pair


def trace_path(
    problem: FusionProblem, settings: Settings, merit: Callable[[PathPoint], float], work: Work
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

    @cache
    def is_worth_refining(before: PathPoint, after: PathPoint) -> bool:
        n_fusions = sum(before.means.shape) - sum(after.means.shape)
        if n_fusions <= 1 or after.gamma <= _FINEST_STEP * before.gamma:
            return False
        start = footholds[before]
        return not (start.problem.is_large and _is_one_burst(start, after, settings))

    while True:
        gaps = (place for place in _around_best(merits) if 1 < place < len(points))
        place = next((at for at in gaps if is_worth_refining(*points[at - 1 : at + 1])), None)
        if place is None:
            return points
        work.report(f"Refining the path: {len(points)} points")
        before, after = points[place - 1 : place + 1]
        gamma = np.sqrt(before.gamma) * np.sqrt(after.gamma)
        add(_advance(footholds[before], gamma, settings), place)


def as_point(
    problem: FusionProblem, gamma: float, solution: Solution, clusters: Pair | None = None
) -> PathPoint:
    """Restate a solution on the original items. ``clusters`` says how they were contracted."""
    rows, columns = solution.labels
    labels = (rows, columns) if clusters is None else (rows[clusters[0]], columns[clusters[1]])
    means = problem.block_means(solution.values, solution.labels)
    return PathPoint(float(gamma), labels, means, solution.iterations, solution.converged)


def _coarse_path(problem: FusionProblem, settings: Settings) -> Iterator[_Foothold]:
    values = first_guess(problem)
    foothold = _contract(problem, 0.0, *solve(problem, 0.0, settings, values))
    yield foothold
    times = _meeting_times(problem, values)
    gamma = min((each.min() / 2 for each in times), default=1.0)
    if times and foothold.problem.is_large:
        # Try to leap over the many points at which nothing fuses.
        far = gamma * _STEP ** int(np.log(min(map(np.median, times)) / gamma) / np.log(_STEP))
        landing = _advance(foothold, far, settings)
        if landing.problem is foothold.problem:
            foothold, gamma = landing, far * _STEP
            yield foothold
    while any(side.graph.n_edges for side in foothold.problem.sides):
        shape = foothold.point.means.shape
        foothold = _advance(foothold, gamma, settings)
        yield foothold
        gamma *= _STEP if foothold.point.means.shape == shape else _STEP_WHILE_FUSING


def _advance(start: _Foothold, gamma: float, settings: Settings) -> _Foothold:
    """Solve at a larger gamma, from duals that have grown in proportion."""
    point, problem, (rows, columns) = start
    growth = float(gamma / point.gamma) if point.gamma else 0.0
    values, duals = point.means * problem.root_sizes, (growth * rows, growth * columns)
    return _contract(problem, gamma, *solve(problem, gamma, settings, values, duals), point.labels)


def _contract(
    problem: FusionProblem,
    gamma: float,
    solution: Solution,
    duals: Pair,
    clusters: Pair | None = None,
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


def _is_one_burst(start: _Foothold, after: PathPoint, settings: Settings) -> bool:
    """Tell whether only scattered fusions can lie between two points, by a cheap rehearsal.

    It joins items to their nearest, which leaves alone any solution that has them together. If
    that problem reaches the later clusters at the earlier gamma, no such solution lies between.
    """
    point, problem, _ = start
    norms = problem.norms(point.means * problem.root_sizes)
    rows, columns = map(_joined_to_nearest, problem.sides, norms)
    smaller, clusters = problem.contracted((rows, columns)), point.labels
    solution, _ = solve(smaller, point.gamma, settings)
    reached = as_point(smaller, point.gamma, solution, (rows[clusters[0]], columns[clusters[1]]))
    return all(map(np.array_equal, reached.labels, after.labels))


def _joined_to_nearest(side: Side, norms: np.ndarray) -> np.ndarray:
    nearest = np.full(len(side.sizes), norms.max(initial=0))
    np.minimum.at(nearest, side.graph.edges.ravel(), norms.repeat(2))
    is_shortest = norms <= nearest[side.graph.edges].max(axis=1)
    is_short = norms < np.quantile(nearest, _JOINED_IN_REHEARSAL)
    return side.graph.pieces_joined_by(is_shortest & is_short)


def first_guess(problem: FusionProblem) -> np.ndarray:
    """Fill each missing entry with the mean of its neighbours in its row and in its column."""
    if problem.is_complete:
        return problem.data
    rows, columns = (side.graph.adjacency for side in problem.sides)
    totals, counts = (rows @ each + each @ columns for each in (problem.data, problem.known))
    return problem.filled(totals / np.maximum(counts, 1))


def _meeting_times(problem: FusionProblem, values: np.ndarray) -> list[np.ndarray]:
    """Return for each side the gammas at which items would meet if all edges pulled that way."""
    times = []
    for side, norms in zip(problem.sides, problem.norms(values), strict=True):
        speeds = side.graph.node_totals(side.weights)[side.graph.edges].sum(axis=1)
        times.append((norms / speeds)[norms > 0])
    return [each for each in times if len(each)]
