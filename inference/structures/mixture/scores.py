"""Given the factors' scores, each column is a regression of its own, and may change its side.

Side 1 has the relevant columns and side 0 the others, and each has its own scores.
"""

import math

import numpy as np

from ....models.compiled import kernel
from ....models.components import inverse_root


@kernel(error_model="numpy")
def redraw_columns(
    rng: np.random.Generator,
    rows: np.ndarray,
    relevant: np.ndarray,
    gains: np.ndarray,
    noise: np.ndarray,
    loadings: np.ndarray,
    variances: np.ndarray,
    count: float,
    sums: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Redraw ``relevant``, the ``noise`` and the ``loadings`` in place.

    ``rows`` has the independent normal rows that the numbers would have on each side. ``gains`` has
    all else of each column's log Bayes factor for being relevant, or NaN if it must stay, and lists
    the numbers first. Returns the entropy of the choices, and each side's scatter of its scores.
    """
    scatters = np.empty((2, len(variances), len(variances)))
    fits = [
        _regression(rng, rows[side], relevant, side, noise, loadings, variances, scatters[side])
        for side in range(2)
    ]
    n_relevant, entropy, count = 0, 0.0, count + rows.shape[1]
    for column in range(len(relevant)):
        n_relevant += relevant[column]
    for column in range(len(relevant)):
        n_others, log_odds = n_relevant - relevant[column], gains[column]
        for side in range(2 * (column < len(noise))):
            _, _, left, log_volume = fits[side]
            log_odds += (2 * side - 1) * (
                log_volume - count / 2 * math.log(sums[column] + left[column])
            )
        if n_others and not math.isnan(log_odds):
            log_odds += math.log((n_others + 1) / (len(relevant) - n_others))
            relevant[column] = rng.random() * (1 + math.exp(-log_odds)) < 1
            n_relevant, lesser = n_others + relevant[column], math.exp(-abs(log_odds))
            entropy += math.log1p(lesser) + abs(log_odds) * lesser / (1 + lesser)
    for column in range(len(noise)):
        whitener, pulls, left, _ = fits[int(relevant[column])]
        noise[column] = (sums[column] + left[column]) / (2 * rng.standard_gamma(count / 2))
        loadings[column] = 0.0
        for one in range(len(variances)):
            drawn = pulls[column, one] / math.sqrt(noise[column]) + rng.standard_normal()
            for other in range(one + 1):
                loadings[column, other] += drawn * whitener[one, other]
    return entropy, scatters


@kernel(error_model="numpy", fastmath=True)
def _regression(
    rng: np.random.Generator,
    rows: np.ndarray,
    relevant: np.ndarray,
    side: int,
    noise: np.ndarray,
    loadings: np.ndarray,
    variances: np.ndarray,
    scatter: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Draw a side's scores, write their ``scatter``, and regress every column on them.

    Returns the inverse root of the loadings' precision, each column's whitened pull and what it
    leaves of its squares, and the log determinant of that root.
    """
    width, scaled = len(variances), np.zeros(loadings.shape)
    for column in range(len(noise)):
        for one in range(width * (relevant[column] == side)):
            scaled[column, one] = loadings[column, one]
    whitener = inverse_root(scaled.T @ scaled, np.ones(width))
    for column in range(len(noise)):
        for one in range(width):
            scaled[column, one] /= math.sqrt(noise[column])
    scores, left = rows @ (scaled @ whitener.T), np.zeros(len(noise))
    for row in range(len(rows)):
        for one in range(width):
            scores[row, one] += rng.standard_normal()
        for column in range(len(noise)):
            left[column] += rows[row, column] * rows[row, column]
    scores = scores @ whitener
    whitener, log_volume = inverse_root(np.dot(scores.T, scores, scatter), variances), 0.0
    pulls = (rows.T @ scores) @ whitener.T
    for one in range(width):
        log_volume += math.log(whitener[one, one])
        for column in range(len(noise)):
            left[column] = max(left[column] - pulls[column, one] ** 2, 0.0)
    return whitener, pulls, left, log_volume
