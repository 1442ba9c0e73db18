"""The evidence of one structure by Laplace's method, and a climb among structures."""

import numpy as np

from ..core.candidates import Candidate, Candidates, Score, most_probable
from .problem import LogNormal, Problem, State

_MOST_ITERATIONS, _SETTLED = 100, 1e-3
_MOST_CLIMBS = 200
_NUDGES = np.array([-0.05, 0.0, 0.05])


def score(problem: Problem, labels: np.ndarray, near: State) -> Score:
    """Find the mode from a nearby state, and integrate about it."""
    basis, response = problem.basis(labels), problem.response
    at, (_, spread, dispersion) = basis.parameters(near.values), near

    def height(parameters: np.ndarray) -> float:
        terms = response.terms(basis.linear(parameters), dispersion)
        return float(terms.sum() - basis.penalty(parameters, spread))

    last = -np.inf
    for _ in range(_MOST_ITERATIONS):
        linear, before = basis.linear(at), height(at)
        slopes, weights = response.slopes(linear, dispersion), response.weights(linear, dispersion)
        step, log_volume, variances = basis.newton(at, slopes, weights, spread)
        evidence = before + response.constant(dispersion) + log_volume
        while not height(at + step) >= before - _SETTLED and np.abs(step).max() > 1e-12:
            step = step / 2
        scatter = basis.scatter(at + step, variances)
        next_spread, of_spread = _update_spread(problem.spread_prior, spread, *scatter)
        next_dispersion, of_dispersion = _update_dispersion(problem, linear, dispersion, len(at))
        evidence += of_spread + of_dispersion
        if converged := abs(evidence - last) < _SETTLED:
            break
        at, spread, dispersion, last = at + step, next_spread, next_dispersion, evidence
    state = State(basis.values(at), spread, dispersion)
    return Score(evidence, problem.log_prior(labels), problem.size(labels), state, converged)


class Search:
    """Scores each structure once."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._near = problem, problem.state_at(problem.nothing())
        self.candidates = Candidates(lambda labels: score(problem, labels, self._near))
        self.nothing = self.candidates.visit(problem.labels(problem.nothing()), "no structure")

    def visit(self, labels: np.ndarray, origin: str, near: State) -> Candidate:
        """Score a structure, starting from a state that resembles it."""
        self._near = near
        return self.candidates.visit(labels, origin)

    def climb(self, start: Candidate) -> Candidate:
        """Move to the best neighbour until none is better."""
        for _ in range(_MOST_CLIMBS):
            near = start.score.estimates
            rivals = self._problem.neighbours(start.labels, near)
            best = most_probable([start, *(self.visit(each, "search", near) for each in rivals)])
            if best is start:
                break
            start = best
        return start

    def best_start(self) -> Candidate:
        """Climb from each of the problem's starts."""
        near = self.nothing.score.estimates
        starts = [self.visit(labels, "search", near) for labels in self._problem.starts()]
        return most_probable(map(self.climb, starts))


def _update_spread(
    prior: LogNormal, spread: float, count: int, squares: float, variance: float
) -> tuple[float, float]:
    """Return the next spread, and the log of its prior's share in the evidence."""
    if not prior.sigma:
        return spread, 0.0
    # Only parameters that the data pin down tell of the spread.
    informed, logs = max(count - variance / spread**2, 0.0), np.log(spread)
    slope = squares / spread**2 - informed - (logs - prior.mean) / prior.sigma**2
    bend = squares / spread**2 + informed + 1 / prior.sigma**2
    share = prior.log_density(logs) - np.log(prior.sigma**2 * bend) / 2
    return spread * np.exp(np.clip(slope / bend, -1, 1)), share


def _update_dispersion(
    problem: Problem, linear: np.ndarray, dispersion: float, n_parameters: int
) -> tuple[float, float]:
    """Return the next dispersion, and the log of its prior's share in the evidence."""
    prior, response = problem.dispersion_prior, problem.response
    if not prior.sigma:
        return dispersion, 0.0
    low, middle, high = (
        response.log_likelihood(linear, each)
        + prior.log_density(np.log(each))
        - min(n_parameters, len(linear) / 2) * np.log(response.weights(linear, each).sum()) / 2
        for each in dispersion * np.exp(_NUDGES)
    )
    bend = max((2 * middle - low - high) / _NUDGES[2] ** 2, 1 / prior.sigma**2)
    step = np.clip((high - low) / (2 * _NUDGES[2]) / bend, -1, 1)
    share = prior.log_density(np.log(dispersion)) - np.log(prior.sigma**2 * bend) / 2
    return dispersion * np.exp(step), share
