"""Partitions to start from: Algorithm 2 of the thesis, and linkage."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.linalg import qr
from scipy.sparse.csgraph import laplacian
from scipy.spatial.distance import squareform

from ...models.graphs.cluster_prior import renumbered
from ...models.graphs.communities import k_means, nearest_centres
from .problem import ScatterProblem, inverse

_MOST_SPECTRAL_GROUPS = 15
# The thesis's grids of penalties, for few variables and for many.
_PENALTIES = np.array([0.1, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10]) / 1000
_PENALTIES_FOR_MANY = np.geomspace(0.01, 1, 7)
_MANY_VARIABLES = 100
# The eigenvectors settle long before the lasso does.
_LASSO_SWEEPS = 10
_FINE_CUTS = 12
_RIDGES = (0.0, 0.1, 1.0)
# The ratio between the numbers of groups in successive cuts of Ward's tree.
_FINER = 1.12


class PathPoint(NamedTuple):
    """One graphical lasso. If it failed, it has no partitions."""

    penalty: float
    partitions: list[np.ndarray]
    iterations: int
    converged: bool


def default_penalties(d: int) -> np.ndarray:
    """Return the thesis's values of λ."""
    return _PENALTIES if d <= _MANY_VARIABLES else _PENALTIES_FOR_MANY


def lasso_point(covariance: np.ndarray, penalty: float) -> PathPoint:
    """Cluster the graph of one graphical lasso."""
    from sklearn.covariance import graphical_lasso
    from sklearn.exceptions import ConvergenceWarning

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", ConvergenceWarning)
            _, precision, iterations = graphical_lasso(
                covariance, penalty, max_iter=_LASSO_SWEEPS, return_n_iter=True
            )
    except (FloatingPointError, ValueError):
        return PathPoint(penalty, [], 0, False)
    partitions = spectral_partitions(np.abs(precision), normed=False)
    return PathPoint(penalty, partitions, iterations, iterations < _LASSO_SWEEPS)


def spectral_partitions(
    affinity: np.ndarray, *, normed: bool, most: int = _MOST_SPECTRAL_GROUPS
) -> list[np.ndarray]:
    """Run k-means on the first k eigenvectors of the Laplacian, for each k from 2."""
    vectors = np.linalg.eigh(laplacian(affinity, normed=normed))[1]
    partitions = []
    for k in range(2, min(most, len(affinity) - 1) + 1):
        points = vectors[:, :k]
        if normed:
            points = points / np.linalg.norm(points, axis=1, keepdims=True).clip(1e-12)
        # Pivoting picks rows that point in different directions, with no random restarts.
        centres = points[qr(points.T, mode="r", pivoting=True)[1][:k]]
        partitions.append(renumbered(k_means(points, nearest_centres(points, centres))))
    return partitions


def linkage_partitions(affinity: np.ndarray, method: str) -> list[np.ndarray]:
    """Cut a tree into each small number of groups, and into some larger numbers."""
    d = len(affinity)
    distances = squareform(affinity.max() - affinity, checks=False)
    few = min(_MOST_SPECTRAL_GROUPS, d - 1)
    counts = np.union1d(np.arange(2, few), np.linspace(few, d - 1, _FINE_CUTS).astype(int))
    return [renumbered(cut) for cut in cut_tree(linkage(distances, method), counts).T]


def rounded_covariance(problem: ScatterProblem) -> np.ndarray:
    """Use single precision, so that the rounding in a change of units cannot break ties."""
    return (problem.block_rate / problem.n).astype(np.float32).astype(float)


def ridge_affinities(correlation: np.ndarray, n: float) -> Iterator[np.ndarray]:
    """Yield the squared partial correlations under each ridge."""
    d = len(correlation)
    for ridge in _RIDGES:
        yield unit_diagonal(inverse(correlation + (ridge + d / n / 10 + 1e-5) * np.eye(d))) ** 2


def ladders(problem: ScatterProblem) -> list[tuple[str, list[np.ndarray]]]:
    """Return lists of ever finer partitions that need no lasso, each with its origin."""
    correlation, d = unit_diagonal(rounded_covariance(problem)), problem.d
    distances = np.sqrt(squareform(1 - np.abs(correlation), checks=False).clip(0))
    counts = np.unique(np.geomspace(2, d - 1, round(np.log(d) / np.log(_FINER))).round())
    cuts = cut_tree(linkage(distances, "ward"), counts.astype(int)).T
    return [
        ("Ward's linkage", [renumbered(cut) for cut in cuts]),
        ("correlations", spectral_partitions(correlation**2, normed=True)),
        *(
            ("ridge", spectral_partitions(affinity, normed=True))
            for affinity in ridge_affinities(correlation, problem.n)
        ),
    ]


def unit_diagonal(matrix: np.ndarray) -> np.ndarray:
    """Scale a positive definite matrix to have ones on its diagonal."""
    scales = np.sqrt(matrix.diagonal())
    return matrix / np.outer(scales, scales)
