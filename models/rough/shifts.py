"""Variational EM for shifts: amounts that are added to a whole row, or to a whole column.

Within a cluster, the rows' shifts change only the blocks' contrasts between rows. Their mean over
the cluster is left to the levels, whose prior is wide.
"""

from typing import NamedTuple

import numpy as np

_STEP = 0.25
_VARIANCES = np.exp(np.arange(-3, 12, _STEP))
_LOG_PRIOR = -(np.log(2 * np.pi * _VARIANCES) + 1 / _VARIANCES) / 2


class Shifts(NamedTuple):
    """One side's shifts, what they add to each block's squares, and what they cost in nats."""

    values: np.ndarray
    squares: np.ndarray
    cost: float


def estimate_shifts(
    contrasts: np.ndarray, labels: np.ndarray, widths: np.ndarray, weights: np.ndarray, scale: float
) -> Shifts:
    """Take the E-step, with the shifts' variance integrated over InvGamma(1/2, ``scale`` / 2).

    ``contrasts`` holds each line's mean in each of its blocks, less the block's mean. ``weights``
    holds their precision for each block, and ``widths`` how many cells they average.
    """
    freedoms, totals = np.bincount(labels) - 1, weights.sum(axis=1)
    pulls = (weights[labels] * contrasts).sum(axis=1)
    variances = scale * _VARIANCES[:, None]
    gains = np.bincount(labels, pulls**2) / (totals + 1 / variances)
    gains = (gains - freedoms * np.log1p(variances * totals)).sum(axis=1) / 2
    heights = gains + _LOG_PRIOR
    variance, gain = variances[heights.argmax(), 0], gains[heights.argmax()]
    doubts = 1 / (totals + 1 / variance)
    values, shares = pulls * doubts[labels], doubts / variance
    divergence = (values @ values / variance + freedoms @ (shares - 1 - np.log(shares))) / 2
    changes = np.eye(len(totals))[labels].T @ (values[:, None] * (values[:, None] - 2 * contrasts))
    squares = widths * (changes + (freedoms * doubts)[:, None])
    return Shifts(values, squares, divergence + gain - np.logaddexp.reduce(heights) - np.log(_STEP))


def line_contrasts(values: np.ndarray, labels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return each row's mean in each of its blocks, less that block's mean."""
    own, across = (np.eye(each.max() + 1)[each] / np.bincount(each) for each in (labels, other))
    means = values @ across
    return means - (own.T @ means)[labels]


def without_margins(values: np.ndarray) -> np.ndarray:
    """Take out the rows' and the columns' means, and put 0 into the gaps."""
    is_present, rest = ~np.isnan(values), np.nan_to_num(values)
    for axis in (0, 1) * (1 if is_present.all() else 4):
        counts = is_present.sum(axis=axis, keepdims=True).clip(1)
        rest = rest - is_present * rest.sum(axis=axis, keepdims=True) / counts
    return rest
