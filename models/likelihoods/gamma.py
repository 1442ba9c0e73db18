"""Positive amounts whose deviation is in proportion to their mean. The link is its log."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from .base import Family, LogNormal, VarianceFunction, faint_link, size_faults


class Gamma(Family):
    """An amount with the mean μ has the variance dispersion × μ²."""

    name, variance_function = "gamma", VarianceFunction(mean=0, dispersed=1)
    # The middle 95% of the deviation over the mean runs from 0.02 to 7.
    dispersion_prior: LogNormal | None = LogNormal(-2.0, 3.0)

    def faults(self) -> list[tuple[np.ndarray, str]]:
        is_positive = (self.y > 0) | ((self.y == 0) & (self.sizes == 0))
        return [(~is_positive, "y must be above 0"), *size_faults(self.y, self.sizes, "exposure")]

    @staticmethod
    def declare(linear: Any, size: Any, dispersion: Any, **options: Any) -> None:
        # At a gap, the density of 0 is that of an exponential with a mean of all but 1.
        is_gap = pt.eq(size, 0)
        shape = pt.switch(is_gap, 1.0, 1 / dispersion)
        mean = pt.switch(is_gap, 1 + pt.exp(faint_link(linear)), size * pt.exp(linear))
        pm.Gamma("obs", alpha=shape, beta=shape / mean, **options)

    def terms(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return -((self.sizes > 0) * linear + self._over_mean(linear)) / dispersion

    def constant(self, dispersion: float) -> float:
        y, sizes, shape = self.y[self.sizes > 0], self.sizes[self.sizes > 0], 1 / dispersion
        return float((shape * np.log(shape * y / sizes) - np.log(y) - gammaln(shape)).sum())

    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return (self._over_mean(linear) - (self.sizes > 0)) / dispersion

    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self._over_mean(linear) / dispersion

    @staticmethod
    def draw(rng: np.random.Generator, mean: Any, sizes: Any, dispersion: Any) -> np.ndarray:
        return np.asarray(rng.gamma(1 / dispersion, dispersion * sizes * mean))

    def _over_mean(self, linear: np.ndarray) -> np.ndarray:
        return np.asarray(self.y / np.where(self.sizes > 0, self.sizes, 1) * self.mean(-linear))
