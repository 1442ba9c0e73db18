"""Correlations that are estimated a pair at a time: beside gaps, or behind answers of yes or no."""

import numpy as np
import scipy
from scipy.special import ndtri

# Steps of the angle whose sine is the correlation. They leave an error of about 0.001.
_STEPS = 100
# Pairs that contradict each other must not read as a variable that the others fix exactly.
_LEAST_EIGENVALUE = 0.01


def pairwise(deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's correlation in the rows that have both, and the number of those rows."""
    present, values = 1.0 * ~np.isnan(deviations), np.nan_to_num(deviations)
    counts = present.T @ present
    means = values.T @ present / counts.clip(1)
    spreads = np.sqrt(((values**2).T @ present / counts.clip(1) - means**2).clip(1e-12))
    correlation = (values.T @ values / counts.clip(1) - means * means.T) / (spreads * spreads.T)
    return correlation.clip(-1, 1), counts


def behind_thresholds(
    correlation: np.ndarray, shares: np.ndarray, n: float
) -> tuple[np.ndarray, float]:
    """Return the tetrachoric and biserial correlations, and the rows that they are worth.

    ``shares`` has the share of the higher value for a variable with two, and otherwise NaN. Two
    easy items correlate more than an easy and a hard one can, and their latent normals do not.
    """
    at = np.flatnonzero(~np.isnan(shares))
    p, gains = shares[at], np.ones(len(shares))
    gains[at] = np.sqrt(p * (1 - p)) / scipy.stats.norm.pdf(ndtri(p))
    latent = correlation * np.outer(gains, gains)
    both = np.outer(p, p) + correlation[np.ix_(at, at)] * np.sqrt(np.outer(*[p * (1 - p)] * 2))
    # Half a row in each cell of a pair's table keeps an empty cell from giving a correlation of 1.
    latent[np.ix_(at, at)] = _tetrachoric((n * both + 0.5) / (n + 2), (n * p + 1) / (n + 2))
    return latent.clip(-1, 1), n * np.exp(-4 * np.log(gains).mean())


def made_positive(correlation: np.ndarray) -> np.ndarray:
    """Raise the lowest eigenvalues, and restore the diagonal of ones."""
    np.fill_diagonal(correlation := correlation.copy(), 1)
    values, vectors = np.linalg.eigh(correlation)
    raised = (vectors * np.abs(values).clip(_LEAST_EIGENVALUE)) @ vectors.T
    return raised / np.sqrt(np.outer(raised.diagonal(), raised.diagonal()))


def _tetrachoric(both: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Raise each correlation from 0 until it explains the covariance, whose slope is known."""
    covariance, cuts = both - np.outer(shares, shares), ndtri(shares)
    squares, products = np.add.outer(cuts**2, cuts**2), np.outer(cuts, cuts) * np.sign(covariance)
    left, angles, step = np.abs(covariance), np.zeros(both.shape), np.pi / 2 / _STEPS
    for angle in step * (np.arange(_STEPS) + 0.5):
        exponent = (squares / 2 - products * np.sin(angle)) / np.cos(angle) ** 2
        gain = step * np.exp(-exponent.clip(max=500)) / (2 * np.pi)
        angles += step * (left / gain).clip(0, 1)
        left -= gain
    return np.sign(covariance) * np.sin(angles)
