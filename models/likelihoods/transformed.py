"""Transformation models: a rising function of y, beside the link, has a fixed distribution."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from ..defaults import follow
from ..distributions.kernel_op import KernelOp
from .base import Likelihood, LogNormal, VarianceFunction


class Transformed(Likelihood):
    """The function is 0 at the ``anchor``. The dispersions are its rises between the ``knots``.

    Both are values of y, and unless given follow the data. `terms` is the whole log density.
    """

    variance_function, marks = VarianceFunction(mean=0, dispersed=1), ("knots", "anchor")
    dispersion_prior: LogNormal
    #: How many more dispersions there are than knots.
    more_than_knots: ClassVar[int]

    @staticmethod
    @abstractmethod
    def knots_of(y: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the default knots."""

    @staticmethod
    @abstractmethod
    def anchor_of(y: np.ndarray, sizes: np.ndarray) -> float:
        """Return a middling value, at which the intercept hardly depends on the dispersions."""

    @abstractmethod
    def quantiles(self, chances: Any, linear: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """Return the values that are reached with these chances."""

    @abstractmethod
    def beyond(self, linear: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """Return the chance of exceeding each y."""

    @cached_property
    def knots(self) -> np.ndarray:
        """Where the function may bend."""
        return self.knots_of(self.y, self.sizes)

    @cached_property
    def anchor(self) -> float:
        """Where the function is 0."""
        return self.anchor_of(self.y, self.sizes)

    @property
    def usual_dispersion(self) -> Any:
        return np.full(len(self.knots) + self.more_than_knots, np.exp(self.dispersion_prior.mean))

    def constant(self, dispersion: Any) -> float:
        return 0.0

    def add_data(self, dims: Any) -> None:
        super().add_data(dims)
        pm.modelcontext(None).add_coord("baseline_piece", range(len(self.usual_dispersion)))
        follow("knots", self.knots_of, "y", self.size_name, dims="knot")
        follow("anchor", self.anchor_of, "y", self.size_name)

    def add_observed(self, linear: Any) -> None:
        model, kind = pm.modelcontext(None), type(self)
        dispersion = self.dispersion_prior.add("dispersion", "baseline_piece")
        pm.CustomDist(
            "obs",
            *(linear, dispersion, model["knots"], model["anchor"]),
            model[self.size_name],
            dist=kind._draw,
            logp=kind._logp,
            signature="(),(d),(k),(),()->()",
            observed=model["y"],
            dims=model.named_vars_to_dims["y"],
            shape=linear.shape,
        )

    @classmethod
    def of(cls, y: Any, sizes: Any, knots: np.ndarray, anchor: Any) -> "Transformed":
        """Return the likelihood of other observations under a model's function."""
        likelihood = cls(y, sizes + np.zeros_like(y))
        likelihood.knots, likelihood.anchor = knots, float(anchor)
        return likelihood

    @classmethod
    def _draw(cls, linear: Any, dispersion: Any, knots: Any, anchor: Any, *rest: Any) -> Any:
        chances = pm.Uniform.dist(size=linear.shape)
        return KernelOp(cls._drawn, 1)(chances, linear, dispersion, knots, anchor)

    @classmethod
    def _drawn(cls, chances: Any, linear: Any, dispersion: Any, knots: Any, anchor: Any) -> Any:
        likelihood = cls.of(knots, 1, knots.ravel(), anchor.item())
        return likelihood.quantiles(chances, linear, dispersion.ravel())

    @classmethod
    def _logp(cls, value: Any, *parameters: Any) -> Any:
        return KernelOp(cls._densities, 1)(value, *parameters)

    @classmethod
    def _densities(cls, y: Any, linear: Any, rises: Any, knots: Any, anchor: Any, size: Any) -> Any:
        return cls.of(y, size, knots.ravel(), anchor.item()).terms(linear, rises.ravel())
