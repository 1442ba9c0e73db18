"""Counts that vary more than their mean. The link is the log rate."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from .base import Family, LogNormal, VarianceFunction, count_faults, exposed_mean
from .poisson import Poisson


class NegativeBinomial(Family):
    """A count with the mean μ has the variance μ + dispersion × μ²."""

    name, variance_function = "negative_binomial", VarianceFunction(mean=1, dispersed=1)
    # The middle 95% runs from 0.007, which is all but Poisson, to 19.
    dispersion_prior: LogNormal | None = LogNormal(-1.0, 2.0)

    def faults(self) -> list[tuple[np.ndarray, str]]:
        return count_faults(self.y, self.sizes, self.size_name)

    @staticmethod
    def declare(linear: Any, size: Any, dispersion: Any, **options: Any) -> None:
        # PyMC refuses a mean that rounds to 0 beside the shape.
        mean = pt.maximum(exposed_mean(linear, size), 1e-14 / dispersion)
        pm.NegativeBinomial("obs", mu=mean, alpha=1 / dispersion, **options)

    def terms(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        excess = dispersion * self.sizes * self.mean(linear)
        return self.y * linear - (self.y + 1 / dispersion) * np.log1p(excess)

    def constant(self, dispersion: float) -> float:
        (values, copies, of_poisson), shape = self._tallies, 1 / dispersion
        rises = gammaln(values + shape) - gammaln(shape) - values * np.log(shape)
        return float(copies @ rises + of_poisson)

    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        mean = self.sizes * self.mean(linear)
        return (self.y - mean) / (1 + dispersion * mean)

    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        mean = self.sizes * self.mean(linear)
        return mean * (1 + dispersion * self.y) / (1 + dispersion * mean) ** 2

    @staticmethod
    def draw(rng: np.random.Generator, mean: Any, sizes: Any, dispersion: Any) -> np.ndarray:
        return Poisson.draw(rng, rng.gamma(1 / dispersion, dispersion * mean), sizes, 1.0)

    @cached_property
    def _tallies(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The distinct counts, how often each comes, and the constant without dispersion."""
        return *np.unique(self.y, return_counts=True), Poisson(self.y, self.sizes).constant(1.0)
