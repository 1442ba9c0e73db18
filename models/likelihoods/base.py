"""What a likelihood with a link tells the builders, the solvers and the predictions."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from ..gaps import FAINT, scatter

# Beyond this the exponential would overflow, where the density is long since negligible.
_HIGHEST_LINK = 200.0
# A target further from its link would lose an evidence's digits. No mode depends on this.
_FURTHEST_TARGET = 1e3
# Floats hold every whole number up to this one.
_LARGEST_COUNT = 2.0**53


class LogNormal(NamedTuple):
    """A prior, by the mean and the deviation of the log."""

    mean: float
    sigma: float

    def log_density(self, log_value: Any) -> Any:
        """Return that of the log."""
        square = ((log_value - self.mean) / self.sigma) ** 2
        return -(square + np.log(2 * np.pi * self.sigma**2)) / 2

    def add(self, name: str, dims: Any = None) -> Any:
        """Add a variable with this prior to the current model."""
        prior = pm.Data(f"{name}_prior", np.array(self, float), dims="log_mean_and_sigma")
        return pm.LogNormal(name, prior[0], prior[1], dims=dims)


class VarianceFunction(NamedTuple):
    """At the mean μ, it is μ × ``mean`` + μ² × (``per_size`` / size + ``dispersed`` × φ)."""

    mean: float
    per_size: float = 0.0
    dispersed: float = 0.0


class Likelihood(ABC):
    """Observations, and the size of each. A size of 0, with a y of 0, is a gap.

    ``linear`` is the link of each mean at a size of 1. The link is the log, unless a subclass says
    otherwise. A likelihood without a ``dispersion_prior`` ignores the ``dispersion``, φ.
    """

    name: ClassVar[str]
    variance_function: ClassVar[VarianceFunction]
    link: ClassVar[str] = "log"
    #: The builders' keyword for the sizes.
    size_name: ClassVar[str] = "exposure"
    #: Whether y may be texts, which stand for 0, 1, ...
    takes_texts: ClassVar[bool] = False
    #: The attributes that the model holds as data variables of the same names.
    marks: ClassVar[tuple[str, ...]] = ()
    dispersion_prior: LogNormal | None = None

    def __init__(self, y: np.ndarray, sizes: np.ndarray) -> None:
        self.y, self.sizes = y, sizes

    @abstractmethod
    def faults(self) -> list[tuple[np.ndarray, str]]:
        """Return each rule for y and its sizes, after the rows that break it."""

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

    @staticmethod
    def mean(linear: Any) -> Any:
        """Return the mean at a size of 1."""
        return np.exp(np.minimum(linear, _HIGHEST_LINK))

    @staticmethod
    def link_of(mean: Any) -> Any:
        """Undo `mean`."""
        return np.log(mean)

    @property
    def overall_level(self) -> float:
        """The link of the overall mean. It is infinite if every row has the same outcome."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(self.link_of(self.y.sum() / self.sizes.sum()))

    @property
    def usual_dispersion(self) -> float:
        """The median of its prior."""
        return float(np.exp(self.dispersion_prior.mean)) if self.dispersion_prior else 1.0

    def log_likelihood(self, linear: np.ndarray, dispersion: float) -> float:
        """Return that of all observations."""
        return float(self.terms(linear, dispersion).sum() + self.constant(dispersion))

    def working(self, linear: np.ndarray, dispersion: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the targets and the precisions of the normal that is nearest at these links."""
        slopes = self.slopes(linear, dispersion)
        weights = np.maximum(self.weights(linear, dispersion), np.abs(slopes) / _FURTHEST_TARGET)
        return linear + slopes / np.where(weights > 0, weights, 1), weights

    def add_data(self, dims: Any) -> None:
        """Add ``y`` and its sizes to the current model, with what results need to be read."""
        model = pm.modelcontext(None)
        # As floats, since PyMC would keep integers in 32 bits.
        pm.Data("y", self.y.astype(float), dims=dims)
        if (self.sizes == 1).all():
            pm.Data(self.size_name, 1.0)  # One number, so that new rows need no sizes either.
        else:
            pm.Data(self.size_name, self.sizes.astype(float), dims=dims)
        coords = {
            "likelihood_name": [self.name],
            "link_name": [self.link],
            "variance_term": list(VarianceFunction._fields),
        }
        model.add_coords(coords)
        pm.Data("variance_function", np.array([[self.variance_function]], float), dims=(*coords,))

    @abstractmethod
    def add_observed(self, linear: Any) -> None:
        """Add the dispersion and ``obs``, after `add_data`."""


class Family(Likelihood):
    """An exponential family, which its mean, its size and at most one dispersion determine."""

    @staticmethod
    @abstractmethod
    def declare(linear: Any, size: Any, dispersion: Any, **options: Any) -> None:
        """Add ``obs`` to the current model."""

    @staticmethod
    @abstractmethod
    def draw(rng: np.random.Generator, mean: Any, sizes: Any, dispersion: Any) -> np.ndarray:
        """Draw new observations, which have this ``mean`` at a size of 1."""

    def add_observed(self, linear: Any) -> None:
        model = pm.modelcontext(None)
        dispersion = self.dispersion_prior and self.dispersion_prior.add("dispersion")
        options = {"observed": model["y"], "dims": model.named_vars_to_dims["y"]}
        self.declare(linear, model[self.size_name], dispersion, shape=linear.shape, **options)


#: The names that a likelihood adds to a model, which the user's labels may not take.
LINK_NAMES = frozenset(
    """trials exposure outcome outcome_code dispersion dispersion_prior log_mean_and_sigma
    variance_function likelihood_name link_name variance_term overall_level level_sigma spread
    spread_prior event answered knots knot anchor baseline_piece""".split()  # noqa: SIM905
)


def count_faults(y: np.ndarray, sizes: np.ndarray, size_name: str) -> list[tuple[np.ndarray, str]]:
    """Return the rules that all counts have."""
    return [
        ((y < 0) | (y % 1 != 0) | (y > _LARGEST_COUNT), "y must hold whole numbers from 0"),
        *size_faults(y, sizes, size_name),
    ]


def size_faults(y: np.ndarray, sizes: np.ndarray, size_name: str) -> list[tuple[np.ndarray, str]]:
    """Return the rules that all sizes have."""
    return [
        (~(sizes >= 0), f"{size_name} must not be missing or negative"),
        ((sizes == 0) & (y > 0), f"y must be 0 where there is no {size_name}"),
    ]


def faint_link(linear: Any) -> Any:
    """Return the link for a gap, at which an event is all but impossible."""
    return np.log(FAINT) + scatter(disconnected_grad(linear))


def exposed_mean(linear: Any, exposure: Any) -> Any:
    """Return the mean under the log link, which is next to 0 at a gap."""
    return pt.switch(pt.eq(exposure, 0), pt.exp(faint_link(linear)), exposure * pt.exp(linear))
