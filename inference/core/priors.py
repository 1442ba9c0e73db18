"""The priors on the two variances of Kim and Gao's models, and how to read them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from .model_reader import ModelReader


@dataclass(frozen=True, eq=False)
class NoisePrior:
    """σ² ~ InvGamma(a/2, b/2). ``sums`` holds b: one for all the columns, or one for each."""

    count: float
    sums: np.ndarray

    def pool(self, by_column: np.ndarray) -> np.ndarray:
        """Add up, along the last axis, the columns that share a variance."""
        return by_column.sum(axis=-1, keepdims=True) if len(self.sums) == 1 else by_column

    def log_integral(self, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Integrate σ² out of normal terms, given their sum of squares and number by column."""
        squares, counts = self.pool(squares), self.pool(counts)
        constant = (
            gammaln((counts + self.count) / 2)
            - gammaln(self.count / 2)
            + (self.count * np.log(self.sums) - counts * np.log(np.pi)) / 2
        )
        return (constant - (counts + self.count) / 2 * np.log(self.sums + squares)).sum(axis=-1)

    def estimate(self, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return each column's variance: the inverse of the posterior mean of its precision."""
        pooled = (self.sums + self.pool(squares)) / (self.count + self.pool(counts))
        return np.broadcast_to(pooled, squares.shape)


@dataclass(frozen=True, eq=False)
class SlabPrior:
    """v1 is ``scale`` if ``is_fixed``, and otherwise InvGamma(1/2, scale/2)."""

    scale: float
    is_fixed: bool

    @property
    def ceiling(self) -> float:
        """What a spike variance must stay below."""
        return self.scale if self.is_fixed else np.inf

    def log_density(self, log_variance: np.ndarray) -> np.ndarray:
        """Return the density of log v1, where it is not fixed."""
        relative = log_variance - np.log(self.scale)
        return -(np.log(2 * np.pi) + relative + np.exp(-relative)) / 2


def read_noise_prior(reader: ModelReader, scales: np.ndarray | float) -> NoisePrior:
    """Read the prior of σ², for data that are divided by ``scales``."""
    sums = np.atleast_1d(reader.positive("noise_prior_sum"))
    return NoisePrior(float(reader.positive("noise_prior_count")), sums / scales**2)


def read_slab_prior(reader: ModelReader) -> SlabPrior:
    """Read the prior of v1."""
    is_fixed = reader.is_data("slab_variance")
    return SlabPrior(
        float(reader.positive("slab_variance" if is_fixed else "slab_scale")), is_fixed
    )


def free_slab(reader: ModelReader) -> list[str]:
    """Name v1 if it is a free variable."""
    return [] if reader.is_data("slab_variance") else ["slab_variance"]
