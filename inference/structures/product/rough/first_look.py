"""A quick search among rough blocks, by cutting a tree of each side's lines."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from .....models.cluster_noise import even_sample
from .....models.graphs.cluster_prior import renumbered
from ...clusters.points import Points
from .matrix import Parts, RoughMatrix
from .shifts import without_margins
from .solver import RoughProducts

_COUNTS = (1, 2, 3, 4, 6, 9, 13, 20, 30)
_MOST_LINES, _PATIENCE = 500, 2


def first_look(rough: RoughProducts, known: list[np.ndarray]) -> list[np.ndarray]:
    """Return the best cuts and the ``known`` labellings, each after its lines have settled.

    The trees are of a sample of the lines, in an order of their own. The others join the nearest.
    """
    matrix, squares = rough.matrix, np.nan_to_num(rough.matrix.values) ** 2
    samples = [even_sample(squares.sum(axis)[:, None].round(8), _MOST_LINES) for axis in (1, 0)]
    rows, columns = (
        replace(prior, n_items=len(lines), max_clusters=min(prior.max_clusters, len(lines)))
        for prior, lines in zip(matrix.priors, samples, strict=True)
    )
    part = replace(matrix, values=matrix.values[np.ix_(*samples)], priors=(rows, columns))
    found = []
    for side, labels in enumerate(_climb(part, _cuts(part))[1]):
        whole = np.full(matrix.values.shape[side], -1)
        whole[samples[side]] = labels
        if whole.min() < 0:
            whole = Points.unweighted(rough.interactions[side]).settle(whole, 0.0, rounds=1)
        found.append(renumbered(whole))
    starts = (found[0], found[1]), *map(rough.problem.parts, known)
    return [np.concatenate(_polished(matrix, parts)) for parts in starts]


def _leading_components(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both sides' scores on the singular vectors that stand out from white noise."""
    left, sizes, right = np.linalg.svd(values, full_matrices=False)
    edge = np.median(sizes) * np.sqrt(values.shape).sum() / np.sqrt(max(values.shape))
    # On a short side the median may be no noise, so the others are only shrunk.
    sizes = sizes * np.where(sizes > edge, 1, 0.25)
    return left * sizes, right.T * sizes


def _cuts(matrix: RoughMatrix) -> list[list[np.ndarray]]:
    """Return ever finer partitions of each side, by Ward's method."""
    cuts = []
    scores = _leading_components(without_margins(matrix.values))
    for lines, prior in zip(scores, matrix.priors, strict=True):
        tree, counts = (
            linkage(pdist(lines), "ward"),
            sorted({min(n, prior.max_clusters) for n in _COUNTS}),
        )
        cuts.append([renumbered(fcluster(tree, n, "maxclust").astype(np.int64)) for n in counts])
    return cuts


def _climb(matrix: RoughMatrix, cuts: list[list[np.ndarray]]) -> tuple[float, Parts]:
    """Cut both trees ever finer together, and then each on its own."""

    @cache
    def at(row: int, column: int) -> tuple[float, Parts]:
        return _settle(matrix, (cuts[0][: row + 1][-1], cuts[1][: column + 1][-1]))

    both = _best_rung(lambda rung: at(rung, rung)[0], 0, max(map(len, cuts)))
    row = _best_rung(lambda rung: at(rung, both)[0], both, len(cuts[0]))
    return at(row, _best_rung(lambda rung: at(row, rung)[0], both, len(cuts[1])))


def _best_rung(height: Callable[[int], float], start: int, count: int) -> int:
    best = start
    for rungs in (range(start + 1, count), range(start - 1, -1, -1)):
        n_worse = 0
        for rung in rungs:
            best, n_worse = (rung, 0) if height(rung) > height(best) else (best, n_worse + 1)
            if n_worse > _PATIENCE:
                break
    return best


def _polished(matrix: RoughMatrix, parts: Parts) -> Parts:
    fit = matrix.fit(parts)
    return matrix.polished(fit.filled, parts, fit.texture)


def _settle(matrix: RoughMatrix, parts: Parts) -> tuple[float, Parts]:
    """Polish partitions. Their height counts in those that differ by doubtful lines."""
    fit = matrix.fit(parts)
    rough, parts = parts, matrix.polished(fit.filled, parts, fit.texture)
    fit = fit if all(map(np.array_equal, rough, parts)) else matrix.fit(parts)
    odds = (matrix.sweep(fit.filled, parts, side, fit.texture)[1] for side in (0, 1))
    doubt = sum(np.log(np.exp(x - x.max(axis=1, keepdims=True)).sum(axis=1)).sum() for x in odds)
    return fit.log_evidence + matrix.log_prior(parts) + doubt, parts
