"""The three forms of covariance that a variable clustering weighs, as plain functions of arrays."""

from typing import Any

import numpy as np
from scipy.special import betaln, gammaln

#: The thesis's model, a factor for each group, and independent groups with a free scale.
FORMS = ("thesis", "factors", "independent")
THESIS, FACTORS, INDEPENDENT = range(3)
#: The size of a loading is Beta(a, a). With no density at 0, mere noise does not join a group.
LOADING_SHAPE = 2.0
#: A general factor has the same share of every factor's variance, which is Beta(1, b). So abilities
#: may all correlate, and one factor split into near copies is still improbable.
GENERAL_SHAPE = 3.0
#: The correlation matrix that it leaves is LKJ with this shape, which gives each entry a spread of
#: 0.14. A low one lets a group split into near copies of its factor, which mop up the misfit.
CORRELATION_SHAPE = 25.0
#: The scales of independent groups' prior. One duplicate column would force any below 1 on all.
BLOCK_SCALES = 2 ** np.arange(0, 7.5, 0.5)
#: The steps from no misfit to the greatest.
MISFIT_STEPS = 100
# Each variable keeps this share of its variance, or a duplicate's density would be infinite.
_LEAST_UNIQUENESS = 1e-5
#: The correlation of a variable with its factor, at a loading of 1.
LARGEST_LOADING = float(np.sqrt(1 - _LEAST_UNIQUENESS))


def effective_rows(step: Any, n: Any, d: Any) -> Any:
    """Go from n rows down to d + 1, in equal ratios."""
    return n * ((d + 1) / n) ** ((n > d + 1) * step / MISFIT_STEPS)


def log_misfit_terms(scatter: np.ndarray, n: Any, rows: Any) -> np.ndarray:
    """Return what the log density of n rows gains if their scatter varies as that of ``rows``.

    It is added to the normal log density of that many rows with the same covariance.
    """
    if np.all(rows == n):
        return np.zeros(np.shape(rows))
    # At this floor, a duplicate that its factor explains speaks neither for misfit nor against.
    eigenvalues = np.linalg.eigvalsh(scatter / n).clip(_LEAST_UNIQUENESS / np.e)
    d, log_determinant = len(scatter), np.log(eigenvalues).sum()

    def constant(count: Any) -> np.ndarray:
        gammas = gammaln(np.subtract.outer(count, np.arange(d)) / 2).sum(axis=-1)
        return count / 2 * (log_determinant + d * np.log(np.pi * count)) - gammas

    return constant(rows) - constant(n)


def factor_membership(labels: np.ndarray) -> np.ndarray:
    """Return a column for each group of two or more, which is true for its variables."""
    return labels[:, None] == np.flatnonzero(np.bincount(labels) > 1)


def factor_covariance(
    loadings: np.ndarray, variances: np.ndarray, correlation: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Return the covariance that the factors imply. A variable on its own is independent."""
    weights = factor_membership(labels) * (LARGEST_LOADING * loadings)[:, None]
    k = weights.shape[1]
    implied = weights @ correlation[:k, :k] @ weights.T
    np.fill_diagonal(implied, 1)
    return implied * np.sqrt(np.outer(variances, variances))


def log_loading_prior(loadings: np.ndarray, *_: Any) -> np.ndarray:
    """Return the log density of each signed loading."""
    spread = np.abs(loadings) * (1 - np.abs(loadings))
    kernel = np.log(spread, out=np.full(spread.shape, -np.inf), where=spread > 0)
    return (LOADING_SHAPE - 1) * kernel - betaln(LOADING_SHAPE, LOADING_SHAPE) - np.log(2)


def draw_loadings(rng: np.random.Generator, like: np.ndarray) -> np.ndarray:
    """Draw from that prior."""
    return rng.beta(LOADING_SHAPE, LOADING_SHAPE, len(like)) * rng.choice([-1, 1], len(like))


def log_correlation_constant(k: int) -> float:
    """Return the LKJ log density at the identity."""
    i, top = np.arange(k), CORRELATION_SHAPE + (k - 1) / 2
    return float((gammaln(top) - gammaln(top - i / 2) - i / 2 * np.log(np.pi)).sum())


def log_correlation_prior(
    value: np.ndarray, like: np.ndarray, labels: np.ndarray, share: Any
) -> np.ndarray:
    """Return the log density, spread over the entries. Beyond the factors it is the identity."""
    k = factor_membership(labels).shape[1]
    eigenvalues = np.linalg.eigvalsh((value[:k, :k] - share) / (1 - share))
    expected = np.eye(len(value))
    expected[:k, :k] = value[:k, :k].T
    np.fill_diagonal(expected, 1)
    if (eigenvalues <= 0).any() or not np.allclose(value, expected):
        return np.full(value.shape, -np.inf)
    total = log_correlation_constant(k) + (CORRELATION_SHAPE - 1) * np.log(eigenvalues).sum()
    return np.full(value.shape, (total - k * (k - 1) / 2 * np.log1p(-share)) / value.size)


def draw_correlation(
    rng: np.random.Generator, like: np.ndarray, labels: np.ndarray, share: Any
) -> np.ndarray:
    """Draw from that prior, by normalising the rows of Bartlett's factor."""
    k, correlation = factor_membership(labels).shape[1], np.eye(len(like))
    root = np.tril(rng.normal(size=(k, k)), -1)
    root += np.diag(np.sqrt(rng.chisquare(2 * CORRELATION_SHAPE + k - 1 - np.arange(k))))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    correlation[:k, :k] = share + (1 - share) * root @ root.T
    return correlation
