"""The evidence of a checkerboard under the Kronecker biclustering model (section 5.3.2).

At v0 = 0 the blocks' levels are tied in pairs by the sum of their sizes. That Laplacian is diagonal
plus rank 2, so the evidence takes time linear in the number of blocks.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ....models.cluster_noise import COUNT_IN_MATRIX, noise_sum_in_matrix
from ....models.compiled import kernel
from ....models.graphs.cluster_prior import ClusterPrior, centre_laplacian
from ...core.candidates import Score
from ...core.priors import NoisePrior, SlabPrior
from ...core.slab_integral import over_slab
from ..clusters.centre_prior import log_centre_trees

# For each kind of block: its size, its count of values, the mean of its blocks' means, the number
# of its blocks, and the squares of their means about that mean.
_Kinds = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class BlockEstimates(NamedTuple):
    """The blocks' levels and the noise variance, at the posterior mean of log v1."""

    levels: np.ndarray
    noise_variance: float
    slab_variance: float
    ratio: float = 1.0
    intercept: float = 0.0
    shift: float = 0.0
    #: Only rough blocks have these.
    texture: Any = None
    line_shifts: Any = None


def score_checkerboard(Y: np.ndarray, row_labels: np.ndarray, column_labels: np.ndarray) -> Score:
    """Score a partition of the rows and one of the columns under the default biclustering prior.

    The levels, the noise variance and the slab variance are integrated out. The number of clusters
    has no limit here.

    Parameters
    ----------
    Y : ndarray of shape (n_rows, n_columns)
        With NaN where a value is missing.
    row_labels, column_labels : ndarray of int
        A label for each row and for each column.

    Returns
    -------
    Score
        ``log_evidence`` is a density in the units of ``Y``, ``log_prior`` is that of both
        partitions, and ``size`` counts the blocks. ``estimates.levels[j, h]`` is the level of the
        block with the j-th smallest row label and the h-th smallest column label, and
        ``estimates.noise_variance`` is σ².

    Examples
    --------
    >>> Y = np.kron([[0.0, 5.0], [5.0, 0.0]], np.ones((3, 2))) + np.sin(np.arange(24)).reshape(6, 4)
    >>> blocks = score_checkerboard(Y, np.repeat([0, 1], 3), np.repeat([0, 1], 2))
    >>> flat = score_checkerboard(Y, np.zeros(6, int), np.zeros(4, int))
    >>> blocks.size, blocks.log_evidence > flat.log_evidence
    (4, True)
    """
    Y = np.asarray(Y, float)
    rows, columns = (np.unique(x, return_inverse=True)[1] for x in (row_labels, column_labels))
    if rows.shape + columns.shape != Y.shape:
        raise ValueError(f"Y has shape {Y.shape}, but the labels {rows.shape + columns.shape}.")
    centre = np.nanmean(Y)
    noise = NoisePrior(COUNT_IN_MATRIX, np.array([noise_sum_in_matrix(Y)]))
    blocks = Checkerboard(Y - centre, rows, columns, noise)
    log_evidence, estimates = blocks.evidence(SlabPrior(float(Y.size), False))
    log_prior = sum(
        ClusterPrior(len(labels), len(labels)).log_probability(np.bincount(labels))
        for labels in (rows, columns)
    )
    estimates = estimates._replace(levels=estimates.levels + centre)
    return Score(log_evidence, float(log_prior), estimates.levels.size, estimates)


class Checkerboard:
    """The blocks of a centred matrix with gaps, under labels from 0, and any weights."""

    def __init__(
        self,
        values: np.ndarray,
        rows: np.ndarray,
        columns: np.ndarray,
        noise: NoisePrior,
        weights: Any = None,
    ) -> None:
        self._noise = noise
        sizes = np.outer(np.bincount(rows), np.bincount(columns)).astype(float)
        counts, means = block_means(values, weights, rows, columns, *sizes.shape)
        self.shape, self.sizes = sizes.shape, sizes.ravel()
        self.counts, self.means = counts.ravel(), means.ravel()
        self.within = _squares_about(values, weights, rows, columns, means)
        n_values = self.counts.sum() if weights is None else values.size - np.isnan(values).sum()
        self.degrees_of_freedom = np.array([n_values - 1.0])
        copies, spreads = np.ones(sizes.size), np.zeros(sizes.size)
        self._each = self.sizes, self.counts, self.means, copies, spreads

    def evidence(self, slab: SlabPrior) -> tuple[float, BlockEstimates]:
        """Return the log evidence and the estimates."""
        kinds = self._kinds()
        log_evidence, variance = over_slab(
            slab, lambda log_slab: self.log_likelihoods(log_slab, kinds)[0], len(self.sizes) > 1
        )
        return log_evidence, self.estimates(variance)

    def log_likelihoods(self, log_slab: np.ndarray, kinds: _Kinds | None = None) -> np.ndarray:
        """Return the data's log density, in one row with a column for each v1."""
        occam, between = _terms(kinds or self._each, log_centre_trees(self.sizes), log_slab)
        squares = self.within + between[:, None]
        return (occam + self._noise.log_integral(squares, self.degrees_of_freedom))[None]

    def estimates(
        self, slab_variance: float, choice: int = 0, rng: np.random.Generator | None = None
    ) -> BlockEstimates:
        """Return the posterior means for one v1 or, given a generator, a draw."""
        levels, _, between = _shrink(self._each, 1 / slab_variance)
        variance = self._noise.estimate(np.array([self.within + between]), self.degrees_of_freedom)[
            0
        ]
        if rng is not None:
            count = self._noise.count + self.degrees_of_freedom[0]
            variance *= count / rng.chisquare(count)
            root = linalg.cholesky(
                np.diag(self.counts) + centre_laplacian(self.sizes) / slab_variance
            )
            levels += linalg.solve_triangular(root, rng.normal(0, variance**0.5, len(levels)))
        return BlockEstimates(levels.reshape(self.shape), variance, slab_variance)

    def _kinds(self) -> _Kinds:
        """Pool the blocks of equal size and count, of which a fine checkerboard has few kinds."""
        keys = self.sizes * (self.sizes.max() + 1) + self.counts
        _, first, kind, copies = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        means = np.bincount(kind, self.means) / copies
        spreads = np.bincount(kind, (self.means - means[kind]) ** 2)
        return self.sizes[first], self.counts[first], means, copies.astype(float), spreads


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
def _shrink(kinds: _Kinds, tie: float) -> tuple[np.ndarray, float, float]:
    """Return the levels, their precision's log determinant and the squares between blocks.

    ``tie`` is 1 / v1. The rank-2 part of the precision is inverted by Woodbury's identity.
    """
    sizes, counts, means, copies, spreads = kinds
    n_cells, n_blocks, plain_mean, sized_mean = 0.0, 0.0, 0.0, 0.0
    for kind in range(len(sizes)):
        n_cells, n_blocks = n_cells + copies[kind] * sizes[kind], n_blocks + copies[kind]
        plain_mean += copies[kind] * means[kind]
        sized_mean += copies[kind] * sizes[kind] * means[kind]
    ones, rest, squares, plain, weighted, log_diagonal = 0.0, 1.0, 0.0, 0.0, 0.0, 0.0
    for kind in range(len(sizes)):
        size = sizes[kind]
        diagonal = counts[kind] + tie * (n_cells + n_blocks * size)
        pooled, first = tie * copies[kind] / diagonal, counts[kind] * means[kind] / diagonal
        ones, rest, squares = ones + pooled, rest - size * pooled, squares + size * size * pooled
        plain, weighted = plain + copies[kind] * first, weighted + copies[kind] * size * first
        log_diagonal += copies[kind] * math.log(diagonal)
    determinant = rest * rest - ones * squares
    total = (rest * plain + ones * weighted) / determinant
    weighted_total = (rest * weighted + squares * plain) / determinant
    levels, between = np.zeros(len(sizes)), 0.0
    for kind in range(len(sizes)):
        size, count, mean = sizes[kind], counts[kind], means[kind]
        degree = n_cells + n_blocks * size
        diagonal = count + tie * degree
        levels[kind] = (count * mean + tie * (size * total + weighted_total)) / diagonal
        pull = degree * mean - size * plain_mean - sized_mean
        between += copies[kind] * levels[kind] * pull + count * degree * spreads[kind] / diagonal
    return levels, math.log(determinant) + log_diagonal, max(tie * between, 0.0)


@kernel
def _terms(kinds: _Kinds, log_trees: float, log_slab: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    n_blocks, occam, between = 0.0, np.zeros(len(log_slab)), np.zeros(len(log_slab))
    for copies in kinds[3]:
        n_blocks += copies
    for point in range(len(log_slab)):
        _, log_determinant, between[point] = _shrink(kinds, math.exp(-log_slab[point]))
        occam[point] = (log_trees - (n_blocks - 1) * log_slab[point] - log_determinant) / 2
    return occam, between
