"""A structure under a likelihood with a link, as its sampler and its search see it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..composed.stand_ins import Rest, TermChain
from ..core.model_reader import ModelReader
from .response import RESPONSES, Response


class LogNormal(NamedTuple):
    """A prior, by the mean and the deviation of the log. A deviation of 0 fixes the value."""

    mean: float
    sigma: float

    def log_density(self, log_value: Any) -> Any:
        """Return that of the log, up to a constant."""
        return -(((log_value - self.mean) / self.sigma) ** 2) / 2


class State(NamedTuple):
    """The term's values, their scale, and the dispersion, which is 1 if there is none."""

    values: np.ndarray
    spread: float
    dispersion: float


class Newton(NamedTuple):
    """A step towards the mode of one structure's parameters.

    ``log_volume`` is half the log determinant of the prior's precision over the posterior's, and
    ``variances`` are the posterior's.
    """

    step: np.ndarray
    log_volume: float
    variances: np.ndarray


class Basis(ABC):
    """The parameters of one structure, which have a normal prior."""

    @abstractmethod
    def parameters(self, values: np.ndarray) -> np.ndarray:
        """Return those nearest to some values of the term."""

    @abstractmethod
    def values(self, parameters: np.ndarray) -> np.ndarray:
        """Return the term's values."""

    @abstractmethod
    def linear(self, parameters: np.ndarray) -> np.ndarray:
        """Return each observation's link."""

    @abstractmethod
    def penalty(self, parameters: np.ndarray, spread: float) -> float:
        """Return half the prior's quadratic form."""

    @abstractmethod
    def newton(self, parameters: np.ndarray, slopes: Any, weights: Any, spread: float) -> Newton:
        """Solve the normal equations."""

    @abstractmethod
    def scatter(self, parameters: np.ndarray, variances: np.ndarray) -> tuple[int, float, float]:
        """Return the count, the squares and the total variance of what the spread governs."""


class Problem(ABC):
    """Reads what all such models have. ``free`` names a subclass's own free variables."""

    def __init__(self, reader: ModelReader, free: list[str], deterministic: list[str]) -> None:
        scales = [name for name in ("spread", "dispersion") if reader.has(f"{name}_prior")]
        reader.require_unchanged(free + scales, deterministic)
        self.response = _read_response(reader)
        self.overall = float(reader.data("overall_level"))
        self.spread_prior, self.dispersion_prior = (
            _read_prior(reader, name) for name in ("spread", "dispersion")
        )

    def rest(self, dispersion: float) -> Rest:
        """Return the likelihood as a function of the term."""
        return Rest(
            lambda values: float(self.response.terms(self.linear(values), dispersion).sum()),
            lambda values: self.response.slopes(self.linear(values), dispersion),
        )

    def state_at(self, values: np.ndarray) -> State:
        """Add the priors' medians."""
        return State(values, np.exp(self.spread_prior.mean), np.exp(self.dispersion_prior.mean))

    @abstractmethod
    def new_chain(self) -> TermChain:
        """Return a chain on the term."""

    @abstractmethod
    def linear(self, values: np.ndarray) -> np.ndarray:
        """Return each observation's link."""

    @abstractmethod
    def labels(self, values: np.ndarray) -> np.ndarray:
        """Return the structure, as a result holds it."""

    @abstractmethod
    def size(self, labels: np.ndarray) -> int:
        """Count the predictors or the regions."""

    @abstractmethod
    def log_prior(self, labels: np.ndarray) -> float:
        """Return that of a structure."""

    @abstractmethod
    def log_density(self, values: np.ndarray) -> Any:
        """Return the values' log prior density as a function of the log spread, and their count."""

    @abstractmethod
    def basis(self, labels: np.ndarray) -> Basis:
        """Return a structure's parameters."""

    @abstractmethod
    def nothing(self) -> np.ndarray:
        """Return values without any structure."""

    @abstractmethod
    def neighbours(self, labels: np.ndarray, state: State) -> Iterator[np.ndarray]:
        """Yield a few structures that may be better."""

    @abstractmethod
    def consensus(self, chances: np.ndarray) -> np.ndarray:
        """Return the structure whose parts the chain holds more often than not."""

    @abstractmethod
    def variables(self, values: np.ndarray) -> dict[str, Any]:
        """Restate the term as the model's free variables."""

    @abstractmethod
    def values_at(self, point: dict[str, np.ndarray]) -> np.ndarray:
        """Undo `variables`."""

    @abstractmethod
    def coefficients(self, values: np.ndarray) -> dict[str, Any]:
        """Return the coefficients in the user's units and, if there is one, the intercept."""

    @property
    def is_scored(self) -> bool:
        """Whether `basis` has the model's own prior, so that evidences can be computed."""
        return True

    def starts(self) -> Iterator[np.ndarray]:
        """Yield structures to climb from."""
        yield self.labels(self.nothing())


def _read_prior(reader: ModelReader, name: str) -> LogNormal:
    if reader.has(f"{name}_prior"):
        return LogNormal(*reader.data(f"{name}_prior"))
    return LogNormal(float(np.log(reader.positive(name))) if reader.has(name) else 0.0, 0.0)


def _read_response(reader: ModelReader) -> Response:
    y, names = reader.data("y").astype(float), filter(reader.has, ("trials", "exposure"))
    sizes = next(map(reader.data, names), np.ones(()))
    if y.ndim != 1 or sizes.shape not in ((), y.shape):
        raise reader.refusal(f"'y' has shape {y.shape}, and its sizes {sizes.shape}")
    is_count = reader.has("trials") or reader.has("exposure")
    most = sizes if reader.has("trials") else np.where(sizes > 0, np.inf, sizes)
    if is_count and ((y < 0) | (y > most) | (y % 1 > 0)).any():
        raise reader.refusal("'y' was set to counts that its likelihood cannot give")
    return RESPONSES[int(reader.data("family"))](y, sizes + 0.0 * y)
