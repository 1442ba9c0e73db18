"""The simulations of Andrade's thesis, section 2.5, and groups that share a factor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

BALANCED = (10, 10, 10, 10)
UNBALANCED = (20, 10, 5, 5)


class GroupedVariables(NamedTuple):
    """The sample covariance, with divisor n, and each variable's true group."""

    covariance: np.ndarray
    n: int
    labels: np.ndarray


def noisy_blocks(
    sizes: Sequence[int], n: int, eta: float, seed: int, design: str = "inverse Wishart"
) -> GroupedVariables:
    """Simulate normal data whose precision is block diagonal, plus ``eta`` times a dense one.

    ``design`` is ``"inverse Wishart"`` or ``"uniform"``, and says how each covariance is drawn.
    The cost does not depend on n. A seed gives the same blocks and noise at every n and ``eta``.

    Examples
    --------
    >>> data = noisy_blocks((2, 3), n=4_000_000, eta=0.01, seed=0)
    >>> data.covariance.shape, np.bincount(data.labels).tolist()
    ((5, 5), [2, 3])
    """
    rng, d = np.random.default_rng(seed), sum(sizes)
    draw = {"inverse Wishart": _wishart_precision, "uniform": _uniform_precision}[design]
    precision = linalg.block_diag(*(draw(size, rng) for size in sizes)) + eta * draw(d, rng)
    # Shuffled, so that no method gains from the groups' being contiguous.
    order = rng.permutation(d)
    covariance = np.linalg.inv(precision[np.ix_(order, order)])
    if n > d:
        scatter = stats.wishart(n - 1, covariance).rvs(random_state=rng)
    else:
        rows = rng.normal(size=(n - 1, d)) @ np.linalg.cholesky(covariance).T
        scatter = rows.T @ rows
    return GroupedVariables(scatter / n, n, np.repeat(np.arange(len(sizes)), sizes)[order])


def copied_factors(factors: int, copies: int, n: int, noise: float, seed: int) -> GroupedVariables:
    """Simulate independent standard normal factors, each copied with noise of this size.

    Examples
    --------
    >>> copied_factors(2, 3, n=100, noise=0.5, seed=0).labels.tolist()
    [0, 0, 0, 1, 1, 1]
    """
    rng, labels = np.random.default_rng(seed), np.arange(factors).repeat(copies)
    rows = rng.normal(size=(n, factors))[:, labels] + rng.normal(0, noise, (n, len(labels)))
    return GroupedVariables(np.cov(rows.T, ddof=0), n, labels)


def _wishart_precision(size: int, rng: np.random.Generator) -> np.ndarray:
    factor = rng.normal(size=(size, size + 1))
    return factor @ factor.T


def _uniform_precision(size: int, rng: np.random.Generator) -> np.ndarray:
    upper = np.triu(rng.uniform(-1, 1, (size, size)), 1)
    symmetric = upper + upper.T
    return np.linalg.inv(symmetric + (0.001 - np.linalg.eigvalsh(symmetric)[0]) * np.eye(size))
