"""A ridge regression on independent directions, and on up to two extra regressors."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel


class Spectrum(NamedTuple):
    """The precision that the data give each direction, and that the prior gives it at v1 = 1."""

    information: np.ndarray
    ties: np.ndarray
    log_constant: float
    project: Callable[[np.ndarray], np.ndarray]
    restore: Callable[[np.ndarray], np.ndarray]


class Ridge(NamedTuple):
    """Each row is an extra regressor's or, last, the data's.

    It has their ``overlaps`` with each direction, and their inner ``products`` with each other.
    """

    spectrum: Spectrum
    overlaps: np.ndarray
    products: np.ndarray

    def terms(self, log_slab: np.ndarray) -> np.ndarray:
        """Return two rows: the log of the Occam factor, and the sum of squares that is left."""
        information, ties, log_constant, *_ = self.spectrum
        return _terms(information, ties, log_constant, self.overlaps, self.products, log_slab)

    def solve(
        self, slab_variance: float, noise: Callable[[int], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the levels and the extras. With normal ``noise`` they are a posterior draw."""
        variances = 1 / (self.spectrum.information + self.spectrum.ties / slab_variance)
        left = self.products - (variances * self.overlaps) @ self.overlaps.T
        gram, pulls = left[:-1, :-1], left[-1, :-1]
        extras = np.linalg.solve(gram, pulls + np.linalg.cholesky(gram) @ noise(len(gram)))
        directions = variances * (self.overlaps[-1] - extras @ self.overlaps[:-1])
        return self.spectrum.restore(directions + variances**0.5 * noise(len(variances))), extras


@kernel(error_model="numpy", fastmath={"reassoc"})
def _terms(
    information: np.ndarray,
    ties: np.ndarray,
    log_constant: float,
    overlaps: np.ndarray,
    products: np.ndarray,
    log_slab: np.ndarray,
) -> np.ndarray:
    """Eliminate the directions, and then each extra regressor."""
    size, variances = len(products), np.zeros(len(ties))
    terms, left = np.zeros((2, len(log_slab))), np.zeros((size, size))
    for point in range(len(log_slab)):
        slab, log_determinant = math.exp(log_slab[point]), 0.0
        for at in range(len(ties)):
            variances[at] = 1 / (information[at] + ties[at] / slab)
            log_determinant += (log_slab[point] if ties[at] else 0.0) - math.log(variances[at])
        for one in range(size):
            for other in range(one + 1):
                absorbed = 0.0
                for at in range(len(ties)):
                    absorbed += variances[at] * overlaps[one, at] * overlaps[other, at]
                left[one, other] = products[one, other] - absorbed
                for extra in range(other):
                    left[one, other] -= left[one, extra] * left[other, extra] / left[extra, extra]
        for extra in range(size - 1):
            log_determinant += math.log(abs(left[extra, extra]))
        terms[0, point] = log_constant - log_determinant / 2
        terms[1, point] = max(left[size - 1, size - 1], 0.0)
    return terms
