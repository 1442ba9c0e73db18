"""The posterior of each graph's spike indicators and eigenvalues, given eigenvectors and θ."""

import numpy as np
from scipy.special import expit, gammaln, xlogy

from ..kernels.truncated_normal import TruncatedNormal
from .problem import EIGENVALUE_BOUNDS, Problem, Scales


class Spectra:
    """Integrates the eigenvalues out, one at a time.

    With the diagonal filled in, a gap g = θ - λ enters the likelihood only through
    exp((2gr - g²) / 4σ²), where r is its eigenvector's quotient. ``quotients`` may cover just the
    leading eigenvectors, and the rest then carry no spike.

    Attributes
    ----------
    log_evidence : ndarray of shape (graphs,)
        The log likelihood of each graph, less a term that no eigenvector affects.
    """

    def __init__(
        self, problem: Problem, scales: Scales, theta: np.ndarray, quotients: np.ndarray
    ) -> None:
        self._is_nested, self._theta = problem.is_nested, theta[:, None]
        self._error, self._quotients = 2 * scales.noise_variance, quotients[:, 1:]
        log_spike, self._spike = self._integrate(0.0, scales.spike_variance)
        rate = scales.spike_rate
        if problem.is_nested:
            most, counts = problem.n_vectors - 1, np.arange(quotients.shape[1])
            log_prior = gammaln(most + 1) - gammaln(counts + 1) - gammaln(most - counts + 1)
            log_prior += xlogy(counts, rate) + xlogy(most - counts, 1 - rate)
            self.log_by_count = np.tile(log_prior, (len(theta), 1))
            self.log_by_count[:, 1:] += log_spike.cumsum(axis=1)
            later = np.logaddexp.reduce(self.log_by_count, axis=1)
            chances = np.exp(self.log_by_count - later[:, None])
            self.chances = chances[:, :0:-1].cumsum(axis=1)[:, ::-1]
        else:
            log_bulk, self._bulk = self._integrate(1.0, scales.bulk_variance)
            log_spike, log_bulk = log_spike + np.log(rate), log_bulk + np.log1p(-rate)
            later = np.logaddexp(log_spike, log_bulk).sum(axis=1)
            self.chances = expit(log_spike - log_bulk)
        self.log_first = theta * (2 * quotients[:, 0] - theta) / (2 * self._error)
        self.log_evidence = self.log_first + later

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return a draw of the indicators and of the gaps."""
        shape = self.chances.shape
        # One uniform for a whole graph makes its spikes the leading ones.
        spike = rng.random((shape[0], 1) if self._is_nested else shape) < self.chances
        return spike, self._gaps(spike, 1 - rng.random(shape))

    def median(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the indicators that are more likely than not, and the median gaps given them."""
        spike = self.chances > 0.5
        return spike, self._gaps(spike, 0.5)

    def _gaps(self, spike: np.ndarray, probability: np.ndarray | float) -> np.ndarray:
        bulk = self._theta if self._is_nested else self._bulk.quantile(probability)
        eigenvalues = np.where(spike, self._spike.quantile(probability), bulk)
        return np.hstack([self._theta, self._theta - eigenvalues])

    def _integrate(self, centre: float, variance: float) -> tuple[np.ndarray, TruncatedNormal]:
        """Return the evidence and the posterior of each eigenvalue under one prior."""
        offset, total = self._theta - self._quotients - centre, variance + self._error
        posterior = TruncatedNormal(
            centre + offset * variance / total, variance * self._error / total, *EIGENVALUE_BOUNDS
        )
        log_evidence = (
            self._quotients**2 / self._error - offset**2 / total + np.log(self._error / total)
        ) / 2
        truncation = (
            posterior.log_mass() - TruncatedNormal(centre, variance, *EIGENVALUE_BOUNDS).log_mass()
        )
        return log_evidence + truncation, posterior
