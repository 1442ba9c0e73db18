"""Autocorrelated noise, which a filter of the rows makes independent (Prais and Winsten)."""

from typing import NamedTuple

import numpy as np


class Filter(NamedTuple):
    """Takes from each row a ``share`` of the one before it in the ``order``."""

    order: np.ndarray
    share: float

    @property
    def log_jacobian(self) -> float:
        """The first row is scaled down to the variance of the others."""
        return float(np.log1p(-(self.share**2)) / 2)

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """Return the innovations."""
        filtered = columns.copy()
        filtered[self.order[1:]] -= self.share * columns[self.order[:-1]]
        filtered[self.order[0]] *= np.exp(self.log_jacobian)
        return filtered


class Memory(NamedTuple):
    """The choices of autocorrelation, of which the first is none."""

    filters: list[Filter]
    log_prior: np.ndarray

    def draw(self, white: np.ndarray, weights: np.ndarray | None, rng: np.random.Generator) -> int:
        """Draw a choice, given the residuals over σ and the weights of their innovations."""
        squares = np.array([each(white[:, 0]) for each in self.filters]) ** 2
        squares = squares.sum(axis=1) if weights is None else squares @ weights
        heights = self.log_prior + [each.log_jacobian for each in self.filters] - squares / 2
        return int((heights + rng.gumbel(size=len(heights))).argmax())
