"""The common covariance: each column's own noise, and factors that fade unless they are needed."""

from typing import NamedTuple

import numpy as np

from ...core.priors import NoisePrior


class Factors(NamedTuple):
    """The covariance is I + LL′ in units of the noise. Each column of L has a variance."""

    noise: np.ndarray
    loadings: np.ndarray
    variances: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        """The whole matrix."""
        scaled = np.sqrt(self.noise)[:, None] * self.loadings
        return scaled @ scaled.T + np.diag(self.noise)


class FactorPrior(NamedTuple):
    """The noise's prior, the number of factors, and s in their variances' InvGamma(1/2, s/2)."""

    noise: NoisePrior
    size: int
    scale: float

    def guess(self, scatter: np.ndarray, n_rows: float) -> Factors:
        """Return a start: the principal axes that stand out from those of noise."""
        size, scatter = len(scatter), (scatter + np.diag(self.noise.sums)) / (n_rows + 1)
        noise, loadings = scatter.diagonal(), np.zeros((size, self.size))
        if n_rows > 2 * size:
            noise = np.minimum(n_rows / (n_rows - size) / np.linalg.inv(scatter).diagonal(), noise)
        values, axes = np.linalg.eigh(scatter / np.sqrt(np.outer(noise, noise)))
        # Marchenko and Pastur's edge.
        kept = np.flatnonzero(values > (1 + (size / n_rows) ** 0.5) ** 2)[::-1][: self.size]
        loadings[:, : len(kept)] = axes[:, kept] * np.sqrt(values[kept] - 1)
        noise = scatter.diagonal() / (1 + (loadings**2).sum(axis=1))
        return Factors(noise, loadings, self.scale + (loadings**2).sum(axis=0) / max(size, 1))

    def redrawn(
        self,
        old: Factors,
        scatter: np.ndarray,
        n_rows: int,
        parts: list[np.ndarray],
        rng: np.random.Generator,
    ) -> Factors:
        """Make a Gibbs sweep, given the scatter of normal rows. Each part has scores of its own."""
        noise, loadings = old.noise.copy(), old.loadings.copy()
        for part in filter(len, parts):
            deviations, own = np.sqrt(noise[part]), loadings[part]
            # The rows are turned so that all but the first few are 0.
            values, axes = np.linalg.eigh(scatter[part][:, part] / deviations / deviations[:, None])
            rows = (axes * np.sqrt(np.maximum(values, 0))).T[-n_rows:]
            root = np.linalg.inv(np.linalg.cholesky(own.T @ own + np.eye(self.size)))
            scores = rng.standard_normal((n_rows, self.size))
            scores[: len(rows)] += rows @ own @ root.T
            scores = scores @ root
            root = np.linalg.inv(np.linalg.cholesky(scores.T @ scores + np.diag(1 / old.variances)))
            pulls = rows.T @ scores[: len(rows)] @ root.T
            left = np.maximum(np.vecdot(rows.T, rows.T) - np.vecdot(pulls, pulls), 0)
            sums = self.noise.sums[part] + noise[part] * left
            noise[part] = sums / rng.chisquare(self.noise.count + n_rows, len(part))
            pulls *= (deviations / np.sqrt(noise[part]))[:, None]
            loadings[part] = (pulls + rng.standard_normal(pulls.shape)) @ root
        sums = self.scale + (loadings**2).sum(axis=0)
        return Factors(noise, loadings, sums / rng.chisquare(1 + len(noise), self.size))

    def log_occam(self, factors: Factors, n_rows: float) -> float:
        """Approximate the log of the posterior's volume over the prior's, as Laplace would."""
        size = len(factors.noise)
        strengths = np.linalg.svd(factors.loadings, compute_uv=False) ** 2
        told = n_rows * strengths**2 / (1 + strengths) / max(size, 1)
        of_loadings = (size - np.arange(len(told))) @ np.log1p(told)
        ratios = self.noise.sums / factors.noise
        of_noise = np.sum(ratios - self.noise.count * np.log(ratios) + np.log1p(n_rows / 2))
        return -float(of_loadings + of_noise) / 2
