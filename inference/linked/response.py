"""The likelihoods, as functions of the mean's link and of a dispersion."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, gammaln

# Beyond this the exponential would overflow, where the density is long since negligible.
_HIGHEST_LINK = 200.0


class Response(ABC):
    """Observations, and the trials or the exposure of each."""

    def __init__(self, y: np.ndarray, sizes: np.ndarray) -> None:
        self.y, self.sizes = y, sizes

    @abstractmethod
    def terms(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        """Return the part of each observation's log density that depends on the link."""

    @abstractmethod
    def constant(self, dispersion: float) -> float:
        """Return the rest of the log likelihood."""

    @abstractmethod
    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        """Return each log density's slope in the link."""

    @abstractmethod
    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        """Return each log density's downward curvature."""

    def log_likelihood(self, linear: np.ndarray, dispersion: float) -> float:
        """Return that of all observations."""
        return float(self.terms(linear, dispersion).sum() + self.constant(dispersion))

    def mean(self, linear: np.ndarray) -> np.ndarray:
        """Return the mean of one trial, or of one unit of exposure."""
        return np.exp(np.minimum(linear, _HIGHEST_LINK))

    def _log_sizes_and_factorials(self) -> float:
        return float(self.y @ np.log(np.where(self.y, self.sizes, 1)) - gammaln(self.y + 1).sum())


class Normal(Response):
    """The dispersion is the variance."""

    def terms(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return -((self.y - linear) ** 2) / (2 * dispersion)

    def constant(self, dispersion: float) -> float:
        return float(-len(self.y) * np.log(2 * np.pi * dispersion) / 2)

    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return (self.y - linear) / dispersion

    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return np.full(len(linear), 1 / dispersion)

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return linear


class Binomial(Response):
    """The link is the log odds."""

    def terms(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.y * linear - self.sizes * _log_one_plus_exp(linear)

    def constant(self, dispersion: float) -> float:
        ways = gammaln(self.sizes + 1) - gammaln(self.y + 1) - gammaln(self.sizes - self.y + 1)
        return float(ways.sum())

    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.y - self.sizes * expit(linear)

    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.sizes * expit(linear) * expit(-linear)

    def mean(self, linear: np.ndarray) -> np.ndarray:
        return expit(linear)


class Poisson(Response):
    """The link is the log rate."""

    def terms(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.y * linear - self.sizes * self.mean(linear)

    def constant(self, dispersion: float) -> float:
        return self._log_sizes_and_factorials()

    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.y - self.sizes * self.mean(linear)

    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.sizes * self.mean(linear)


class NegativeBinomial(Response):
    """A count with the mean μ has the variance μ + dispersion × μ²."""

    def __init__(self, y: np.ndarray, sizes: np.ndarray) -> None:
        super().__init__(y, sizes)
        self._tallies, self._rest = (
            np.unique(y, return_counts=True),
            self._log_sizes_and_factorials(),
        )

    def terms(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        excess = dispersion * self.sizes * self.mean(linear)
        return self.y * linear - (self.y + 1 / dispersion) * np.log1p(excess)

    def constant(self, dispersion: float) -> float:
        (values, copies), shape = self._tallies, 1 / dispersion
        rises = gammaln(values + shape) - gammaln(shape) - values * np.log(shape)
        return float(copies @ rises + self._rest)

    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        mean = self.sizes * self.mean(linear)
        return (self.y - mean) / (1 + dispersion * mean)

    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        mean = self.sizes * self.mean(linear)
        return mean * (1 + dispersion * self.y) / (1 + dispersion * mean) ** 2


#: By the model's data variable ``family``.
RESPONSES: tuple[type[Response], ...] = (Normal, Binomial, Poisson, NegativeBinomial)


def _log_one_plus_exp(values: np.ndarray) -> np.ndarray:
    """Do as ``logaddexp(0, values)``, which is several times slower."""
    return np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))
