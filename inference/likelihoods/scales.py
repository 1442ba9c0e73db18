"""Draws of a scale whose prior is not conjugate, such as a dispersion."""

from collections.abc import Callable

import numpy as np

from ...models.likelihoods import Likelihood
from ...models.likelihoods.base import LogNormal

_TRIES, _WANTED_ACCEPTANCE = 3, 0.4


def walk(
    value: float,
    prior: LogNormal,
    log_likelihood: Callable[[float], float],
    stride: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Make a few Metropolis steps in the log, which the likelihood takes.

    Also returns the share of them that were taken.
    """
    logs, n_taken = np.log(value), 0
    height = log_likelihood(logs) + prior.log_density(logs)
    for step in rng.normal(0, stride, _TRIES):
        reached = log_likelihood(logs + step) + prior.log_density(logs + step)
        if reached - height > -rng.standard_exponential():
            logs, height, n_taken = logs + step, reached, n_taken + 1
    return float(np.exp(logs)), n_taken / _TRIES


class DispersionChain:
    """The dispersion's part of one Markov chain. Without a prior, its ``value`` stays."""

    def __init__(self, likelihood: Likelihood, value: float) -> None:
        self._likelihood, self.value = likelihood, value
        self._stride = 4 / np.sqrt(len(likelihood.y))

    def update(self, linear: np.ndarray, rng: np.random.Generator, tune: bool) -> None:
        """Draw it given the links."""
        if not (prior := self._likelihood.dispersion_prior):
            return
        self.value, share = walk(
            self.value,
            prior,
            lambda logs: self._likelihood.log_likelihood(linear, np.exp(logs)),
            self._stride,
            rng,
        )
        if tune:
            self._stride = min(self._stride * np.exp((share - _WANTED_ACCEPTANCE) / 4), prior.sigma)
