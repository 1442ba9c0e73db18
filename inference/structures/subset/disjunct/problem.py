"""Andrade's regression as its kernels see it: centred, with effects per standard deviation."""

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


class DisjunctProblem(NamedTuple):
    """The data, with the background integrated out.

    ``columns`` has a row for each predictor, and ``norms`` holds their squared lengths. With
    ``response`` they have the inner products of the data, but may be far shorter than ``n_rows``.
    """

    columns: np.ndarray
    response: np.ndarray
    norms: np.ndarray
    n_rows: int
    prior: Prior

    def restricted(self, subset: np.ndarray | slice) -> "DisjunctProblem":
        """Return the regression on some of the predictors."""
        return self._replace(columns=self.columns[subset], norms=self.norms[subset])
