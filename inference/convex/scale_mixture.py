"""A Gibbs sampler for the fusion posterior, written as a scale mixture of normals.

The factor exp(-rate * w * |d|) of an edge is an average over t of normal kernels in d,
with precision rate**2 * t. Given each edge's t, the prior precision of the matrix is a
Kronecker sum of two Laplacians. In their eigenvectors the entries are independent, so the matrix
is drawn at once, and sigma and the rate are drawn with it integrated out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .problem import FusionProblem

_SCALE_UPDATES = 12
# Keeps the precision finite between equal rows, as at a start. A draw never comes so close.
_LEAST_LENGTH = 1e-4


class FusionDraw(NamedTuple):
    """The mean matrix, the noise's standard deviation and the fusion prior's rate."""

    mean: np.ndarray
    sigma: float
    rate: float


@dataclass(frozen=True)
class ScalePrior:
    """A half-normal sigma, and a half-Cauchy rate or else one fixed at ``gamma / sigma**2``."""

    sigma_scale: float
    rate_scale: float = 1.0
    gamma: float | None = None

    def log_density(self, sigma: float, rate: float) -> float:
        """Return the log density of the logs of the free scales, up to a constant."""
        density = np.log(sigma) - (sigma / self.sigma_scale) ** 2 / 2
        if self.gamma is None:
            density += np.log(rate) - np.log1p((rate / self.rate_scale) ** 2)
        return float(density)


def update(
    problem: FusionProblem, prior: ScalePrior, state: FusionDraw, rng: np.random.Generator
) -> FusionDraw:
    """Draw the edges' precisions and the missing entries, then the scales, then the matrix."""
    (row_values, rows), (column_values, columns) = _draw_spectra(problem, state, rng)
    spectrum = row_values[:, None] + column_values
    data = problem.data
    if not problem.is_complete:
        data = np.where(problem.known > 0, data, rng.normal(state.mean, state.sigma))
    rotated = rows.T @ data @ columns
    sigma, rate = _draw_scales(
        rotated[spectrum > 0] ** 2, spectrum[spectrum > 0], prior, state, rng
    )
    shrinkage = 1 / (1 + (sigma * rate) ** 2 * spectrum)
    drawn = rng.normal(shrinkage * rotated, sigma * np.sqrt(shrinkage))
    return FusionDraw(rows @ drawn @ columns.T, sigma, rate)


def _draw_spectra(
    problem: FusionProblem, state: FusionDraw, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Draw each edge's t, which is inverse Gaussian, and diagonalise each side's Laplacian."""
    spectra = []
    for side, norms in zip(problem.sides, problem.norms(state.mean), strict=True):
        lengths = np.maximum(state.rate * side.weights * norms, _LEAST_LENGTH)
        precisions = side.weights**2 * rng.wald(1 / lengths, 1.0)
        values, vectors = np.linalg.eigh(side.graph.dense_laplacian(precisions))
        values = np.maximum(values, np.finfo(float).eps * values[-1])
        values[: side.graph.n_components] = 0
        spectra.append((values, vectors))
    return spectra


def _draw_scales(
    squares: np.ndarray,
    spectrum: np.ndarray,
    prior: ScalePrior,
    state: FusionDraw,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Take Metropolis steps on the logs of the scales, given the edges' t alone."""

    def log_target(sigma: float, rate: float) -> float:
        # The prior's normaliser is a power of the rate, which cancels the normal's.
        variances = sigma**2 + 1 / (rate**2 * spectrum)
        misfit = np.log(variances).sum() + (squares / variances).sum()
        return prior.log_density(sigma, rate) - misfit / 2

    scales = state.sigma, state.rate
    current = log_target(*scales)
    for _ in range(_SCALE_UPDATES):
        # A scale that the data say little about needs longer steps than one they pin down.
        widths = np.exp(rng.uniform(np.log(0.5 / np.sqrt(len(squares))), 0, 2))
        sigma, rate = scales * np.exp(rng.normal(0, widths))
        if prior.gamma is not None:
            rate = prior.gamma / sigma**2
        proposed = log_target(sigma, rate)
        if -rng.exponential() < proposed - current:
            scales, current = (sigma, rate), proposed
    return scales
