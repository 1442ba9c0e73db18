"""Triangular factors, straight from LAPACK. A chain's are small, and wrappers would cost more."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Return the lower factor."""
    root, failure = lapack.dpotrf(matrix, lower=True)
    if failure:
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return root


def inverse_of_triangle(root: np.ndarray) -> np.ndarray:
    """Invert a lower triangle."""
    inverse, failure = lapack.dtrtri(root, lower=True)
    if failure:
        raise np.linalg.LinAlgError("Singular matrix")
    return inverse


@lru_cache(maxsize=8)
def below_diagonal(size: int) -> np.ndarray:
    """Return the mask of those entries."""
    return np.tri(size, k=-1, dtype=bool)
