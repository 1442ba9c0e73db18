"""The default prior of a regression's noise, of which nothing is known before the fit."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .channel_covariance import CORRELATED, guess_root, root_of
from .channels import add_noise_root
from .laplacian_priors import Priors
from .noise_scale import noise_sum_in_regression

# In widths of the central 80% of a response: 13 standard deviations of a normal one.
_GROSS = 5.0
# The noise may be any share of the responses' covariance, down to the 1e-8 that a single response
# is allowed. An inverse Wishart on many responses needs multiples above 1.
_MULTIPLES = 4.0 ** np.arange(3, -14, -1)


def add_response_noise(priors: Priors, n_reduced: int, tasks: tuple[str, ...]) -> Any:
    """Add the noise, and return σ or the root of its covariance.

    If the rows of ``y`` are reduced, they stand for ``n_reduced``, which is otherwise 0.
    """
    root = partial(_root, n_reduced)
    if priors.noise in ("shared", "per_column") or priors.noise_prior is not None:
        return priors.add_noise(partial(_vague_sums, n_reduced), root, tasks)
    multiples = pm.Data("noise_prior_multiples", _MULTIPLES, dims="noise_prior_choice")
    index = pm.DiscreteUniform("noise_prior_index", 0, multiples.shape[0] - 1)
    choice = CORRELATED if priors.noise == "correlated" else None
    return add_noise_root(choice, root, tasks, factor=pt.sqrt(multiples[index]))


def without_gross_outliers(y: np.ndarray) -> np.ndarray:
    """Return the usual rows. One wild value would drag a prior far from the rest of the data."""
    low, high = np.quantile(y, [0.1, 0.9], axis=0)
    is_gross = (np.abs(y - (low + high) / 2) > _GROSS * (high - low)) & (low < high)
    usual = y[~is_gross.reshape(len(y), -1).any(axis=1)]
    return usual if 2 * len(usual) > len(y) else y


def _vague_sums(n_reduced: int, y: np.ndarray) -> np.ndarray:
    y = y.reshape(len(y), -1)
    if n_reduced:
        # Two rows with the responses' variances.
        y = np.outer([-1, 1], np.linalg.norm(y[1:], axis=0) / np.sqrt(n_reduced))
    return noise_sum_in_regression(y)


def _root(n_reduced: int, y: np.ndarray) -> np.ndarray:
    """Return the root of the responses' covariance, in which copies have a column of zeros."""
    rows = y[1:] if n_reduced else (usual := without_gross_outliers(y)) - usual[0]
    rows, count = rows if n_reduced else rows - rows.mean(axis=0), n_reduced or len(rows)
    variances = (rows**2).sum(axis=0) / count
    variances = np.where(variances > 0, variances, variances.max() or 1.0)
    if count <= 2 * len(variances) or not rows.any():
        # So few rows cannot tell copies from chance, and share the guess with independence.
        return root_of(np.vstack([rows / np.sqrt(count), np.diag(np.sqrt(variances))]) / np.sqrt(2))
    # Thrice the rows of a root have its covariance, and are enough to be taken at their word.
    rows = np.tile(root_of(np.pad(rows, [(0, len(variances)), (0, 0)])).T, (3, 1)) / np.sqrt(
        3 * count
    )
    return guess_root(rows, rows, lambda axes: ((rows @ axes.T) ** 2).sum(axis=0), centred=False)
