"""What a variational bound loses by treating the effects as independent.

Both corrections are exact where the effects are normal, as they are at δ = 0.
"""

import math

import numpy as np
from scipy import optimize

from .conditionals import parts_of, spike_moments
from .gibbs import NOISE, SLAB
from .problem import DisjunctProblem
from .variational import Approximation


def lost_entropy(problem: DisjunctProblem, q: Approximation, among: np.ndarray) -> float:
    """Return the correction for correlations among some of the effects."""
    spreads = _capped_spreads(problem, q)[among]
    scaled = problem.columns[among] * np.sqrt(spreads / q.variances[NOISE])[:, None]
    correlations = scaled @ scaled.T
    np.fill_diagonal(correlations, 1)
    return -0.5 * np.linalg.slogdet(correlations)[1]


class SmallEffects:
    """More small effects than rows, which together act as correlated normal noise.

    Independent effects would each claim a share of the residuals, and inflate σ. So σ comes from
    here, and the correction is worked out in the eigenvectors of XX'.
    """

    def __init__(self, problem: DisjunctProblem) -> None:
        self._problem = problem
        spectrum, self._basis = np.linalg.eigh(problem.columns.T @ problem.columns)
        self._spectrum, self._response = spectrum.clip(0), problem.response @ self._basis
        self._spread = spike_moments(0.0, 0.0, parts_of(problem.prior, problem.prior.slab_sum))[1]
        #: What the small effects add to the variance of one row.
        self.variance: float = self._spread * self._spectrum.mean()

    def settle(self, q: Approximation, included: np.ndarray) -> float:
        """Set the noise's variance and the means as if all effects were normal.

        Returns the log of the width of that variance's peak.
        """
        problem, prior, slab = self._problem, self._problem.prior, q.variances[SLAB]
        columns = problem.columns[included] @ self._basis
        # Centring leaves one direction that holds no data.
        surplus = len(self._spectrum) - problem.n_rows

        def solve(log_noise: float) -> tuple[float, np.ndarray, np.ndarray]:
            """Return the deviance, the large effects, and the residual over its variance."""
            variances = math.exp(log_noise) + self._spread * self._spectrum
            weighted = columns / variances
            precision = weighted @ columns.T + np.eye(len(columns)) / slab
            large = np.linalg.solve(precision, weighted @ self._response)
            weights = (self._response - large @ columns) / variances
            deviance = (
                self._response @ weights
                + np.log(variances).sum()
                + np.linalg.slogdet(precision)[1]
                + (prior.noise_count - surplus) * log_noise
                + prior.noise_sum * math.exp(-log_noise)
            )
            return deviance, large, weights

        bounds = np.log(
            [
                prior.noise_sum / (prior.noise_count + problem.n_rows),
                (prior.noise_sum + self._response @ self._response) / prior.noise_count,
            ]
        )
        peak, step = optimize.minimize_scalar(lambda at: solve(at)[0], bounds=bounds).x, 0.2
        deviance, large, weights = solve(peak)
        q.variances[NOISE] = math.exp(peak)
        q.means[:] = self._spread * (problem.columns @ (self._basis @ weights))
        q.means[included] += large
        curvature = (solve(peak - step)[0] + solve(peak + step)[0] - 2 * deviance) / (2 * step**2)
        return 0.5 * math.log(2 * math.pi / max(curvature, 0.1))

    def lost_entropy(self, q: Approximation, included: np.ndarray) -> float:
        """Return the correction for all correlations, with the small effects taken as alike."""
        noise, spreads = q.variances[NOISE], _capped_spreads(self._problem, q)
        kept = (1 - self._problem.norms / noise * spreads).clip(1e-300)
        prior_spreads = spreads / kept
        small = prior_spreads[~included].mean() if not included.all() else 0.0
        columns = self._problem.columns[included] @ self._basis
        products = columns / (noise + small * self._spectrum) @ columns.T
        large = np.eye(len(columns)) + (prior_spreads[included] - small) * products
        log_determinant = np.log1p(small * self._spectrum / noise).sum()
        return -0.5 * (np.log(kept).sum() + log_determinant + np.linalg.slogdet(large)[1])


def _capped_spreads(problem: DisjunctProblem, q: Approximation) -> np.ndarray:
    """Cap the variance of an effect with mass on both sides of the gap at a normal one's."""
    return np.minimum(q.spreads, 1 / (problem.norms / q.variances[NOISE] + 1 / q.variances[SLAB]))
