"""The common covariance: each column's own noise, and factors that fade unless they are needed."""

from typing import NamedTuple

import numpy as np

from ...core.priors import NoisePrior
from .scores import redraw_columns


class Factors(NamedTuple):
    """The covariance is I + LL′ in units of the noise. Each column of L has a variance.

    ``scatters`` has the mean products of the last scores of each side.
    """

    noise: np.ndarray
    loadings: np.ndarray
    variances: np.ndarray
    scatters: np.ndarray

    @property
    def deviations(self) -> np.ndarray:
        """Each column's."""
        return np.sqrt(self.noise * (1 + np.vecdot(self.loadings, self.loadings)))


class FactorPrior(NamedTuple):
    """The noise's prior, the number of factors, and s in their variances' InvGamma(1/2, s/2)."""

    noise: NoisePrior
    size: int
    scale: float

    def guess(self, residuals: np.ndarray, n_rows: float) -> Factors:
        """Return a start: the principal axes that stand out from those of noise."""
        size, sums = residuals.shape[1], self.noise.sums
        noise = totals = ((residuals**2).sum(axis=0) + sums) / (n_rows + 1)
        if n_rows > 2 * size:
            precisions = np.linalg.inv(residuals.T @ residuals + np.diag(sums)).diagonal()
            noise = np.minimum(1 / (n_rows - size) / precisions, totals)
        _, values, axes = np.linalg.svd(residuals / np.sqrt(n_rows * noise), full_matrices=False)
        # Marchenko and Pastur's edge.
        kept = np.flatnonzero(values > 1 + (size / n_rows) ** 0.5)[: self.size]
        loadings = np.zeros((size, self.size))
        loadings[:, kept] = axes[kept].T * np.sqrt(values[kept] ** 2 - 1)
        if n_rows <= 2 * size:
            # The noise was taken for all of each column's variance, of which the axes hold a share.
            explained = np.vecdot(loadings, loadings)[:, None]
            loadings /= np.sqrt(np.maximum(1 - explained, 1 / (n_rows + 1)))
        noise = totals / (1 + np.vecdot(loadings, loadings))
        variances = self.scale + (loadings**2).sum(axis=0) / max(size, 1)
        return Factors(noise, loadings, variances, np.array([np.eye(self.size)] * 2))

    def redrawn(
        self,
        old: Factors,
        rows: np.ndarray,
        relevant: np.ndarray,
        gains: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[Factors, np.ndarray, float]:
        """Make a Gibbs sweep of these and of the relevant columns: see `redraw_columns`."""
        noise, loadings, relevant = old.noise.copy(), old.loadings.copy(), relevant.copy()
        priors = old.variances, float(self.noise.count), self.noise.sums
        entropy, scatters = redraw_columns(rng, rows, relevant, gains, noise, loadings, *priors)
        # In many columns the loadings and the scores pin each other's scale, so both are rescaled.
        sums = (scatters[0] + scatters[1]).diagonal() + self.scale / old.variances
        scales = np.sqrt(sums / rng.chisquare(2 * rows.shape[1] + 1, self.size))
        loadings *= scales
        scatters /= rows.shape[1] * scales[:, None] * scales
        sums = self.scale + (loadings**2).sum(axis=0)
        variances = sums / rng.chisquare(1 + len(noise), self.size)
        return Factors(noise, loadings, variances, scatters), relevant, entropy

    def log_occam(self, factors: Factors, relevant: np.ndarray, n_rows: float) -> float:
        """Approximate the log of the posterior's volume over the prior's, as Laplace would."""
        size, sides = len(factors.noise), (factors.loadings[e] for e in (~relevant, relevant))
        explained = factors.scatters @ [each.T @ each for each in sides]
        strengths = np.sort(abs(np.linalg.eigvals(explained.sum(axis=0))))[::-1][:size]
        told = n_rows * strengths**2 / (1 + strengths) / max(size, 1)
        of_loadings = (size - np.arange(len(told))) @ np.log1p(told)
        ratios = self.noise.sums / factors.noise
        of_noise = np.sum(ratios - self.noise.count * np.log(ratios) + np.log1p(n_rows / 2))
        return -float(of_loadings + of_noise) / 2
