"""Columns that were computed from others, as an area is from a radius.

They put the rows on a thin, curved sheet, which normal clusters would tile with flat patches.
"""

import numpy as np
from scipy.spatial import KDTree

from .cluster_noise import NoiseGuess, even_sample

_FEWEST_ROWS, _MOST_ROWS, _SOURCES = 50, 1_000, 4
# A plane leaves at most this share of such a column, and a curved sheet this share of the rest.
_LEFT_BY_A_PLANE, _LEFT_BY_A_SHEET = 0.05, 0.15
# So many times the variance of the bend hides it.
_BLUR = 30.0


def blur_computed_columns(values: np.ndarray, guess: NoiseGuess) -> NoiseGuess:
    """Count each such column as rounded so coarsely that its bend does not show."""
    blurs = _BLUR * bends_of(values)
    squares, steps = guess.rounding_squares + len(values) * blurs, guess.steps**2 + 12 * blurs
    return guess._replace(rounding_squares=squares, steps=np.where(blurs, steps**0.5, guess.steps))


def bends_of(values: np.ndarray) -> np.ndarray:
    """Return for each column the variance of its bend, or 0 if it is not computed."""
    sample, bends = values[even_sample(values, _MOST_ROWS)], np.zeros(values.shape[1])
    if len(sample) < _FEWEST_ROWS or not np.ptp(sample, axis=0).all():
        return bends
    standard, free = (sample - sample.mean(axis=0)) / sample.std(axis=0), list(range(len(bends)))
    nearest = KDTree(standard).query(standard, 2)[1][:, 1]
    while len(free) > 2 and (found := _most_bent(standard[:, free], nearest)):
        bends[free.pop(found[0])] = found[1]
    return bends * sample.var(axis=0)


def _most_bent(columns: np.ndarray, nearest: np.ndarray) -> tuple[int, float] | None:
    """Return the column that a quadratic in its main sources explains best, and its bend."""
    size = columns.shape[1]
    precision = np.linalg.inv(columns.T @ columns / len(columns) + 1e-12 * np.eye(size))
    found = []
    for column in np.flatnonzero(precision.diagonal() * _LEFT_BY_A_PLANE > 1):
        flat = columns @ precision[column] / precision[column, column]
        others = np.delete(np.arange(size), column)
        sources = columns[:, others[np.argsort(-abs(precision[column, others]))[:_SOURCES]]]
        first, second = np.triu_indices(sources.shape[1])
        terms = np.ones(len(flat)), columns[:, others], sources[:, first] * sources[:, second]
        curved = flat - (design := np.column_stack(terms)) @ np.linalg.lstsq(design, flat)[0]
        # A sheet also passes through any few tight clusters, but not through the rows within them.
        share = max(
            curved.var() / (flat.var() + 1e-300),
            np.var(curved - curved[nearest]) / (np.var(flat - flat[nearest]) + 1e-300) / 2,
        )
        if share < _LEFT_BY_A_SHEET and (flat != flat[nearest]).mean() > 0.5:
            found.append((share, int(column), float(flat.var())))
    return min(found)[1:] if found else None
