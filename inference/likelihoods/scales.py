"""The slab's variance and the dispersion, whose priors are not conjugate under a link."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from ...models.likelihoods import Likelihood
from ...models.likelihoods.base import LogNormal
from ..core.model_reader import ModelReader
from ..core.priors import SlabPrior
from .reading import read_lognormal

# A few cheap steps for each costly move of the values, at about the best rate for a random walk.
_TRIES, _WANTED_ACCEPTANCE = 3, 0.4
# A difference this small is a slope to six digits, and still far above rounding.
_NUDGE = 1e-6
# A step of scoring that loses is tried again at these shares of its length.
_SHORTER_STEPS = 0.4 ** np.arange(5)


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
    value: Any,
    prior: LogNormal | SlabPrior,
    log_likelihood: Callable[[Any], float],
    stride: Any,
    rng: np.random.Generator,
) -> tuple[Any, float]:
    """Make a few Metropolis steps in the log, which the likelihood takes.

    For several values the stride is a root of the steps' covariance. Also returns the share of the
    steps that were taken.
    """
    logs, n_taken = np.log(value), 0
    height = log_likelihood(logs) + np.sum(prior.log_density(logs))
    for step in np.dot(rng.standard_normal((_TRIES, *logs.shape)), stride):
        reached = log_likelihood(logs + step) + np.sum(prior.log_density(logs + step))
        if reached - height > -rng.standard_exponential():
            logs, height, n_taken = logs + step, reached, n_taken + 1
    return np.exp(logs), n_taken / _TRIES


class Peak(NamedTuple):
    """Positive parameters near their mode, and the ``precision`` of their logs.

    ``log_width`` is the log of their prior's mass under the peak, and ``gain`` the last step's.
    """

    values: np.ndarray
    precision: np.ndarray
    log_width: float
    gain: float

    @property
    def stride(self) -> np.ndarray:
        """The best for a random walk on a normal peak (Roberts, Gelman and Gilks, 1997)."""
        root = np.linalg.cholesky(np.linalg.inv(self.precision)).T
        return np.asarray(2.4 * root / np.sqrt(len(root)))


def scored(densities: Callable[[np.ndarray], np.ndarray], values: Any, prior: LogNormal) -> Peak:
    """Take a step of scoring in the logs of some parameters, given each row's log density.

    The products of the rows' scores stand for the curvature (Berndt, Hall, Hall and Hausman).
    """
    logs, here, unit = np.log(values), densities(values), np.eye(len(values))
    scores = np.array([densities(values * np.exp(_NUDGE * e)) - here for e in unit]) / _NUDGE
    precision = scores @ scores.T + unit / prior.sigma**2
    step = np.linalg.solve(precision, scores.sum(axis=1) - (logs - prior.mean) / prior.sigma**2)
    floor, step = here.sum() + prior.log_density(logs).sum(), step / max(np.abs(step).max(), 1)
    for trial in logs + step * _SHORTER_STEPS[:, None]:
        if (gain := densities(np.exp(trial)).sum() + prior.log_density(trial).sum() - floor) >= 0:
            logs = trial
            break
    log_width = prior.log_density(logs).sum() - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
    return Peak(np.exp(logs), precision, log_width, max(gain, 0.0))


class DispersionChain:
    """The dispersion's part of one Markov chain. Without a prior, its ``value`` stays."""

    def __init__(self, likelihood: Likelihood, value: Any) -> None:
        self._likelihood, self.value = likelihood, value
        self._stride: Any = None if np.ndim(value) else 4 / np.sqrt(len(likelihood.y))

    def update(self, linear: np.ndarray, rng: np.random.Generator, tune: bool) -> None:
        """Draw it given the links."""
        if not (prior := self._likelihood.dispersion_prior):
            return
        if self._stride is None:
            self._stride = scored(partial(self._likelihood.terms, linear), self.value, prior).stride
        self.value, share = walk(
            self.value,
            prior,
            lambda logs: self._likelihood.log_likelihood(linear, np.exp(logs)),
            self._stride,
            rng,
        )
        if tune:
            stride = self._stride * np.exp((share - _WANTED_ACCEPTANCE) / 4)
            self._stride = np.clip(stride, -prior.sigma, prior.sigma)
