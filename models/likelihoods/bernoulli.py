"""Zeros and ones, or counts of successes among trials. The link is the log odds."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, gammaln, logit

from .base import Family, VarianceFunction, count_faults, faint_link


class Bernoulli(Family):
    """The binomial, with one trial unless ``trials`` gives more."""

    name, link, size_name, takes_texts = "bernoulli", "logit", "trials", True
    variance_function = VarianceFunction(mean=1, per_size=-1)
    mean, link_of = staticmethod(expit), staticmethod(logit)

    def faults(self) -> list[tuple[np.ndarray, str]]:
        return [
            *count_faults(self.y, self.sizes, self.size_name),
            (self.sizes % 1 != 0, "trials must be whole numbers"),
            (self.y > self.sizes, "y must be 0 or 1, or at most its trials= if given"),
        ]

    @staticmethod
    def declare(linear: Any, size: Any, dispersion: Any, **options: Any) -> None:
        is_gap = pt.eq(size, 0)
        odds = pt.switch(is_gap, faint_link(linear), linear)
        pm.Binomial("obs", (size + is_gap).astype("int64"), logit_p=odds, **options)

    def terms(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        # This is logaddexp(0, linear), which is several times slower.
        softplus = np.maximum(linear, 0) + np.log1p(np.exp(-np.abs(linear)))
        return self.y * linear - self.sizes * softplus

    def constant(self, dispersion: float) -> float:
        ways = gammaln(self.sizes + 1) - gammaln(self.y + 1) - gammaln(self.sizes - self.y + 1)
        return float(ways.sum())

    def slopes(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.y - self.sizes * expit(linear)

    def weights(self, linear: np.ndarray, dispersion: float) -> np.ndarray:
        return self.sizes * expit(linear) * expit(-linear)

    @staticmethod
    def draw(rng: np.random.Generator, mean: Any, sizes: Any, dispersion: Any) -> np.ndarray:
        return np.asarray(rng.binomial(np.asarray(sizes).astype(np.int64), mean))
