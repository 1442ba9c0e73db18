"""Minimise the objective at one gamma, and certify the answer by its duality gap."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .edge_kernels import ascend, onto_balls
from .problem import FusionProblem, Pair

_SWEEPS_BETWEEN_CHECKS = 8
_MOST_INNER_SWEEPS = 64
# A convex clustering step ends when a round moves this share of what its first round did.
_INNER_TOLERANCE = 0.1
_ROUNDING = 1e-14
_SHARES_OF_REACH = 1.0, 0.1, 0.01
# Single precision doubles the speed of a sweep. It serves for this many, on data in this range.
_SINGLE_SWEEPS, _SINGLE_RANGE = 64, (1e-9, 1e9)


class Settings(NamedTuple):
    """How to solve. ``tolerance`` bounds the duality gap, as a share of the objective."""

    solver: str = "dual_ascent"
    tolerance: float = 1e-8
    max_iterations: int = 20_000


@dataclass(frozen=True, eq=False)
class Solution:
    """``values`` are constant on the blocks of ``labels``, and within ``gap`` of optimal."""

    values: np.ndarray
    labels: Pair
    objective: float
    gap: float
    iterations: int
    converged: bool


class Ascent:
    """Block coordinate ascent on the dual, with Nesterov's momentum and adaptive restarts.

    The dual minimises the length of ``values``, which is ``target`` less the pull of the duals.
    It works in the precision of the duals.
    """

    def __init__(
        self, problem: FusionProblem, gamma: float, duals: Pair, target: np.ndarray
    ) -> None:
        self.problem, self.duals, self.target = problem, list(duals), target
        values = target - problem.pull(duals)
        self.values = self._last_values = values.astype(duals[0].dtype, copy=False)
        self.is_fused = np.zeros(len(duals[0]), bool), np.zeros(len(duals[1]), bool)
        self.sweeps = self._run = 0
        self._last_duals = [np.zeros(each.shape, each.dtype) for each in duals]
        self._radii = [gamma * side.weights for side in problem.sides]

    def sweep(self, axes: tuple[int, ...] = (0, 1)) -> None:
        """Visit each edge of these sides once. Call `restart` before changing the sides."""
        momentum = self._run / (self._run + 3)
        values = self.values + momentum * (self.values - self._last_values)
        for axis in axes:
            side, duals, spare = self.problem.sides[axis], self.duals[axis], self._last_duals[axis]
            items = np.ascontiguousarray(values.T if axis else values)
            balls = side.graph.edges, side.scales, self._radii[axis]
            ascend(items, duals, spare, momentum, *balls, self.is_fused[axis])
            self.duals[axis], self._last_duals[axis] = spare, duals
            values = np.ascontiguousarray(items.T if axis else items)
        has_gained = np.vdot(values - self.values, values + self.values) <= 0
        self._run = self._run + 1 if has_gained else 0
        self.values, self._last_values = values, self.values
        self.sweeps += 1

    def pull(self) -> np.ndarray:
        """Return the pull of duals that are feasible in double precision, as the gap requires."""
        rows, columns = map(onto_balls, self.duals, self._radii, self.is_fused)
        return self.problem.pull((self.duals[0], self.duals[1]), (rows, columns))

    def restart(self) -> None:
        """Drop the momentum."""
        self._run = 0

    def retarget(self, target: np.ndarray) -> None:
        """Go on with other data."""
        shift, self.target = target - self.target, target
        self.values, self._last_values = self.values + shift, self._last_values + shift


def _ascend_jointly(ascent: Ascent) -> None:
    for _ in range(_SWEEPS_BETWEEN_CHECKS):
        ascent.sweep()


def _alternate(ascent: Ascent) -> None:
    """Make one round of the paper's Algorithm 1: cluster the rows, and then the columns.

    Its corrections P and Q are the pulls of the two sides' duals, so to maximise over one side's
    duals is to apply that side's proximal map to the corrected matrix.
    """
    for axis in (0, 1):
        ascent.restart()
        moves: list[float] = []
        while len(moves) < _MOST_INNER_SWEEPS:
            before = ascent.values
            ascent.sweep((axis,))
            moves.append(float(np.linalg.norm(ascent.values - before)))
            if moves[-1] <= _INNER_TOLERANCE * moves[0]:
                break


ROUNDS = {"dual_ascent": _ascend_jointly, "dykstra": _alternate}


def solve(
    problem: FusionProblem,
    gamma: float,
    settings: Settings,
    guess: np.ndarray | None = None,
    duals: Pair | None = None,
) -> tuple[Solution, Pair]:
    """Return the solution and its duals. ``duals`` must be feasible, and are overwritten.

    Missing entries start at ``guess``. After each round they are filled in again from the
    solution so far, which is the paper's majorisation-minimisation (Algorithm 2) with momentum.
    """
    least, most = _SINGLE_RANGE
    is_single = problem.is_large and problem.is_complete and least < np.ptp(problem.data) < most
    precision = np.float32 if is_single else np.float64
    if duals is None:
        rows, columns = problem.sides
        duals = (
            np.zeros((rows.graph.n_edges, len(columns.sizes)), precision),
            np.zeros((columns.graph.n_edges, len(rows.sizes)), precision),
        )
    guess = problem.data if guess is None else guess
    ascent = Ascent(problem, gamma, _in_precision(duals, precision), problem.filled(guess))
    last_filled, last_objective, run = ascent.target, np.inf, 0
    while True:
        if gamma > 0:
            ROUNDS[settings.solver](ascent)
        duals = ascent.duals[0], ascent.duals[1]
        solution = _certify(problem, gamma, ascent, settings.tolerance)
        if solution.converged or gamma == 0 or ascent.sweeps >= settings.max_iterations:
            return solution, duals
        if is_single and ascent.sweeps >= _SINGLE_SWEEPS:
            ascent = Ascent(problem, gamma, _in_precision(duals, np.float64), problem.data)
            ascent.sweeps, is_single = solution.iterations, False
        if not problem.is_complete:
            filled = problem.filled(ascent.values)
            is_aligned = np.vdot(filled - ascent.target, filled - last_filled) > 0
            run = run + 1 if is_aligned and solution.objective <= last_objective else 0
            ascent.retarget(filled + run / (run + 3) * (filled - last_filled))
            ascent.restart()
            last_filled, last_objective = filled, solution.objective


def _in_precision(duals: Pair, precision: type) -> Pair:
    return duals[0].astype(precision, copy=False), duals[1].astype(precision, copy=False)


def _certify(problem: FusionProblem, gamma: float, ascent: Ascent, tolerance: float) -> Solution:
    """Make the fusions exact, which removes the gap's first-order part, and measure the rest."""
    pull = ascent.pull()
    iterate, bound = ascent.target - pull, problem.lower_bound(pull)

    def flatten(labels: Pair) -> tuple[np.ndarray, Pair, float]:
        values = problem.flattened(iterate, labels)
        norms = problem.norms(values, labels)
        return values, norms, problem.objective(values, gamma, norms)

    labels = problem.pieces(ascent.is_fused)
    values, norms, objective = flatten(labels)
    rounding = _ROUNDING * float(np.abs(pull * values).sum() + _ROUNDING * np.vdot(values, values))
    # A fused edge's dual can end on the surface of its ball, and then its difference only tends
    # to zero. The gap bounds such a difference. Close it if that makes the objective no worse.
    reach = 2 * np.sqrt(max(objective - bound, rounding))
    for share in _SHARES_OF_REACH:
        merged = problem.pieces((norms[0] <= share * reach, norms[1] <= share * reach))
        if all(new.max() == old.max() for new, old in zip(merged, labels, strict=True)):
            break
        closed, _, lower = flatten(merged)
        if lower <= objective + rounding:
            values, labels, objective = closed, merged, lower
            break
    gap = max(objective - bound, 0.0)
    converged = gap <= tolerance * objective + rounding
    return Solution(values, labels, objective, gap, ascent.sweeps, converged)
