"""Simulated clusters, checkerboards and blocks."""

from typing import NamedTuple

import numpy as np


class Simulation(NamedTuple):
    """The data, its mean, and the labels that made them."""

    Y: np.ndarray
    mean: np.ndarray
    row_labels: np.ndarray
    column_labels: np.ndarray

    @property
    def cell_labels(self) -> np.ndarray:
        """The block of each cell."""
        return cell_labels(self.row_labels, self.column_labels)


def cell_labels(row_labels: np.ndarray, column_labels: np.ndarray) -> np.ndarray:
    """Return the number of each cell's block, row by row.

    Examples
    --------
    >>> cell_labels(np.array([0, 1]), np.array([0, 0, 1]))
    array([0, 0, 1, 2, 2, 3])
    """
    return np.add.outer(row_labels * (column_labels.max() + 1), column_labels).ravel()


def blobs(n_rows: int, n_clusters: int, seed: int, n_columns: int = 2) -> Simulation:
    """Simulate standard normal clusters of equal size, whose nearest two centres are 10 apart.

    Examples
    --------
    >>> np.bincount(blobs(60, 3, seed=0).row_labels)
    array([20, 20, 20])
    """
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(n_clusters, n_columns))
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    centres *= 10 / distances[distances > 0].min(initial=10)
    return _with_noise(centres, rng.permutation(n_rows) % n_clusters, np.arange(n_columns), 1, rng)


def checkerboard(n_rows: int, seed: int) -> Simulation:
    """Simulate Kim and Gao's section 7.1.5: 12 columns, and 6 × 6 blocks at 2(u + v - 6).

    Examples
    --------
    >>> checkerboard(24, seed=0).mean[0, ::2]
    array([-8., -6., -4., -2.,  0.,  2.])
    """
    levels = 2.0 * (np.add.outer(np.arange(1, 7), np.arange(1, 7)) - 6)
    rows, columns = (6 * np.arange(size) // size for size in (n_rows, 12))
    return _with_noise(levels, rows, columns, 1, np.random.default_rng(seed))


def uneven_checkerboard(
    n_row_groups: int, sigma: float, seed: int, shape: tuple[int, int] = (200, 200)
) -> Simulation:
    """Simulate Chi, Allen and Baraniuk's section 6, which has 8 groups of columns.

    The i-th group is joined with a chance proportional to 1 / i, and the levels run from -6 to 6.

    Examples
    --------
    >>> len(np.unique(uneven_checkerboard(2, 3.0, seed=0).cell_labels))
    16
    """
    rng = np.random.default_rng(seed)
    weights = (1 / np.arange(1, count + 1) for count in (n_row_groups, 8))
    rows, columns = (
        rng.choice(len(each), size, p=each / each.sum())
        for each, size in zip(weights, shape, strict=True)
    )
    levels = rng.choice(np.linspace(-6, 6, 25), (n_row_groups, 8))
    return _with_noise(levels, rows, columns, sigma, rng)


def raised_block(seed: int, side: int = 200, block: int = 20, height: float = 1.5) -> Simulation:
    """Simulate noise in which the rows and the columns labelled 1 meet in a raised block.

    Examples
    --------
    >>> float(raised_block(seed=0).mean.sum())
    600.0
    """
    rng = np.random.default_rng(seed)
    rows, columns = ((rng.permutation(side) < block).astype(int) for _ in range(2))
    return _with_noise(np.diag([0, height]), rows, columns, 1, rng)


def _with_noise(
    levels: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    sigma: float,
    rng: np.random.Generator,
) -> Simulation:
    mean = levels[np.ix_(rows, columns)]
    return Simulation(mean + sigma * rng.normal(size=mean.shape), mean, rows, columns)
