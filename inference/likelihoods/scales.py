"""The slab's variance and the dispersion, whose priors are not conjugate under a link."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ...models.likelihoods import Likelihood
from ...models.likelihoods.base import LogNormal
from ..core.model_reader import ModelReader
from ..core.priors import SlabPrior
from .reading import read_lognormal

_TRIES, _WANTED_ACCEPTANCE = 3, 0.4


@dataclass(frozen=True, eq=False)
class LogNormalSlab(SlabPrior):
    """The log of the slab's variance is normal about that of ``scale``."""

    sigma: float

    def log_density(self, log_variance: np.ndarray) -> np.ndarray:
        """Return the density of the log."""
        return np.asarray(LogNormal(np.log(self.scale), self.sigma).log_density(log_variance))


@dataclass(frozen=True, eq=False)
class StudentSlab(SlabPrior):
    """The slab's variance is InvGamma(count / 2, count × scale / 2)."""

    count: float

    def log_density(self, log_variance: np.ndarray) -> np.ndarray:
        """Return the density of the log."""
        logs = np.log(self.count * self.scale / 2) - log_variance
        return np.asarray(self.count / 2 * logs - np.exp(logs) - gammaln(self.count / 2))


def read_spread(reader: ModelReader) -> SlabPrior:
    """Read the prior that `add_spread` declared, as one of its square."""
    if reader.is_data("spread"):
        return SlabPrior(float(reader.positive("spread")) ** 2, True)
    mean, sigma = read_lognormal(reader, "spread")
    return LogNormalSlab(float(np.exp(2 * mean)), False, 2 * sigma)


def free_spread(reader: ModelReader) -> list[str]:
    """Name the spread if it is a free variable."""
    return ["spread"] * reader.has("spread_prior")


def walk(
    value: float,
    prior: LogNormal | SlabPrior,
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
