"""Positive amounts whose deviation is in proportion to their mean. The link is its log."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from .base import Family, LogNormal, VarianceFunction, faint_link, size_faults

# From this shape on, Stirling's formula errs by less than the exact one's rounding.
_STIRLING_FROM = 1e7
# Its exponential is still a float, with room for a square.
_LARGEST_LOG = 300.0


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
        # As a deviance, which keeps its digits however small the dispersion is.
        excess = self._log_ratio(linear)
        return np.asarray(excess - np.expm1(excess)) / dispersion

    def constant(self, dispersion: float) -> float:
        y, shape = self.y[self.sizes > 0], 1 / dispersion
        peak = shape * (np.log(shape) - 1) - gammaln(shape)
        peak = np.log(shape / (2 * np.pi)) / 2 if shape > _STIRLING_FROM else peak
        return float(len(y) * peak - np.log(y).sum())

    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return np.asarray(np.expm1(self._log_ratio(linear)) / dispersion)

    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return np.asarray((self.sizes > 0) * np.exp(self._log_ratio(linear)) / dispersion)

    @staticmethod
    def draw(rng: np.random.Generator, mean: Any, sizes: Any, dispersion: Any) -> np.ndarray:
        return np.asarray(rng.gamma(1 / dispersion, dispersion * sizes * mean))

    def _log_ratio(self, linear: np.ndarray) -> np.ndarray:
        """Return the log of each value over its mean, and 0 at a gap."""
        return np.asarray((self.sizes > 0) * np.minimum(self._log_rates - linear, _LARGEST_LOG))

    @cached_property
    def _log_rates(self) -> np.ndarray:
        return np.log(np.where(self.sizes > 0, self.y, 1) / np.where(self.sizes > 0, self.sizes, 1))
