"""The pieces' levels given a partition, solved for any slab variance v1.

Each system answers two questions. ``terms`` takes several v1, and returns the log determinant of
(gram + Laplacian / v1) and the minimum of the penalised sum of squares, both with a row for each
v1 and a column for each column of data. ``levels`` returns the minimiser at one v1.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from ....models.compiled import kernel
from ....models.graphs.graph import Graph, factorize, log_determinant
from ....models.graphs.solvers import solve_on_chain

_UNINFORMED = 1e-11


class LevelSystem(Protocol):
    """See the module's description."""

    def terms(self, slab_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log determinants and the sums of squares."""

    def levels(self, slab_variance: float) -> np.ndarray:
        """Return the posterior mean of the levels."""


class SpectralSystem:
    """For few pieces: one eigendecomposition serves every v1.

    ``cross`` is the design's transpose times the data. The sums of squares leave out the residual
    of least squares, which the caller can find without cancellation from ``least_squares``.
    """

    def __init__(self, gram: np.ndarray, laplacian: np.ndarray, cross: np.ndarray) -> None:
        sizes = np.trace(gram), np.trace(laplacian)
        self._balance = sizes[0] / sizes[1] if min(sizes) > 0 else 1.0
        both = gram + self._balance * laplacian
        shares, self._basis, self._log_base = _diagonalize(gram, both)
        is_informed = shares > _UNINFORMED
        self._shares = np.where(is_informed, np.minimum(shares, 1.0), 0.0)
        self._cross = (self._basis.T @ cross) * is_informed[:, None]
        self._coordinates = self._cross / np.maximum(shares, _UNINFORMED)[:, None]
        self.least_squares = self._basis @ self._coordinates

    def terms(self, slab_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log determinants and the sums of squares."""
        prior = (1 - self._shares) / (self._balance * slab_variances[:, None])
        posterior = self._shares + prior
        squares = (prior / posterior) @ (self._cross * self._coordinates)
        log_determinants = self._log_base + np.log(posterior).sum(axis=1, keepdims=True)
        return np.broadcast_to(log_determinants, squares.shape), squares

    def levels(self, slab_variance: float) -> np.ndarray:
        """Return the posterior mean of the levels."""
        posterior = self._shares + (1 - self._shares) / (self._balance * slab_variance)
        return self._basis @ (self._cross / posterior[:, None])


def _diagonalize(gram: np.ndarray, both: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the eigenvalues and vectors of one matrix against another, and its log determinant.

    On small matrices, ``linalg.eigh`` spends more time around LAPACK than in it.
    """
    root = both.copy("F")  # LAPACK leaves its Cholesky factor here.
    shares, basis, failure = linalg.lapack.dsygvd(gram, root, overwrite_b=True)
    if failure:
        raise linalg.LinAlgError("The levels' precision could not be diagonalised.")
    return shares, basis, 2 * float(np.log(root.diagonal()).sum())


@dataclass(frozen=True, eq=False)
class ChainSystem:
    """For pieces in a row, with ``counts`` observations of mean ``means`` in each."""

    weights: np.ndarray
    counts: np.ndarray
    means: np.ndarray

    def terms(self, slab_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log determinants and the sums of squares about the means."""
        return _chain_terms(self.weights, self.counts, self.means, slab_variances)

    def levels(self, slab_variance: float) -> np.ndarray:
        """Return the posterior mean of the levels."""
        weights = self.weights / slab_variance
        return np.column_stack(
            [solve_on_chain(self.counts, weights, self.counts * mean)[0] for mean in self.means.T]
        )


@kernel
def _chain_terms(
    weights: np.ndarray, counts: np.ndarray, means: np.ndarray, slab_variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Filter the levels from left to right. Each is known to a precision, about a mean."""
    shape = len(slab_variances), means.shape[1]
    log_determinants, squares = np.empty(shape), np.empty(shape)
    for row in range(shape[0]):
        for column in range(shape[1]):
            precision, mean, logs, total = counts[0], means[0, column], 0.0, 0.0
            for piece in range(1, len(counts)):
                link = weights[piece - 1] / slab_variances[row]
                logs += np.log(precision + link)
                carried, surprise = (
                    precision * link / (precision + link),
                    means[piece, column] - mean,
                )
                precision = carried + counts[piece]
                if precision > 0:
                    total += carried * counts[piece] / precision * surprise * surprise
                    mean += counts[piece] / precision * surprise
            log_determinants[row, column], squares[row, column] = logs + np.log(precision), total
    return log_determinants, squares


@dataclass(frozen=True, eq=False)
class SparseSystem:
    """For many pieces on any graph: a sparse factorisation for each v1."""

    pieces: Graph
    weights: np.ndarray
    counts: np.ndarray
    means: np.ndarray

    def terms(self, slab_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log determinants and the sums of squares about the means."""
        log_determinants, squares = np.empty((2, len(slab_variances), self.means.shape[1]))
        for row, variance in enumerate(slab_variances):
            levels, log_determinants[row] = self._solve(variance)
            squares[row] = self.counts @ (self.means - levels) ** 2
            squares[row] += self.weights @ self.pieces.differences(levels) ** 2 / variance
        return log_determinants, squares

    def levels(self, slab_variance: float) -> np.ndarray:
        """Return the posterior mean of the levels."""
        return self._solve(slab_variance)[0]

    def _solve(self, slab_variance: float) -> tuple[np.ndarray, float]:
        factors = factorize(self.pieces.laplacian(self.weights / slab_variance, self.counts))
        return factors.solve(self.counts[:, None] * self.means), log_determinant(factors)


@dataclass(frozen=True, eq=False)
class JoinedSystem:
    """Systems for groups of columns, with the residual sum of squares that no level can lower.

    ``rows`` are the pieces whose levels the systems hold. The others are held at 0.
    """

    parts: list[tuple[np.ndarray, LevelSystem]]
    residual_squares: np.ndarray
    n_pieces: int
    rows: np.ndarray | slice

    def terms(self, slab_variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log determinants and the whole sums of squares."""
        log_determinants, squares = np.zeros((2, len(slab_variances), len(self.residual_squares)))
        for columns, system in self.parts:
            log_determinants[:, columns], squares[:, columns] = system.terms(slab_variances)
        return log_determinants, squares + self.residual_squares

    def levels(self, slab_variance: float) -> np.ndarray:
        """Return the posterior mean of every piece's level."""
        levels = np.zeros((len(self.residual_squares), self.n_pieces))
        for columns, system in self.parts:
            block = np.zeros((self.n_pieces, len(columns)))
            block[self.rows] = system.levels(slab_variance)
            levels[columns] = block.T
        return np.ascontiguousarray(levels.T)
