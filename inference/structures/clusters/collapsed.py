"""Change the number of clusters at a given v1, with the centres and the noise integrated out."""

import math
from typing import NamedTuple

import numpy as np

from ....models.compiled import kernel
from .centre_prior import log_centre_trees
from .proposals import propose_lone_item, propose_split_or_merge, sizes_of

# A clustering's evidence is cheap, and its clusters often overlap.
_SPLITS_AND_MERGES, _LONE_ROWS = 8, 3
# Rounding errors can leave less than nothing of a sum of squares.
_LEAST_LEFT = 1e-17


class CollapsedRows(NamedTuple):
    """What the posterior of the labels depends on.

    Attributes
    ----------
    pulls : ndarray
        Each centred row times its weight, in units in which the total scatter is 1.
    n_variances : int
        Of the noise: one, one for each column, or none for a full covariance.
    freedom : float
        The degrees of freedom of each one's posterior.
    log_counts : ndarray
        The prior's term for each number of clusters, from 1 to the most.
    """

    pulls: np.ndarray
    weights: np.ndarray
    n_variances: int
    freedom: float
    log_counts: np.ndarray
    size_weight: float


@kernel(error_model="numpy")
def change_clusters(
    rng: np.random.Generator,
    rows: CollapsedRows,
    labels: np.ndarray,
    slab: float,
    values: np.ndarray,
    precisions: np.ndarray,
    appeal: np.ndarray,
) -> np.ndarray:
    """Try splits and merges, and then lone rows. The last three arguments guide the proposals."""
    height, most = log_posterior(rows, labels, slab), len(rows.log_counts)
    for turn in range(_SPLITS_AND_MERGES + _LONE_ROWS):
        if turn < _SPLITS_AND_MERGES:
            proposal = propose_split_or_merge(
                rng, labels, values, precisions, most, rows.size_weight
            )
        else:
            proposal = propose_lone_item(rng, labels, values, precisions, appeal, most)
        changed, log_ratio = proposal
        if log_ratio > -np.inf:
            reached = log_posterior(rows, changed, slab)
            if reached - height + log_ratio > math.log(1 - rng.random()):
                labels, height = changed, reached
    return labels


@kernel(error_model="numpy")
def log_posterior(rows: CollapsedRows, labels: np.ndarray, slab: float) -> float:
    """Return it less a constant. For one v1, elimination is cheaper than `Clusters`' basis."""
    pulls, weights, sizes = rows.pulls, rows.weights, sizes_of(labels)
    count, n_columns = len(sizes), pulls.shape[1]
    # The centres' precision, and beside it the clusters' sums.
    system = np.zeros((count, count + n_columns))
    for item in range(len(labels)):
        own = labels[item]
        system[own, own] += weights[item]
        for column in range(n_columns):
            system[own, count + column] += pulls[item, column]
    height = rows.log_counts[count - 1]
    for one in range(count):
        height += rows.size_weight * math.lgamma(sizes[one] + 1)
        for other in range(one):
            tie = (sizes[one] + sizes[other]) / slab
            system[other, one] = -tie
            system[one, one] += tie
            system[other, other] += tie
    log_volume = _eliminate(system) + (count - 1) * math.log(slab) - log_centre_trees(sizes)

    left, log_left = np.zeros((count, count)), 0.0
    if rows.n_variances:
        width = n_columns // rows.n_variances
        for start in range(count, count + n_columns, width):
            share = 1.0
            for column in range(start, start + width):
                for one in range(count):
                    share -= system[one, column] * system[one, column]
            log_left += math.log(max(share, _LEAST_LEFT))
    else:
        for one in range(count):
            left[one, one] = 1
            for other in range(one, count):
                for column in range(count, count + n_columns):
                    left[one, other] -= system[one, column] * system[other, column]
        log_left = _eliminate(left)
    return height - (n_columns * log_volume + rows.freedom * log_left) / 2


@kernel(error_model="numpy")
def _eliminate(system: np.ndarray) -> float:
    """Return log |A| for [A B], of which the upper triangle is read. B becomes chol(A)⁻¹ B."""
    log_determinant = 0.0
    for one in range(len(system)):
        pivot = max(abs(system[one, one]), _LEAST_LEFT)
        log_determinant += math.log(pivot)
        scale = 1 / math.sqrt(pivot)
        for column in range(one + 1, system.shape[1]):
            system[one, column] *= scale
        for other in range(one + 1, len(system)):
            for column in range(other, system.shape[1]):
                system[other, column] -= system[one, other] * system[one, column]
    return log_determinant
