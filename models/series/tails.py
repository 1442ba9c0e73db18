"""Heavy tails and skew, as a mixture of normals whose widths triple.

A ``share`` of the innovations is wider than the rest, and of those at each width the part ``decay``
is wider still, which is a power law. A width's mean is ``skew`` times its excess over 1.
A value that follows a change is never wide, or each change could be read as an outlier beside one.
"""

import math
from functools import cache

import numpy as np
from scipy.special import log_softmax

from ..compiled import kernel

# The widest is ten million deviations.
N_WIDTHS = 16
WIDTHS = 3.0 ** np.arange(N_WIDTHS)
#: The Beta prior of the decay: about a third of the values at each width go on.
DECAY_PRIOR = 1.0, 2.0
#: The shares of wide values from which the whole noise has heavy tails, as skewed noise always has.
#: The noise's scale depends on the share, so they lie close.
HEAVY_SHARES = np.geomspace(0.28, 0.6, 7)
N_RARE_SHARES = 8
# Beyond about two wild values, each is a fifth as likely as the last. So their count adapts, but
# ten pairs of equal values are dearer as outliers than as the pieces that they are in Kim and Gao.
_FEWEST_WILD, _RATE_OF_WILD = 2, 4
NO_UNIFORMS = np.empty(0)


@cache
def shares(n_points: int) -> np.ndarray:
    """Return the choices for the share of wide values, from about two of the series to most."""
    rare = np.geomspace(
        min(_FEWEST_WILD / n_points, 0.1), HEAVY_SHARES[0], N_RARE_SHARES, endpoint=False
    )
    return np.append(rare, HEAVY_SHARES)


@cache
def log_share_priors(n_points: int) -> np.ndarray:
    """Return the log prior of the `shares`, by the choice of tails.

    Half of it is for rare wild values, whose share is about exponential, as that of the changes is.
    """
    counts = n_points * shares(n_points)[:N_RARE_SHARES]
    heavy = np.full(len(HEAVY_SHARES), -np.log(len(HEAVY_SHARES)))
    either = np.append(log_softmax(np.log(counts) - _RATE_OF_WILD * counts), heavy) - np.log(2)
    return np.array([either, either, np.append(np.full(N_RARE_SHARES, -np.inf), heavy)])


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
    is_counted: np.ndarray,
    uniforms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weigh the widths of each innovation or, given ``uniforms``, draw one.

    Returns one channel of working data, with a fifth layer of log densities and a sixth of the
    chances to be wide; and, of the innovations that are counted, each width's count, and the
    precision and the precision times the mean that they give the skew.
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
            counts[width] += chance * is_counted[at]
        log_density, shift = top + math.log(total), skew * first / weight
        extra = skew**2 * (second - first**2 / weight)
        if not len(uniforms):
            # The variational bound touches the density at the present fit.
            square = weight * ((innovation - shift) ** 2 + blurs[at]) + extra
            constant = log_density + square / (2 * variances[at])
        layers[0, at], layers[1, at], layers[2, at] = weight, shift, extra
        layers[3, at], layers[4, at], layers[5, at] = constant, log_density, 1 - terms[0] / total
        of_skew[0] += is_counted[at] * second / variances[at]
        of_skew[1] += is_counted[at] * first * innovation / variances[at]
    return layers, counts, of_skew


@kernel
def log_share_ratios(wide: np.ndarray, share: float, others: np.ndarray) -> np.ndarray:
    """Return other shares' log likelihood ratios, from the values' chances to be wide under one."""
    logs, products = np.zeros(len(others)), np.ones(len(others))
    for at, chance in enumerate(wide):
        if_narrow, if_wide = (1 - chance) / (1 - share), chance / share
        for choice in range(len(others)):
            products[choice] *= if_narrow + others[choice] * (if_wide - if_narrow)
        # Logs are dear, and so many factors fit in a float.
        if at % 32 == 31 or at == len(wide) - 1:
            for choice in range(len(others)):
                logs[choice], products[choice] = logs[choice] + math.log(products[choice]), 1.0
    return logs


def follows_a_change(row: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Tell which values are the first of their piece, but not of the series."""
    present, is_first = np.flatnonzero(~np.isnan(row)), np.zeros(len(row), bool)
    places = np.searchsorted(present, bounds[1:-1])
    is_first[present[places[(places > 0) & (places < len(present))]]] = True
    return is_first
