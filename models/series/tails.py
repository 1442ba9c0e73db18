"""Heavy tails and skew, as a mixture of normals whose widths triple.

A ``share`` of the innovations is wider than the rest, and of those at each width the part ``decay``
is wider still, which is a power law. A width's mean is ``skew`` times its excess over 1.
A value that follows a change is never wide, or each change could be read as an outlier beside one.
"""

import math
from functools import cache

import numpy as np

from ..compiled import kernel

N_WIDTHS = 16
WIDTHS = 3.0 ** np.arange(N_WIDTHS)
#: The Beta prior of the decay: about a third of the values at each width go on.
DECAY_PRIOR = 1.0, 2.0
#: The prior of the `shares`, by the choice of tails. Wild values are rare, or else the whole noise
#: has heavy tails, as skewed noise always does.
SHARE_PRIORS = np.array([[7] + [1] * 7, [7] + [1] * 7, [0] + [2] * 7]) / 14
NO_UNIFORMS = np.empty(0)


@cache
def shares(n_points: int) -> np.ndarray:
    """Return the choices for the share of wide values: about two in the series, or a good part.

    Those between are left out. They would outbid pieces of two points, such as Kim and Gao's.
    """
    return np.append(np.clip(2 / n_points, 0.001, 0.1), np.geomspace(0.28, 0.6, 7))


def log_chances(share: float, decay: float) -> np.ndarray:
    """Return the log probability of each width. The widest takes what is left."""
    logs = np.log(share) + np.log1p(-decay) + np.log(decay) * (np.arange(N_WIDTHS) - 1)
    logs[0], logs[-1] = np.log1p(-share), logs[-1] - np.log1p(-decay)
    return logs


def decay_posterior(counts: np.ndarray) -> np.ndarray:
    """Return the parameters of that Beta, given each width's count."""
    wide = counts[1:]
    return np.add(DECAY_PRIOR, [wide @ np.arange(len(wide)), wide[:-1].sum()])


@kernel(error_model="numpy")
def assign_widths(
    innovations: np.ndarray,
    variances: np.ndarray,
    blurs: np.ndarray,
    skew: float,
    logs: np.ndarray,
    uniforms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weigh the widths of each innovation or, given ``uniforms``, draw one.

    Returns one channel of working data, with a fifth layer of log densities and a sixth of the
    chances to be wide; each width's count; and the precision and the precision times the mean that
    the data give the skew.
    """
    layers, counts = np.zeros((6, len(innovations))), np.zeros(N_WIDTHS)
    terms, of_skew, peaks = np.empty(N_WIDTHS), np.zeros(2), logs - np.log(WIDTHS)
    for at, innovation in enumerate(innovations):
        if np.isnan(innovation):
            continue
        top, size = -np.inf, 0
        while size < N_WIDTHS and peaks[size] > top - 14:
            square = (innovation - skew * (WIDTHS[size] - 1)) ** 2 + blurs[at]
            terms[size] = peaks[size] - square / (2 * variances[at] * WIDTHS[size] ** 2)
            top, size = max(top, terms[size]), size + 1
        total = 0.0
        for width in range(size):
            terms[width] = math.exp(terms[width] - top)
            total += terms[width]
        weight = first = second = constant = below = 0.0
        for width in range(size):
            chance = terms[width] / total
            if len(uniforms):
                above = below + chance if width < size - 1 else 1.0
                chance, below = 1.0 * (below <= uniforms[at] < above), above
            part, excess = chance / WIDTHS[width] ** 2, WIDTHS[width] - 1
            weight, first, second = weight + part, first + part * excess, second + part * excess**2
            constant += chance * peaks[width]
            counts[width] += chance
        log_density, shift = top + math.log(total), skew * first / weight
        extra = skew**2 * (second - first**2 / weight)
        if not len(uniforms):
            # The variational bound touches the density at the present fit.
            square = weight * ((innovation - shift) ** 2 + blurs[at]) + extra
            constant = log_density + square / (2 * variances[at])
        layers[0, at], layers[1, at], layers[2, at] = weight, shift, extra
        layers[3, at], layers[4, at], layers[5, at] = constant, log_density, 1 - terms[0] / total
        of_skew[0] += second / variances[at]
        of_skew[1] += first * innovation / variances[at]
    return layers, counts, of_skew


def follows_a_change(row: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Tell which values are the first of their piece, but not of the series."""
    present, is_first = np.flatnonzero(~np.isnan(row)), np.zeros(len(row), bool)
    places = np.searchsorted(present, bounds[1:-1])
    is_first[present[places[(places > 0) & (places < len(present))]]] = True
    return is_first
