"""Choose gamma, by the evidence of the checkerboards on the path or by hold-out validation."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from ..core.work import Work
from .boards import Checkerboards
from .path import PathPoint, as_point, first_guess, trace_path
from .problem import FusionProblem
from .solvers import Settings, Solution, solve
from .validation import HELD_OUT, Curve

# Each takes a solve of the whole matrix, and the first is seldom refuted.
_MOST_CERTIFIED = 6


@dataclass(frozen=True, eq=False)
class Choice:
    """The certified solution at the chosen gamma, and the path that holds it."""

    gamma: float
    solution: Solution
    path: list[PathPoint]
    validation: Curve | None = None


def take_gamma(problem: FusionProblem, gamma: float, settings: Settings, work: Work) -> Choice:
    """Solve on the whole matrix at this gamma."""
    work.report(f"Solving at gamma = {gamma:.4g}")
    solution, _ = solve(problem, gamma, settings, first_guess(problem))
    return Choice(gamma, solution, [as_point(problem, gamma, solution)])


def choose_by_evidence(
    problem: FusionProblem, boards: Checkerboards, settings: Settings, work: Work
) -> Choice:
    """Certify the most probable checkerboard on the path. One that fails leaves the path."""
    proposals = trace_path(problem, settings, boards.merit, work)
    last, certified = boards.of(proposals[-1].labels), []
    for attempt in count(1):
        leader = boards.of(max(proposals, key=boards.merit).labels)
        gammas = [point.gamma for point in proposals if boards.of(point.labels) is leader]
        if gammas[0] == 0 and not problem.is_complete:
            gammas = gammas[1:] or gammas  # At 0 the missing entries could be anything.
        certified.append(take_gamma(problem, _inside(gammas, leader is last), settings, work))
        if boards.of(certified[-1].solution.labels) is not leader:
            proposals = [point for point in proposals if boards.of(point.labels) is not leader]
        best = max(certified, key=lambda choice: boards.merit(choice.path[0]))
        equals = [point for point in proposals if boards.merit(point) <= boards.merit(best.path[0])]
        if len(equals) == len(proposals) or attempt == _MOST_CERTIFIED:
            break
    return replace(best, path=_in_order(equals + [choice.path[0] for choice in certified]))


def choose_by_validation(
    problem: FusionProblem, curve: Curve, boards: Checkerboards, settings: Settings, work: Work
) -> Choice:
    """Take the middle of the gammas that predict best, and score the path for its probabilities.

    The curve is flat once the noise is smoothed away, so its least point is a matter of chance.
    """
    gamma = _inside(curve.gammas[curve.is_near_best].tolist(), curve.is_near_best[-1])
    # The whole matrix has more terms in its loss, so the same smoothing takes more penalty.
    gamma /= 1 - HELD_OUT
    choice = take_gamma(problem, gamma, settings, work)
    path = trace_path(problem, settings, boards.merit, work)
    return replace(choice, path=_in_order(path + choice.path), validation=curve)


def _inside(gammas: list[float], is_endless: bool) -> float:
    """Return a gamma well inside a range. Far from a fusion, a solution is quick to certify."""
    return float(2 * gammas[-1] if is_endless else np.sqrt(gammas[0]) * np.sqrt(gammas[-1]))


def _in_order(points: list[PathPoint]) -> list[PathPoint]:
    """Sort by gamma. Of two points at one gamma, keep the later."""
    by_gamma = {point.gamma: point for point in points}
    return [by_gamma[gamma] for gamma in sorted(by_gamma)]
