"""Weigh rough blocks against flat ones, so that the builder can choose its model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.special import expit

from ..cluster_noise import even_sample
from ..graphs.cluster_prior import ClusterPrior, renumbered
from ..threads import one_blas_thread
from .matrix import Parts, RoughMatrix, TexturePrior
from .shifts import without_margins

#: The scale of the prior on the shifts' variance, as a share of the data's.
SHIFT_SCALE = 1e-3
# A departure must lead by this many nats, because a quick search can miss the simpler rival's best.
_MARGIN = 20.0
# A cluster costs this many nats for each row and each column, as the offsets that it brings do.
_COST_PER_LINE = 0.2
_COUNTS = (1, 2, 3, 4, 6, 9, 13, 20, 30)
_MOST_LINES, _PATIENCE = 500, 2
# As shares of the variance: against rounding errors, and for values that all are the same.
_LEAST_FLOOR, _FLOOR_OF_TIES = 1e-10, 0.05


def default_cost(shape: tuple[int, ...]) -> float:
    """Return what each further cluster costs, in nats."""
    return _COST_PER_LINE * sum(shape)


def variance_floor(values: np.ndarray) -> float:
    """Return the least variance of a block. Without it, a block of tied values would be perfect."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) == 1:
        return _LEAST_FLOOR
    variance, tied = np.nanvar(values - distinct[0]), (counts.max() - 1) / counts.sum()
    rounding = np.diff(distinct).min() ** 2 / 12 * (1 - len(distinct) / counts.sum())
    return float(max(rounding, variance * max(_FLOOR_OF_TIES * tied**2, _LEAST_FLOOR)))


def weigh(values: np.ndarray, noise_prior: tuple[float, float]) -> tuple[float, bool]:
    """Return the probability that the blocks are not flat, and whether shifts explain all of it.

    The flat rival keeps a variance for each block, so that outliers alone cannot defeat it. No
    rival pays a cost for its clusters: that is a wish for a short answer, and no evidence.
    """
    if np.nanmin(values) == np.nanmax(values):
        return 0.0, True
    standard = values - np.nanmean(values)
    variance = np.nanvar(standard)
    standard /= np.sqrt(variance)
    # An order of their own keeps the answer apart from the order of the lines.
    for _ in range(2):
        squares = np.nansum(standard**2, axis=1, keepdims=True).round(8)
        standard = standard[even_sample(squares, _MOST_LINES)].T.copy()
    rows, columns = (ClusterPrior(n, min(n, _COUNTS[-1])) for n in standard.shape)
    rough = RoughMatrix(
        standard,
        (rows, columns),
        TexturePrior(noise_prior[0], noise_prior[1] / variance),
        variance_floor(values) / variance,
        SHIFT_SCALE,
    )
    shifted = replace(rough, has_offsets=False)
    flat = replace(shifted, shift_scale=0.0)
    with one_blas_thread():
        interactions = without_margins(standard)
        best, cuts = _climb(flat, _cuts(np.nan_to_num(standard))), _cuts(interactions)
        height, parts = max(_settle(rough, best[1]), _climb(rough, cuts), key=_height)
        of_flat = max(best, _settle(flat, parts), key=_height)
        if flat.has_gaps and height > of_flat[0]:
            of_flat = max(of_flat, _climb(flat, _cuts(flat.fit(of_flat[1]).filled)), key=_height)
        to_beat = of_flat[0] + _additivity(flat, of_flat[1]) + _MARGIN
        if height < to_beat - _MARGIN:
            return float(expit(height - to_beat)), True
        of_shifted = max(_settle(shifted, parts)[0], _climb(shifted, cuts)[0])
    return float(expit(max(height, of_shifted) - to_beat)), of_shifted + _MARGIN > height


def _height(settled: tuple[float, Parts]) -> float:
    return settled[0]


def _additivity(flat: RoughMatrix, parts: Parts) -> float:
    """Return what the levels gain from a prior that knows of row and column effects.

    Shifts have that knowledge, and would otherwise defeat a checkerboard that is additive.
    """
    fit = flat.fit(parts)
    (height, width), levels = fit.levels.shape, fit.levels - fit.levels.mean()
    if min(height, width) < 2:
        return 0.0
    squares = [width * np.sum(levels.mean(1) ** 2), height * np.sum(levels.mean(0) ** 2)]
    squares.append(np.sum(without_margins(levels) ** 2))
    counts = np.array([height - 1, width - 1, (height - 1) * (width - 1)])
    noise = (fit.texture[0] + flat.floor) * np.mean(1 / np.outer(*map(np.bincount, parts)))
    pooled = max(sum(squares) / counts.sum(), noise)
    return float(counts @ np.log(pooled / (squares / counts).clip(noise)) / 2)


def _leading_components(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both sides' scores on the singular vectors that stand out from white noise."""
    left, sizes, right = np.linalg.svd(values, full_matrices=False)
    edge = np.median(sizes) * np.sqrt(values.shape).sum() / np.sqrt(max(values.shape))
    # On a short side the median may be no noise, so the others are only shrunk.
    sizes = sizes * np.where(sizes > edge, 1, 0.25)
    return left * sizes, right.T * sizes


def _cuts(values: np.ndarray) -> list[list[np.ndarray]]:
    """Return ever finer partitions of each side, by Ward's method."""
    cuts = []
    for lines in _leading_components(values):
        tree, counts = linkage(lines, "ward"), sorted({min(n, len(lines)) for n in _COUNTS})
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


def _settle(matrix: RoughMatrix, parts: Parts) -> tuple[float, Parts]:
    """Polish partitions. Their height counts in those that differ by doubtful lines."""
    fit = matrix.fit(parts)
    rough, parts = parts, matrix.polished(fit.filled, parts, fit.texture)
    fit = fit if all(map(np.array_equal, rough, parts)) else matrix.fit(parts)
    odds = (matrix.sweep(fit.filled, parts, side, fit.texture)[1] for side in (0, 1))
    doubt = sum(np.log(np.exp(x - x.max(axis=1, keepdims=True)).sum(axis=1)).sum() for x in odds)
    return fit.log_evidence + matrix.log_prior(parts) + doubt, parts
