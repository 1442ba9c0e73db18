"""Gibbs sampling of the term, its spread and the dispersion."""

from collections.abc import Callable

import numpy as np

from .problem import LogNormal, Problem, State

_TRIES, _WANTED_ACCEPTANCE = 3, 0.4


class Sampler:
    """One chain."""

    def __init__(self, problem: Problem, start: State, rng: np.random.Generator) -> None:
        self._problem, self.state, self._rng = problem, start, rng
        self.chain, self._stride = problem.new_chain(), 4 / np.sqrt(len(problem.response.y))

    def advance(self, tune: bool) -> State:
        """Make one draw."""
        problem, (values, spread, dispersion) = self._problem, self.state
        values = self.chain.advance(values, spread, problem.rest(dispersion), self._rng, tune)
        if problem.spread_prior.sigma:
            density, count = problem.log_density(values)
            spread = self._walk(spread, problem.spread_prior, density, 2 / np.sqrt(2 * count + 1))[
                0
            ]
        if problem.dispersion_prior.sigma:
            linear = problem.linear(values)
            dispersion, share = self._walk(
                dispersion,
                problem.dispersion_prior,
                lambda logs: problem.response.log_likelihood(linear, np.exp(logs)),
                self._stride,
            )
            self._stride = min(self._stride * np.exp(tune * (share - _WANTED_ACCEPTANCE) / 4), 4.0)
        self.state = State(values, spread, dispersion)
        return self.state

    def _walk(
        self, value: float, prior: LogNormal, density: Callable[[float], float], stride: float
    ) -> tuple[float, float]:
        """Make a few Metropolis steps in the log. Also returns the share that were taken."""
        logs, n_taken = np.log(value), 0
        height = density(logs) + prior.log_density(logs)
        for step in self._rng.normal(0, stride, _TRIES):
            reached = density(logs + step) + prior.log_density(logs + step)
            if reached - height > -self._rng.standard_exponential():
                logs, height, n_taken = logs + step, reached, n_taken + 1
        return float(np.exp(logs)), n_taken / _TRIES
