"""The evidence of a checkerboard under the Kronecker biclustering model (section 5.3.2).

At v0 = 0 the blocks' levels are tied in pairs by the sum of their sizes. That Laplacian is diagonal
plus rank 2, so the evidence takes time linear in the number of blocks. Additive levels are a row
cluster's effect plus a column cluster's, and have a network of those effects.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.special import softmax

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import centre_laplacian
from ...core.priors import NoisePrior, SlabPrior
from ...core.slab_integral import over_slab
from ..clusters.centre_prior import log_centre_trees
from .network import eliminate, substitute

# For each class of blocks: its size, its count of values, the mean of its blocks' means, the number
# of its blocks, and the squares of their means about that mean.
_Classes = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class BlockEstimates(NamedTuple):
    """The blocks' levels and the noise variance, at the posterior mean of log v1."""

    levels: np.ndarray
    noise_variance: float
    slab_variance: float
    ratio: float = 1.0
    intercept: float = 0.0
    shift: float = 0.0
    #: The probability that the levels are additive.
    additive: float = 0.0
    #: Only rough blocks have these.
    texture: Any = None
    line_shifts: Any = None


class Checkerboard:
    """The blocks of a centred matrix with gaps, under labels from 0, and any weights.

    ``odds`` are the prior's for the two choices of levels: the paper's, and additive ones.
    """

    def __init__(
        self,
        values: np.ndarray,
        parts: tuple[np.ndarray, np.ndarray],
        noise: NoisePrior,
        weights: Any = None,
        odds: tuple[float, float] = (1.0, 0.0),
    ) -> None:
        self._noise, self._odds = noise, odds
        sizes = np.outer(*map(np.bincount, parts)).astype(float)
        self._table = counts, means = block_means(values, weights, *parts, *sizes.shape)
        self._within = _squares_about(values, weights, *parts, means)
        n_values = counts.sum() if weights is None else values.size - np.isnan(values).sum()
        self.degrees_of_freedom = np.array([n_values - 1.0])
        copies, spreads = np.ones(sizes.size), np.zeros(sizes.size)
        self._each = sizes.ravel(), counts.ravel(), means.ravel(), copies, spreads

    def evidence(self, slab: SlabPrior) -> tuple[float, BlockEstimates]:
        """Return the log evidence and the estimates, with the choice of levels summed out."""
        heights, found, sizes = [], [], self._each[0]
        for choice in np.flatnonzero(self._odds).tolist():
            if choice:
                terms = partial(_additive_terms, *self._table, sizes.sum())
            else:
                terms = partial(_tied_terms, self._pooled(), log_centre_trees(sizes))
            height, variance = over_slab(slab, partial(self._log_likelihood, terms), sizes.size > 1)
            heights.append(height + np.log(self._odds[choice]))
            found.append(self.estimates(variance, choice))
        shares = softmax(heights)
        return float(np.logaddexp.reduce(heights)), found[shares.argmax()]._replace(
            levels=sum(share * each.levels for share, each in zip(shares, found, strict=True)),
            additive=shares @ [each.additive for each in found],
        )

    def estimates(
        self, slab_variance: float, choice: int, rng: np.random.Generator | None = None
    ) -> BlockEstimates:
        """Return the posterior means for one v1 and choice or, given a generator, a draw."""
        (sizes, counts, *_), shape = self._each, self._table[0].shape
        if choice:
            _, between, ties, pivots, pulls = additive(*self._table, sizes.sum(), slab_variance)
        else:
            levels, _, between = shrink(self._each, 1 / slab_variance)
        squares = self._within + between
        variance = noise_variance(self._noise, squares, self.degrees_of_freedom[0], rng)
        if choice:
            errors = 0.0 if rng is None else rng.normal(0, np.sqrt(variance * pivots))
            effects = substitute(ties, pivots, pulls + errors)
            levels = np.subtract.outer(effects[: shape[0]], effects[shape[0] :])
        elif rng is not None:
            root = linalg.cholesky(np.diag(counts) + centre_laplacian(sizes) / slab_variance)
            levels += linalg.solve_triangular(root, rng.normal(0, variance**0.5, len(levels)))
        return BlockEstimates(levels.reshape(shape), variance, slab_variance, additive=choice)

    def _log_likelihood(self, terms: Any, log_slab: np.ndarray) -> np.ndarray:
        occam, between = terms(log_slab)
        squares = self._within + between[:, None]
        return occam + self._noise.log_integral(squares, self.degrees_of_freedom)

    def _pooled(self) -> _Classes:
        """Pool the blocks of equal size and count, of which a fine checkerboard has few classes."""
        sizes, counts, each_mean, *_ = self._each
        _, first, which, copies = np.unique(
            sizes * (sizes.max() + 1) + counts,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        means = np.bincount(which, each_mean) / copies
        spreads = np.bincount(which, (each_mean - means[which]) ** 2)
        return sizes[first], counts[first], means, copies.astype(float), spreads


def noise_variance(
    prior: NoisePrior, squares: float, freedom: float, rng: np.random.Generator | None
) -> float:
    """Return the inverse of the mean precision or, given a generator, a draw of σ²."""
    count = prior.count + freedom
    return (prior.sums[0] + squares) / (count if rng is None else rng.chisquare(count))


def line_means(
    values: np.ndarray, weights: Any, side: int, pieces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight and the mean of each line of a side, in the other side's ``pieces``."""
    count = values.shape[side]
    if not side:
        return block_means(values, weights, np.arange(count), pieces, count, pieces.max() + 1)
    counts, means = block_means(values, weights, pieces, np.arange(count), pieces.max() + 1, count)
    return counts.T.copy(), means.T.copy()


@kernel
def block_means(
    values: np.ndarray,
    weights: Any,
    rows: np.ndarray,
    columns: np.ndarray,
    n_rows: int,
    n_columns: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's total weight and its mean. A negative label is in no block."""
    counts, sums = np.zeros((n_rows, n_columns)), np.zeros((n_rows, n_columns))
    for row in range(len(rows)):
        for column in range(len(columns)):
            if rows[row] >= 0 and columns[column] >= 0 and not np.isnan(values[row, column]):
                weight = 1.0 if weights is None else weights[row, column]
                counts[rows[row], columns[column]] += weight
                sums[rows[row], columns[column]] += weight * values[row, column]
    for row in range(n_rows):
        for column in range(n_columns):
            if counts[row, column] > 0:
                sums[row, column] /= counts[row, column]
    return counts, sums


@kernel
def _squares_about(
    values: np.ndarray, weights: Any, rows: np.ndarray, columns: np.ndarray, means: np.ndarray
) -> float:
    total = 0.0
    for row in range(len(rows)):
        for column in range(len(columns)):
            if not np.isnan(values[row, column]):
                square = (values[row, column] - means[rows[row], columns[column]]) ** 2
                total += square if weights is None else weights[row, column] * square
    return total


@kernel
def shrink(classes: _Classes, tie: float) -> tuple[np.ndarray, float, float]:
    """Return the levels, their precision's log determinant and the squares between blocks.

    ``tie`` is 1 / v1. The rank-2 part of the precision is inverted by Woodbury's identity.
    """
    sizes, counts, means, copies, spreads = classes
    n_cells, n_blocks, plain_mean, sized_mean = 0.0, 0.0, 0.0, 0.0
    for at in range(len(sizes)):
        n_cells, n_blocks = n_cells + copies[at] * sizes[at], n_blocks + copies[at]
        plain_mean += copies[at] * means[at]
        sized_mean += copies[at] * sizes[at] * means[at]
    ones, rest, squares, plain, weighted, log_diagonal = 0.0, 1.0, 0.0, 0.0, 0.0, 0.0
    for at in range(len(sizes)):
        size = sizes[at]
        diagonal = counts[at] + tie * (n_cells + n_blocks * size)
        pooled, first = tie * copies[at] / diagonal, counts[at] * means[at] / diagonal
        ones, rest, squares = ones + pooled, rest - size * pooled, squares + size * size * pooled
        plain, weighted = plain + copies[at] * first, weighted + copies[at] * size * first
        log_diagonal += copies[at] * math.log(diagonal)
    determinant = rest * rest - ones * squares
    total = (rest * plain + ones * weighted) / determinant
    weighted_total = (rest * weighted + squares * plain) / determinant
    levels, between = np.zeros(len(sizes)), 0.0
    for at in range(len(sizes)):
        size, count, mean = sizes[at], counts[at], means[at]
        degree = n_cells + n_blocks * size
        diagonal = count + tie * degree
        levels[at] = (count * mean + tie * (size * total + weighted_total)) / diagonal
        pull = degree * mean - size * plain_mean - sized_mean
        between += copies[at] * levels[at] * pull + count * degree * spreads[at] / diagonal
    return levels, math.log(determinant) + log_diagonal, max(tie * between, 0.0)


@kernel
def _tied_terms(classes: _Classes, log_trees: float, log_slab: np.ndarray) -> np.ndarray:
    n_blocks, terms = 0.0, np.zeros((2, len(log_slab)))
    for copies in classes[3]:
        n_blocks += copies
    for point in range(len(log_slab)):
        _, log_determinant, terms[1, point] = shrink(classes, math.exp(-log_slab[point]))
        terms[0, point] = (log_trees - (n_blocks - 1) * log_slab[point] - log_determinant) / 2
    return terms


@kernel(error_model="numpy")
def additive(
    counts: np.ndarray, means: np.ndarray, n_cells: float, slab: float
) -> tuple[float, float, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log Occam factor, the squares between blocks, and the eliminated network.

    Its nodes are the rows' effects and minus the columns', which each block's data tie together.
    """
    (n_rows, n_columns), variance, between = counts.shape, slab / (2 * n_cells), 0.0
    size = n_rows + n_columns
    ties, pivots, pulls = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    for node in range(size):
        first, count = (0, n_rows) if node < n_rows else (n_rows, n_columns)
        for other in range(first, node):
            ties[node, other] = 1 / (count * variance)
    for row in range(n_rows):
        for column in range(n_columns):
            ties[n_rows + column, row] = counts[row, column]
            total = counts[row, column] * means[row, column]
            pulls[row] += total
            pulls[n_rows + column] -= total
            between += total * means[row, column]
    log_determinant, explained = eliminate(ties, pivots, pulls)
    occam = -(math.log(counts.size) + (size - 2) * math.log(variance) + log_determinant) / 2
    return occam, max(between - explained, 0.0), ties, pivots, pulls


@kernel
def _additive_terms(
    counts: np.ndarray, means: np.ndarray, n_cells: float, log_slab: np.ndarray
) -> np.ndarray:
    terms = np.zeros((2, len(log_slab)))
    for at in range(len(log_slab)):
        terms[0, at], terms[1, at] = additive(counts, means, n_cells, math.exp(log_slab[at]))[:2]
    return terms
