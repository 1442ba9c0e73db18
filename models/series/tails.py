"""Heavy tails and skew, as a mixture of normals whose widths triple.

A ``share`` of the innovations is wider than the rest, and of those at each width the part ``decay``
is wider still, which is a power law. A width's mean is ``skew`` times its excess over 1.
"""

import math

import numpy as np

from ..compiled import kernel

N_WIDTHS = 16
WIDTHS = 3.0 ** np.arange(N_WIDTHS)
#: The Beta priors of the share and of the decay: a tenth of the values, of which a third go on.
SHARE_PRIOR, DECAY_PRIOR = (1.0, 9.0), (1.0, 2.0)
#: A value that follows a change has this width: too narrow for an outlier, and wide enough that
#: a mild one does not become a piece.
OPENING_WIDTH = 3.0
NO_UNIFORMS = np.empty(0)


def log_chances(share: float, decay: float) -> np.ndarray:
    """Return the log probability of each width. The widest takes what is left."""
    logs = np.log(share) + np.log1p(-decay) + np.log(decay) * (np.arange(N_WIDTHS) - 1)
    logs[0], logs[-1] = np.log1p(-share), logs[-1] - np.log1p(-decay)
    return logs


def updated_priors(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Beta posteriors of the share and the decay, given each width's count."""
    wide = counts[1:]
    return (
        np.add(SHARE_PRIOR, [wide.sum(), counts[0]]),
        np.add(DECAY_PRIOR, [wide @ np.arange(len(wide)), wide[:-1].sum()]),
    )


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

    Returns one channel of the ``working`` of `Rows`, with a fifth layer of log densities; each
    width's count; and the precision and the precision times the mean that the data give the skew.
    """
    layers, counts = np.zeros((5, len(innovations))), np.zeros(N_WIDTHS)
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
        layers[3, at], layers[4, at] = constant, log_density
        of_skew[0] += second / variances[at]
        of_skew[1] += first * innovation / variances[at]
    return layers, counts, of_skew
