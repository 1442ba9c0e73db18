"""Redraw which columns tell the clusters apart, with the clusters' parameters integrated out."""

import math

import numpy as np

from ....models.compiled import kernel


@kernel(error_model="numpy")
def flip_columns(
    uniforms: np.ndarray,
    relevant: np.ndarray,
    gains: np.ndarray,
    scatters: np.ndarray,
    sizes: np.ndarray,
    freedom: float,
) -> None:
    """Make a Gibbs draw of each of ``relevant``, in which the numbers come first.

    ``scatters`` has the prior's, each cluster's with it, all the rows' with it, and the prior's
    again, and is overwritten. ``sizes`` counts their rows. Those before the last two are swept on
    the relevant columns, and those two on the others, so that each diagonal holds a column's
    variance given the rest of its side. ``gains`` has all else of each column's log Bayes factor,
    and ``freedom`` is that of one column's variance.
    """
    n_numbers, last = scatters.shape[1], len(scatters) - 1
    log_volumes, n_relevant, n_swept = np.zeros(last + 1), 0, 0
    for column in range(len(relevant)):
        n_relevant += relevant[column]
        if column < n_numbers:
            n_swept += relevant[column]
            for at in range(last + 1):
                if relevant[column] == (at < last - 1):
                    log_volumes[at] += _sweep(scatters[at], column)
    for column in range(len(relevant)):
        was = relevant[column]
        n_others = n_relevant - was
        log_odds = gains[column] + math.log((n_others + 1) / (len(relevant) - n_others))
        for at in range(1, last if column < n_numbers else 0):
            is_cluster = at < last - 1
            prior, is_in = 0 if is_cluster else last, was == is_cluster
            count = freedom + (n_swept if is_cluster else n_numbers - n_swept) - is_in
            before = math.log(abs(scatters[prior, column, column])) * (1 - 2 * is_in)
            after = math.log(abs(scatters[at, column, column])) * (1 - 2 * is_in)
            term = math.lgamma((count + sizes[at]) / 2) - math.lgamma(count / 2)
            term += ((count - is_in) * (before - after) - sizes[at] * after) / 2
            term += (log_volumes[prior] - log_volumes[at]) / 2
            log_odds += term if is_cluster else -term
        now = n_others == 0 or uniforms[column] * (1 + math.exp(-log_odds)) < 1
        relevant[column], n_relevant = now, n_others + now
        if now != was and column < n_numbers:
            n_swept += 1 if now else -1
            for at in range(last + 1):
                log_volumes[at] += _sweep(scatters[at], column)


@kernel(error_model="numpy", fastmath=True)
def _sweep(matrix: np.ndarray, column: int) -> float:
    """Sweep a column in or out (Goodnight, 1979). Return the change in the log determinant."""
    pivot, line = matrix[column, column], matrix[column].copy()
    for one in range(len(matrix)):
        share = line[one] / pivot
        for other in range(len(matrix)):
            matrix[one, other] -= share * line[other]
    for one in range(len(matrix)):
        matrix[one, column] = matrix[column, one] = line[one] / abs(pivot)
    matrix[column, column] = -1 / pivot
    return math.log(abs(pivot))
