"""Correlations a pair at a time: beside gaps, or of the latent normals behind the columns."""

import numpy as np
from scipy.special import ndtri

# Steps of the angle whose sine is the correlation. They leave an error of about 0.001.
_STEPS = 40
# So many terms of Mehler's series give a tetrachoric correlation of 0.9 to 0.001.
_TERMS = 48
# Quantiles so many show a column's shape well enough.
_MOST_QUANTILES = 10_000
# Pairs that contradict each other must not read as a variable that the others fix exactly.
_LEAST_EIGENVALUE = 0.01


def pairwise(deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's correlation in the rows that have both, and the number of those rows."""
    present, values = 1.0 * ~np.isnan(deviations), np.nan_to_num(deviations)
    counts = present.T @ present
    means = values.T @ present / counts.clip(1)
    spreads = np.sqrt(((values**2).T @ present / counts.clip(1) - means**2).clip(1e-12))
    correlation = (values.T @ values / counts.clip(1) - means * means.T) / (spreads * spreads.T)
    return correlation.clip(-1, 1), counts


def normal_scores(column: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each cell's mean of the latent normal, and that score's Hermite coefficients.

    A value says only where in the order its latent normal lies, and tied ones share an interval
    (Hoff, 2007). A column that passes for normal, by Schwarz's criterion, needs no scores.
    """
    ordered = np.sort(column[~np.isnan(column)])
    stride = 1 + len(ordered) // _MOST_QUANTILES
    levels, counts = np.unique(ordered[stride // 2 :: stride], return_counts=True)
    shares, cuts = counts / (n := counts.sum()), ndtri(counts.cumsum()[:-1] / n)
    densities = np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    scores, centred = -np.diff(densities, prepend=0, append=0) / shares, levels - shares @ levels
    variance = shares @ centred**2
    if n * (variance - (shares @ (centred * scores)) ** 2) <= 2 * np.log(n) * variance:
        return None
    terms, last = np.eye(1, _TERMS)[0], np.zeros(len(cuts))
    polynomial = densities * np.diff(scores) / np.sqrt(shares @ scores**2)
    for k in range(_TERMS * (len(levels) < n)):
        terms[k] = polynomial.sum() / np.sqrt(k + 1)
        polynomial, last = (cuts * polynomial - np.sqrt(k) * last) / np.sqrt(k + 1), polynomial
    return np.interp(column, levels, scores), terms


def behind_scores(correlation: np.ndarray, terms: np.ndarray, n: float) -> np.ndarray:
    """Raise each latent correlation from 0 until it explains that of the scores.

    These are the polychoric correlations: two easy items correlate more than an easy and a hard one
    can, and their latent normals do not. ``terms`` has each column's Hermite coefficients.
    """
    signs, lost = np.sign(correlation), 1 - np.outer(*[terms[:, 0] ** 2] * 2)
    latent, explained, reached = np.zeros((3, *correlation.shape))
    sizes = np.sin(np.linspace(0, np.pi / 2, _STEPS + 1))
    for size, step in zip(sizes[1:], np.diff(sizes), strict=True):
        scaled = terms * size ** np.arange(1, _TERMS + 1)
        odd, even = (scaled[:, first::2] @ terms[:, first::2].T for first in (0, 1))
        slope, explained = (odd + signs * even - explained) / step, odd + signs * even
        # A weak prior, or an empty cell in the table of two rare answers would give -1.
        further = np.maximum(explained + 2 * lost * size / (n * slope.clip(1e-9)), reached)
        latent += step * ((np.abs(correlation) - reached) / (further - reached + 1e-12)).clip(0, 1)
        reached = further
    return signs * latent


def latent_correlation(values: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return that of the latent normals and what a row is worth, or None if all are normal."""
    found = [normal_scores(column) for column in values.T]
    if not any(found):
        return None
    pairs = (each or (own, np.eye(1, _TERMS)[0]) for each, own in zip(found, values.T, strict=True))
    scores, terms = map(np.array, zip(*pairs, strict=True))
    correlation = pairwise((scores.T - np.nanmean(scores, axis=1)) / np.nanstd(scores, axis=1))[0]
    if terms[:, 1:].any() or np.isnan(values).any():
        correlation = made_positive(behind_scores(correlation, terms, len(values)))
    return correlation, float(np.exp(4 * np.log(terms[:, 0]).mean()))


def made_positive(correlation: np.ndarray) -> np.ndarray:
    """Raise the lowest eigenvalues, and restore the diagonal of ones."""
    np.fill_diagonal(correlation := correlation.copy(), 1)
    values, vectors = np.linalg.eigh(correlation)
    raised = (vectors * np.abs(values).clip(_LEAST_EIGENVALUE)) @ vectors.T
    return raised / np.sqrt(np.outer(raised.diagonal(), raised.diagonal()))
