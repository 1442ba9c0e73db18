"""Columns that were computed from others, as an area is from a radius.

They put the rows on a thin, curved sheet, which normal clusters would tile with flat patches.
"""

import numpy as np
from scipy.spatial import KDTree

from .cluster_noise import even_sample

# With fewer rows a quadratic would fit any column.
_FEWEST_ROWS, _ROWS_PER_COLUMN = 50, 5
_MOST_ROWS, _SOURCES = 1_000, 4
# A plane leaves at most this share of such a column, and a curved sheet this share of the rest.
_LEFT_BY_A_PLANE, _LEFT_BY_A_SHEET = 0.05, 0.15
# So many times the variance of the bend hides it.
_BLUR = 30.0
# Above the rounding of single precision.
_EMPTY_DIRECTION = 1e-6


def rounding_of(values: np.ndarray) -> np.ndarray:
    """Return for each column a rounding so coarse that no bend shows, or 0."""
    return np.sqrt(12 * _BLUR * bends_of(values)) if values.size else np.zeros(values.shape[1])


def bends_of(values: np.ndarray) -> np.ndarray:
    """Return for each column the variance of its bend, or 0 if it is not computed."""
    sample, bends = values[even_sample(values, _MOST_ROWS)], np.zeros(values.shape[1])
    if len(sample) < max(_FEWEST_ROWS, _ROWS_PER_COLUMN * len(bends)) or not sample.std(0).all():
        return bends
    standard, free = (sample - sample.mean(axis=0)) / sample.std(axis=0), list(range(len(bends)))
    if np.linalg.matrix_rank(standard, rtol=_EMPTY_DIRECTION) < len(bends):
        return bends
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
        terms = sources[:, first] * sources[:, second]
        # What the other columns leave of the terms: all the columns span those and ``flat``.
        along_flat = np.outer(flat, flat @ terms / (flat @ flat + 1e-300))
        terms += (
            along_flat
            - terms.mean(axis=0)
            - columns @ (precision @ (columns.T @ terms) / len(flat))
        )
        curved = flat - terms @ np.linalg.lstsq(terms.T @ terms, terms.T @ flat)[0]
        # A sheet also passes through any few tight clusters, but not through the rows within them.
        share = max(
            curved.var() / (flat.var() + 1e-300),
            np.var(curved - curved[nearest]) / (np.var(flat - flat[nearest]) + 1e-300) / 2,
        )
        if share < _LEFT_BY_A_SHEET and (flat != flat[nearest]).mean() > 0.5:
            found.append((share, int(column), float(flat.var())))
    return min(found)[1:] if found else None
