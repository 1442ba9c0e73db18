"""Simple accounts of the data without structure. Many small pieces leave clean residuals."""

import numpy as np
import scipy
from scipy import special

# A change must explain more than this many variances beyond what a smooth curve does. The
# best place for a needless one explains nearly as much.
_WORTH_A_CHANGE = 8.0
_FEWEST_PARTS, MANY_STAIRS = 3, 6
_MOST_POINTS, _MOST_ROWS = 20_000, 2_000
_SHIFTS = np.geomspace(0.02, 20, 10)


def is_a_staircase(values: np.ndarray, fitted: np.ndarray, count: int) -> bool:
    """Compare ``count`` steps with a polynomial that has far fewer parameters."""
    if count < _FEWEST_PARTS:
        return False
    allowance, stride = 1 + _WORTH_A_CHANGE * count / len(values), 1 + len(values) // _MOST_POINTS
    values, fitted = np.where(np.isnan(values), fitted, values)[::stride], fitted[::stride]
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(values)), min(count // 2, 8))
    smooth = basis @ np.linalg.lstsq(basis, values - values[0])[0] + values[0]
    by_steps, by_curve = (((values - each) ** 2).sum(axis=0) for each in (fitted, smooth))
    return bool((by_curve < by_steps * allowance).all())


def is_cut_by_memory(values: np.ndarray, fitted: np.ndarray, count: int, has_memory: bool) -> bool:
    """Compare ``count`` steps with a prediction of each value from the last.

    If their model ``has_memory``, the steps may predict from the last residual too.
    """
    if count < MANY_STAIRS or np.isfinite(values[:-1] + values[1:]).mean() <= 0.5:
        return False
    residuals = values - fitted
    by_steps = _left_by_the_last(residuals) if has_memory else np.nanmean(residuals**2, axis=0)
    # A change costs the nats that name its place, and one and a half for its level.
    rate = count / len(values)
    allowance = np.exp(2 * rate * (2.5 - np.log(rate))) / (1 - rate)
    return bool((_left_by_the_last(values) < by_steps * allowance).all())


def _left_by_the_last(values: np.ndarray) -> np.ndarray:
    """Return each column's mean square error when each value is regressed on the one before."""
    values = values - np.nanmean(values, axis=0)
    pairs = np.stack([values[:-1], values[1:]])
    is_whole = np.isfinite(pairs).all(axis=0)
    last, next_ = np.where(is_whole, pairs, 0)
    explained = (last * next_).sum(axis=0) ** 2 / (last**2).sum(axis=0).clip(1e-300)
    return ((next_**2).sum(axis=0) - explained) / is_whole.sum(axis=0).clip(1)


def is_one_skewed_group(rows: np.ndarray, labels: np.ndarray) -> bool:
    """Compare the likelihood of normal clusters with that of one normal on logarithms."""
    stride = 1 + len(rows) // _MOST_ROWS
    rows, labels = rows[::stride], np.unique(labels[::stride], return_inverse=True)[1]
    rows, sizes = rows[:, np.ptp(rows, axis=0) > 0], np.bincount(labels)
    if len(sizes) < _FEWEST_PARTS or len(rows) <= 5 * rows.shape[1] + len(sizes):
        return False
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    centres = np.eye(len(sizes))[labels].T @ rows / sizes[:, None]
    noise = _normal_like(rows - centres[labels])
    by_cluster = [noise.logpdf(rows - centre) for centre in centres]
    mixed = special.logsumexp(by_cluster, axis=0, b=sizes[:, None] / len(rows)).sum()
    straight = np.column_stack([_straightened(column) for column in rows.T])
    return bool(_normal_like(straight).logpdf(straight).sum() > mixed)


def _straightened(column: np.ndarray) -> np.ndarray:
    """Take the most normal logarithm of the distance from either end, keeping the volume."""
    distances = np.array([column - column.min(), column.max() - column])
    logs = np.log(distances + _SHIFTS[:, None, None]).reshape(-1, len(column))
    centres = logs.mean(axis=1, keepdims=True)
    scaled = (logs - centres) * np.exp(centres)
    return scaled[scaled.var(axis=1).argmin()]


def _normal_like(centred: np.ndarray) -> "scipy.stats.rv_continuous":
    covariance = centred.T @ centred / len(centred)
    return scipy.stats.multivariate_normal(cov=covariance + 1e-6 * np.eye(len(covariance)))
