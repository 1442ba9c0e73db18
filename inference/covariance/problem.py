"""The numbers that define a variable clustering, and the blocks of one partition.

In the thesis's notation the data's precision is Z = X + βX_ε. X is block diagonal, and every
prior is an inverse Wishart with the identity as scale and one degree of freedom more than its size.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular


@dataclass(frozen=True, eq=False)
class ScatterProblem:
    """The scatter matrix nS of the variables that vary, with n and β."""

    scatter: np.ndarray
    n: float
    beta: float

    @property
    def d(self) -> int:
        """The number of variables."""
        return len(self.scatter)

    @cached_property
    def block_rate(self) -> np.ndarray:
        """The matrix whose inner product with X the posterior penalises."""
        return self.scatter + np.eye(self.d)

    @cached_property
    def noise_rate(self) -> np.ndarray:
        """The same for X_ε."""
        return self.beta * self.scatter + np.eye(self.d)

    @cached_property
    def whitener(self) -> np.ndarray:
        """The Cholesky factor of the matrix that penalises βX_ε."""
        return np.linalg.cholesky(self.noise_rate / self.beta)

    @property
    def noise_weight(self) -> float:
        """The weight of log det X_ε in eq. 2.4."""
        return 2.0 * self.d + 2


class Blocks:
    """The groups of a labelling from 0. Variables keep their order, and a mask picks the blocks."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels
        self.sizes = np.bincount(labels)
        self.members = np.split(np.argsort(labels, kind="stable"), np.cumsum(self.sizes)[:-1])
        self.mask = labels[:, None] == labels
        #: For each variable, the weight of its block's log determinant in eq. 2.4.
        self.weights = 2.0 * self.sizes[labels] + 2

    @cached_property
    def stacks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Indices that stack the blocks of each size, so that one LAPACK call serves them all."""
        stacked = (
            np.array([each for each in self.members if len(each) == size])
            for size in np.unique(self.sizes)
        )
        return [(rows[:, :, None], rows[:, None, :]) for rows in stacked]

    @cached_property
    def squares(self) -> list[np.ndarray]:
        """The flat indices of each block of two or more variables."""
        return [each[:, None] * len(self.labels) + each for each in self.members if len(each) > 1]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up one value for each variable within each group."""
        return np.bincount(self.labels, values)

    def log_determinants(self, matrix: np.ndarray) -> np.ndarray:
        """Return that of each diagonal block."""
        return self.sums(log_pivots(matrix * self.mask))


class Mode(NamedTuple):
    """The precisions X and X_ε at which the posterior density of the covariances is highest."""

    block_precision: np.ndarray
    noise_precision: np.ndarray
    iterations: int = 0
    converged: bool = True

    def precision(self, beta: float) -> np.ndarray:
        """Return Z."""
        return self.block_precision + beta * self.noise_precision


def basic_mode(problem: ScatterProblem, blocks: Blocks) -> Mode:
    """Return the mode at β = 0, where the priors are conjugate."""
    precision = (problem.n + blocks.weights)[:, None] * inverse(problem.block_rate * blocks.mask)
    return Mode(precision, problem.noise_weight * np.eye(problem.d))


def draw_blocks(
    blocks: Blocks, rate: np.ndarray | None, n: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw Σ from the basic model's posterior after n rows. Without a rate, it is the prior."""
    below = np.tril(blocks.mask, -1)
    freedom = n + blocks.sizes[blocks.labels] + 1 - below.sum(axis=1)
    bartlett = below * rng.normal(size=below.shape) + np.diag(np.sqrt(rng.chisquare(freedom)))
    root = lapack.dtrtri(bartlett, lower=True)[0]
    if rate is not None:
        root = root @ np.linalg.cholesky(rate * blocks.mask).T
    return root.T @ root


def log_pivots(matrix: np.ndarray) -> np.ndarray:
    """Return one term of the log determinant for each row, of a matrix or a stack of them."""
    return 2 * np.log(np.linalg.cholesky(matrix).diagonal(0, -2, -1))


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a positive definite matrix. Symmetry and zeros between blocks stay exact."""
    root = inverse_root(matrix)
    return root @ root.T


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return the triangular R for which R Rᵀ is the inverse."""
    factor = np.linalg.cholesky(matrix)
    return solve_triangular(factor, np.eye(len(matrix)), lower=True, check_finite=False).T
