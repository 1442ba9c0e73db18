"""The regression as the kernels see it: centred, with effects per standard deviation."""

import math
from typing import NamedTuple

import numpy as np


class Prior(NamedTuple):
    """The hyperparameters, in units of y. Each variance is InverseGamma(count / 2, sum / 2)."""

    delta: float
    spike_sigma: float
    noise_count: float
    noise_sum: float
    slab_count: float
    slab_sum: float


class Problem(NamedTuple):
    """The data, with the intercept integrated out.

    ``columns`` has a row for each predictor, and ``norms`` holds their squared lengths. With
    ``response`` they have the inner products of the data, but may be far shorter than ``n_rows``.
    """

    columns: np.ndarray
    response: np.ndarray
    norms: np.ndarray
    n_rows: int
    prior: Prior

    def restricted(self, subset: np.ndarray) -> "Problem":
        """Return the regression on some of the predictors."""
        return self._replace(columns=self.columns[subset], norms=self.norms[subset])

    def log_prior(self, size: int) -> float:
        """Return the log prior probability of one subset of this size (eq. 3.2)."""
        total = len(self.norms)
        return math.lgamma(size + 1) + math.lgamma(total - size + 1) - math.lgamma(total + 2)


def compress(table: np.ndarray, n_rows: int, prior: Prior) -> Problem:
    """Make a problem of the centred table [X, y].

    A tall table gives way to a square root of its cross-products. The kernels then work on
    residuals in either case, and their cost does not depend on n.
    """
    vectors = table.T
    if table.shape[0] > table.shape[1]:
        products = table.T @ table
        lengths = np.sqrt(products.diagonal()) + (products.diagonal() == 0)
        spectrum, basis = np.linalg.eigh(products / np.outer(lengths, lengths))
        vectors = lengths[:, None] * basis * np.sqrt(spectrum.clip(0))
    columns = np.ascontiguousarray(vectors[:-1])
    norms = np.einsum("ij,ij->i", columns, columns)
    return Problem(columns, vectors[-1].copy(), norms, n_rows, prior)
