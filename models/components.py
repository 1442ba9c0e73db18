"""Normal components about one covariance D + LL′, which costs columns × factors to use."""

import math
from typing import NamedTuple

import numpy as np

from .compiled import kernel

# Many rows repay the whole matrix, whose product runs about so many times as fast as the filter.
_FEW_ROWS, _ROWS_PER_COLUMN, _BLAS_GAIN = 200, 4, 16


class Root(NamedTuple):
    """The covariance's Cholesky factor: ``loadings[j] @ gains[i]`` below its ``diagonal``.

    It is a Kalman filter of the factors' scores along the columns.
    """

    diagonal: np.ndarray
    loadings: np.ndarray
    gains: np.ndarray

    @classmethod
    def of(cls, noise: np.ndarray, loadings: np.ndarray, relevant: np.ndarray) -> "Root":
        """Take loadings in units of the noise. The relevant columns have scores of their own."""
        return cls(*_filtered(noise, loadings, relevant))

    def whitened(self, rows: np.ndarray) -> np.ndarray:
        """Give rows with this covariance the identity."""
        size, width = self.loadings.shape
        if _ROWS_PER_COLUMN * size < len(rows) > _FEW_ROWS and size < _BLAS_GAIN * width:
            return rows @ self.whitened(np.eye(size))
        return _multiplied(*self, np.ascontiguousarray(rows), True)

    def coloured(self, rows: np.ndarray) -> np.ndarray:
        """Undo `whitened`."""
        return _multiplied(*self, np.ascontiguousarray(rows), False)


class Normals(NamedTuple):
    """Once whitened by the ``root``, a component has the precision F′F, for F among ``shapes``.

    Those are lower triangles, or have no size if every component has the common covariance.
    """

    centres: np.ndarray
    shapes: np.ndarray
    root: Root

    @property
    def log_peaks(self) -> np.ndarray:
        """Each component's log density at its centre, over that of the common covariance."""
        return np.log(self.shapes.diagonal(0, 1, 2)).sum(axis=1)

    def squares(self, values: np.ndarray) -> np.ndarray:
        """Return each row's squared distance from each component."""
        white, squares = self.root.whitened(values), []
        for centre, shape in zip(self.root.whitened(self.centres), self.shapes, strict=True):
            gaps = (white - centre) @ shape.T if shape.size else white - centre
            squares.append(np.vecdot(gaps, gaps))
        return np.column_stack(squares)

    def shaped(self, standard: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Turn standard normal rows into whitened ones of these components."""
        if not self.shapes.size:
            return standard
        return np.vecdot(np.linalg.inv(self.shapes)[labels], standard[:, None])


@kernel(error_model="numpy", fastmath=True)
def _filtered(
    noise: np.ndarray, standard: np.ndarray, relevant: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (size, count), shift = standard.shape, 0
    for column in range(size):
        shift = shift if relevant[column] == relevant[0] else count
    width = count + shift
    diagonal, loadings, gains = np.zeros(size), np.zeros((size, width)), np.zeros((size, width))
    explained = np.zeros((width, width))
    for column in range(size):
        deviation, variance = math.sqrt(noise[column]), 0.0
        for factor in range(count):
            at = factor + shift * relevant[column]
            loadings[column, at] = deviation * standard[column, factor]
        for one in range(width):
            gain = loadings[column, one]
            for other in range(width):
                gain -= explained[one, other] * loadings[column, other]
            gains[column, one], variance = gain, variance + gain * loadings[column, one]
        diagonal[column] = math.sqrt(noise[column] + max(variance, 0.0))
        for one in range(width):
            gains[column, one] /= diagonal[column]
        for one in range(width):
            for other in range(width):
                explained[one, other] += gains[column, one] * gains[column, other]
    return diagonal, loadings, gains


@kernel(error_model="numpy", fastmath=True)
def _multiplied(
    diagonal: np.ndarray, loadings: np.ndarray, gains: np.ndarray, rows: np.ndarray, inverts: bool
) -> np.ndarray:
    products, scores = np.empty(rows.shape), np.empty(loadings.shape[1])
    for row in range(len(rows)):
        scores[:] = 0.0
        for column in range(len(diagonal)):
            expected, white = 0.0, rows[row, column]
            for factor in range(len(scores)):
                expected += loadings[column, factor] * scores[factor]
            if inverts:
                products[row, column] = white = (white - expected) / diagonal[column]
            else:
                products[row, column] = expected + diagonal[column] * white
            for factor in range(len(scores)):
                scores[factor] += gains[column, factor] * white
    return products


@kernel(error_model="numpy", fastmath={"contract"})
def inverse_root(products: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Invert the Cholesky factor of ``products`` plus a prior's precisions, by elimination."""
    inverse, products = np.zeros(products.shape), products.copy()
    for one in range(len(products)):
        inverse[one, one] = 1.0
        scale = 1 / math.sqrt(max(products[one, one], 0.0) + 1 / variances[one])
        for column in range(len(products)):
            inverse[one, column] *= scale
            products[one, column] *= scale
        for later in range(one + 1, len(products)):
            share = products[one, later]
            for column in range(len(products)):
                inverse[later, column] -= share * inverse[one, column]
                products[later, column] -= share * products[one, column]
    return inverse
