"""Counts whose variance is their mean. The link is the log rate."""

from typing import Any

import numpy as np
import pymc as pm
from scipy.special import gammaln, xlogy

from .base import Family, VarianceFunction, count_faults, exposed_mean

# NumPy draws no count with a mean near the largest integer.
_HIGHEST_MEAN = 1e15


class Poisson(Family):
    """The mean is the exposure times the rate."""

    name, variance_function = "poisson", VarianceFunction(mean=1)

    def faults(self) -> list[tuple[np.ndarray, str]]:
        return count_faults(self.y, self.sizes, self.size_name)

    @staticmethod
    def declare(linear: Any, size: Any, dispersion: Any, **options: Any) -> None:
        pm.Poisson("obs", exposed_mean(linear, size), **options)

    def terms(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.y * linear - self.sizes * self.mean(linear)

    def constant(self, dispersion: float) -> float:
        return float((xlogy(self.y, self.sizes) - gammaln(self.y + 1)).sum())

    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.y - self.sizes * self.mean(linear)

    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.sizes * self.mean(linear)

    @staticmethod
    def draw(rng: np.random.Generator, mean: Any, sizes: Any, dispersion: Any) -> np.ndarray:
        return np.asarray(rng.poisson(np.minimum(sizes * mean, _HIGHEST_MEAN)))
