"""The prior of the centres (eq. 43), whose Laplacian is diagonal plus rank 2."""

import math

import numpy as np

from ....models.compiled import kernel


@kernel(error_model="numpy")
def log_centre_trees(sizes: np.ndarray) -> float:
    """Return the log determinant of the centres' Laplacian, less its first row and column."""
    total, log_determinant, ones, mixed, squares = 0.0, 0.0, 0.0, 0.0, 0.0
    for size in sizes:
        total += size
    for cluster in range(1, len(sizes)):
        size = sizes[cluster]
        degree = total + len(sizes) * size
        log_determinant += math.log(degree)
        ones, mixed, squares = ones + 1 / degree, mixed + size / degree, squares + size**2 / degree
    return log_determinant + math.log((1 - mixed) ** 2 - ones * squares)


@kernel(error_model="numpy")
def centre_squares(centres: np.ndarray, sizes: np.ndarray) -> float:
    """Return the Laplacian's quadratic form, summed over the columns."""
    total, squares = 0.0, 0.0
    for size in sizes:
        total += size
    for column in range(centres.shape[1]):
        mean = 0.0
        for cluster in range(len(sizes)):
            mean += centres[cluster, column] / len(sizes)
        for cluster in range(len(sizes)):
            gap = centres[cluster, column] - mean
            squares += (total + len(sizes) * sizes[cluster]) * gap * gap
    return squares


def centres_log_prior(centres: np.ndarray, sizes: np.ndarray) -> float:
    """Return the log density of standardised centres, less a constant of their shape."""
    sizes = np.asarray(sizes, float)
    return (centres.shape[1] * log_centre_trees(sizes) - centre_squares(centres, sizes)) / 2
