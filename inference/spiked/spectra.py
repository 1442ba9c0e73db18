"""The posterior of each graph's spike indicators and eigenvalues, given eigenvectors and θ."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...models.compiled import kernel
from ..kernels.truncated_normal import TruncatedNormal, draw_between, log_between
from .problem import EIGENVALUE_BOUNDS, LaplacianProblem, Scales


class Spectra:
    """Integrates the eigenvalues out, one at a time.

    With the diagonal filled in, a gap g = θ - λ enters the likelihood only through
    exp((2gr - g²) / 4σ²), where r is its eigenvector's quotient. ``quotients`` may cover just the
    leading eigenvectors, and the rest then carry no spike.

    Attributes
    ----------
    log_evidence : ndarray of shape (graphs,)
        The log likelihood of each graph, less a term that no eigenvector affects.
    log_by_count : ndarray of shape (graphs, eigenvectors)
        Under nested spikes, the part of that which each number of spikes has.
    chances : ndarray of shape (graphs, eigenvectors - 1)
        The probability of each spike.
    """

    def __init__(
        self, problem: LaplacianProblem, scales: Scales, theta: np.ndarray, quotients: np.ndarray
    ) -> None:
        self._is_nested, self._scales = problem.is_nested, scales
        self._theta, self._quotients = theta.copy(), np.ascontiguousarray(quotients)
        self.log_evidence, self.log_by_count, self.chances = _integrate(
            self._theta, self._quotients, scales, problem.n_vectors - 1, problem.is_nested
        )

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return a draw of the indicators and of the gaps, in which θ has then moved too."""
        shape = self.chances.shape
        # One uniform for a whole graph makes its spikes the leading ones.
        spike = rng.random((shape[0], 1) if self._is_nested else shape) < self.chances
        return spike, _draw_gaps(
            self._theta, self._quotients, spike, self._scales, self._is_nested, rng
        )

    def median(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the indicators that are more likely than not, and the median gaps given them."""
        spike, scales, theta = self.chances > 0.5, self._scales, self._theta[:, None]
        prior = 1.0 - spike, np.where(spike, scales.spike_variance, scales.bulk_variance)
        centre, variance = _posterior(
            theta - self._quotients[:, 1:], 2 * scales.noise_variance, *prior
        )
        gaps = theta - TruncatedNormal(centre, variance, *EIGENVALUE_BOUNDS).quantile(0.5)
        return spike, np.hstack([theta, np.where(spike, gaps, 0.0) if self._is_nested else gaps])


@kernel(error_model="numpy")
def log_mass_in_bounds(centre: float, variance: float) -> float:
    """Return the log probability that a normal gives to the range of the eigenvalues."""
    middle, scale = abs(centre - 1), math.sqrt(variance)
    return log_between((middle - 1) / scale, (middle + 1) / scale)


@register_jitable
def _posterior(seen: Any, error: float, centre: Any, variance: Any) -> tuple[Any, Any]:
    """Return the centre and the variance of an eigenvalue's posterior, before its truncation."""
    share = variance / (variance + error)
    return centre + (seen - centre) * share, error * share


@kernel(error_model="numpy")
def _integrate(
    theta: np.ndarray, quotients: np.ndarray, scales: Scales, most: int, is_nested: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (n_graphs, width), error = quotients.shape, 2 * scales.noise_variance
    log_evidence, by_count = np.zeros(n_graphs), np.zeros((n_graphs, width))
    chances = np.zeros((n_graphs, width - 1))
    log_rate, log_rest = math.log(scales.spike_rate), math.log1p(-scales.spike_rate)
    spike_prior = 0.0, scales.spike_variance, log_mass_in_bounds(0.0, scales.spike_variance)
    bulk_prior = 1.0, scales.bulk_variance, log_mass_in_bounds(1.0, scales.bulk_variance)
    for graph in range(n_graphs):
        total = theta[graph] * (2 * quotients[graph, 0] - theta[graph]) / (2 * error)
        top = by_count[graph, 0] = total + most * log_rest
        for k in range(1, width):
            as_spike = log_rate + _log_evidence(
                theta[graph], quotients[graph, k], error, spike_prior
            )
            if is_nested:
                ways = math.log((most - k + 1) / k)
                by_count[graph, k] = by_count[graph, k - 1] + ways + as_spike - log_rest
                top = by_count[graph, k] if by_count[graph, k] > top else top
            else:
                as_bulk = log_rest + _log_evidence(
                    theta[graph], quotients[graph, k], error, bulk_prior
                )
                odds = as_spike - as_bulk
                total += (as_spike if odds > 0 else as_bulk) + math.log1p(math.exp(-abs(odds)))
                chances[graph, k - 1] = 1 / (1 + math.exp(-odds))
        if is_nested:
            mass = 0.0
            for k in range(width - 1, 0, -1):
                mass += math.exp(by_count[graph, k] - top)
                chances[graph, k - 1] = mass
            mass += math.exp(by_count[graph, 0] - top)
            for k in range(width - 1):
                chances[graph, k] /= mass
            total = top + math.log(mass)
        log_evidence[graph] = total
    return log_evidence, by_count, chances


@kernel(error_model="numpy")
def _log_evidence(
    theta: float, quotient: float, error: float, prior: tuple[float, float, float]
) -> float:
    """Integrate one eigenvalue over a prior, given by its centre, variance and log mass."""
    centre, variance, log_mass = prior
    offset, total = theta - quotient - centre, variance + error
    whole = (quotient * quotient / error - offset * offset / total + math.log(error / total)) / 2
    mean, spread = _posterior(theta - quotient, error, centre, variance)
    return whole + log_mass_in_bounds(mean, spread) - log_mass


@kernel(error_model="numpy")
def _draw_gaps(
    theta: np.ndarray,
    quotients: np.ndarray,
    spike: np.ndarray,
    scales: Scales,
    is_nested: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw the eigenvalues. Then draw θ with their gaps held, so that they move along with it."""
    (n_graphs, width), error = quotients.shape, 2 * scales.noise_variance
    gaps, (least, most) = np.zeros((n_graphs, width)), EIGENVALUE_BOUNDS
    for graph in range(n_graphs):
        precision = 1 / error + 1 / scales.theta_variance
        pull = quotients[graph, 0] / error + 1 / scales.theta_variance
        low, high = least, most
        for k in range(1, width):
            if spike[graph, k - 1]:
                centre, variance = 0.0, scales.spike_variance
            elif is_nested:
                continue
            else:
                centre, variance = 1.0, scales.bulk_variance
            mean, spread = _posterior(theta[graph] - quotients[graph, k], error, centre, variance)
            gap = gaps[graph, k] = theta[graph] - _draw_truncated(mean, spread, least, most, rng)
            precision, pull = precision + 1 / variance, pull + (gap + centre) / variance
            low = least + gap if least + gap > low else low
            high = most + gap if most + gap < high else high
        gaps[graph, 0] = _draw_truncated(pull / precision, 1 / precision, low, high, rng)
    return gaps


@kernel(error_model="numpy")
def _draw_truncated(
    centre: float, variance: float, low: float, high: float, rng: np.random.Generator
) -> float:
    scale = math.sqrt(variance)
    if 2 * centre > low + high:
        scale, low, high = -scale, high, low
    return centre + scale * draw_between((low - centre) / scale, (high - centre) / scale, rng)
