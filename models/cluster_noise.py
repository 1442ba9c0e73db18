"""Defaults for the noise prior of the models that cluster, which follow the data's scale."""

import numpy as np
from scipy.spatial.distance import cdist

# As a share of the total sum of squares: small enough to let data without noise show its exact
# clusters, and large enough to stay clear of rounding errors.
_FLOOR = 1e-10
# Beside so small a b, a larger count would favour a block for every cell and no noise.
COUNT_IN_MATRIX = 0.01
#: The parameters of the tails, where a model has no choice of them.
NORMAL_TAILS = 0.0, 0.0, 1.0
# The median over so many rows is good to a tenth.
_MOST_COMPARED = 500
# Copies of more rows than this are rounded values, and no clusters without noise.
_MOST_NOISELESS_ROWS = 8
_MEDIAN_SQUARED_DIFFERENCE = 0.91  # of two standard normals


def noise_sum_in_matrix(values: np.ndarray) -> float:
    """Return a vague b for a matrix with gaps, whose cells share one noise variance."""
    present = values[~np.isnan(values)]
    return (
        _FLOOR * len(present) * (float(np.var(present - present[0])) or 1.0)
        if len(present)
        else _FLOOR
    )


def guess_noise(values: np.ndarray) -> np.ndarray:
    """Return, for each column, its noise between nearest rows, and what b needs besides.

    That is a floor, the squares that rounding hides, and the step to which values are rounded.
    """
    values = values.reshape(len(values), -1)
    values = values - values[0]
    variances = values.var(axis=0)
    variances[variances == 0] = variances.max() or 1.0
    sample = values[even_sample(values, _MOST_COMPARED)]
    distances = cdist(*[sample / np.sqrt(variances)] * 2, "sqeuclidean")
    np.fill_diagonal(distances, np.inf)
    # Rounded, so that a change of units cannot break a tie the other way.
    nearest = sample[distances.round(5).argmin(axis=1)]
    guesses = np.median((sample - nearest) ** 2, axis=0) / _MEDIAN_SQUARED_DIFFERENCE
    floors = _FLOOR * len(values) * variances
    repeats = np.unique(sample, axis=0, return_counts=True)[1]
    if repeats.min() > 1 and len(repeats) <= _MOST_NOISELESS_ROWS:
        return np.array([guesses, floors, 0 * floors, 0 * floors])
    return np.array([guesses, floors, *np.transpose([_rounding(column) for column in values.T])])


def even_sample(values: np.ndarray, size: int) -> np.ndarray:
    """Return the positions of at most ``size`` rows, whatever the order of the rows."""
    order = np.lexsort(values.T[:8])
    return order[np.linspace(0, len(values) - 1, min(size, len(values))).astype(int)]


def _rounding(column: np.ndarray) -> tuple[float, float]:
    """Without its squares, the best fit to counts is a cluster for each value and no noise."""
    steps = np.diff(np.unique(column))
    n_ties = len(column) - len(steps) - 1
    return (n_ties * steps.min() ** 2 / 12, steps.min()) if len(steps) and n_ties else (0.0, 0.0)
