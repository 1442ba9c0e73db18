"""The noise of a regression's responses, as the conjugate evidence integrates it out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.priors import NoisePrior
from ...likelihoods.structures import UNIT_NOISE


@dataclass(frozen=True, eq=False)
class Scatter:
    """A response's coordinates ``along`` the axes of some predictors, and the ``rest`` of it.

    A ``shrinkage`` is the share of each coordinate's square that counts as noise, with the axes
    last. It may have leading axes.
    """

    rest: np.ndarray
    along: np.ndarray

    def squares(self, shrinkage: np.ndarray) -> np.ndarray:
        """Return each task's sum of squares."""
        return self._squares + shrinkage @ self.along**2

    @cached_property
    def _squares(self) -> np.ndarray:
        return np.einsum("ij,ij->j", self.rest, self.rest)


class ResponseNoise(ABC):
    """The prior of the noise in ``width`` independent responses, of which ``n`` terms were seen."""

    width: int

    @abstractmethod
    def log_evidence(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Return the log density of the terms."""

    @abstractmethod
    def estimate(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Return a root of the covariance."""

    @abstractmethod
    def for_path(self, response: np.ndarray, n: int) -> tuple[np.ndarray, NoisePrior]:
        """Return responses that EM may take as independent, and their prior."""


@dataclass(frozen=True, eq=False)
class Variances(ResponseNoise):
    """The paper's: one variance for all responses, or one for each."""

    prior: NoisePrior
    width: int

    def log_evidence(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Integrate the variances out."""
        return self.prior.log_integral(scatter.squares(shrinkage), np.full(self.width, n))

    def estimate(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Return a diagonal root."""
        variances = self.prior.estimate(scatter.squares(shrinkage), np.full(self.width, n))
        return np.diag(np.sqrt(variances))

    def for_path(self, response: np.ndarray, n: int) -> tuple[np.ndarray, NoisePrior]:
        """Leave the responses as they are."""
        return response, self.prior


class UnitNoise(ResponseNoise):
    """That of working data, whose weights are their precisions."""

    width = 1

    def log_evidence(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Return that of standard normal terms."""
        return -(scatter.squares(shrinkage)[..., 0] + n * np.log(2 * np.pi)) / 2

    def estimate(self, scatter: Scatter, shrinkage: np.ndarray, n: int) -> np.ndarray:
        """Return 1."""
        return np.eye(1)

    def for_path(self, response: np.ndarray, n: int) -> tuple[np.ndarray, NoisePrior]:
        """Hold the variance at 1."""
        return response, UNIT_NOISE
