"""Random intercepts: effects of a background whose variances the data decide."""

from dataclasses import dataclass, replace

import numpy as np

from .linear import LinearBackground


@dataclass(frozen=True, eq=False)
class Groupings:
    """``numbers`` has each effect's grouping, from 1, or 0. A variance is ``prior_sum`` / χ²."""

    numbers: np.ndarray
    prior_sum: float

    def __len__(self) -> int:
        return int(self.numbers.max())

    def draw(self, white: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the variances, given the effects in units of the noise, by effect and task."""
        squares = np.bincount(self.numbers, (white**2).sum(axis=1))[1:]
        counts = np.bincount(self.numbers)[1:] * white.shape[1]
        return np.asarray((self.prior_sum + squares) / rng.chisquare(1 + counts))

    def log_density(self, logs: np.ndarray) -> float:
        """Return the prior of the variances' logs, up to a constant."""
        return float(-(logs + self.prior_sum * np.exp(-logs)).sum() / 2)

    def applied(self, background: LinearBackground, variances: np.ndarray) -> LinearBackground:
        """Return a background with these variances."""
        precisions = np.where(self.numbers, 1 / variances[self.numbers - 1], background.precisions)
        return replace(background, precisions=precisions)
