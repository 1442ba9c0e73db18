"""Integrate ordered levels out, for given σ and v1, by expectation propagation along the chain.

Each jump's half-normal prior is replaced by a normal, its *site*, chosen so that the jump keeps
its posterior mean and variance. That is exact for one jump. For more, a term in the third and
fourth cumulants of neighbouring jumps removes most of the error. Everything is in units of σ.
"""

import math

import numpy as np

from ....models.compiled import kernel
from ...kernels.truncated_normal import truncated_cumulants
from .jumps import UNTRUNCATED, contrast_precision, height_of, joined

_MAX_SWEEPS = 200
# In posterior standard deviations. The error of the integral is of the order of its square.
_SETTLED = 1e-3


@kernel
def integrate_levels(
    counts: np.ndarray, means: np.ndarray, slab: float, sites: np.ndarray, levels: np.ndarray
) -> tuple[float, bool]:
    """Integrate exp(-Σ counts (means - levels)² / 2) over the prior of the levels.

    ``sites`` has each jump's precision and mean as a row. It is the start, and is updated.
    ``levels`` receives the posterior means. Returns the log integral, and whether it settled.
    """
    from_right = np.empty((len(counts), 2))
    for _ in range(_MAX_SWEEPS):
        _pass_backwards(counts, means, sites, from_right)
        log_integral, change = _pass_forwards(counts, means, slab, sites, from_right, levels)
        if change < _SETTLED:
            return log_integral, True
    return log_integral, False


@kernel
def _pass_backwards(
    counts: np.ndarray, means: np.ndarray, sites: np.ndarray, from_right: np.ndarray
) -> None:
    """Find the precision and the mean of each level, given the data from its piece on."""
    from_right[-1, 0], from_right[-1, 1] = counts[-1], means[-1]
    for piece in range(len(sites) - 1, -1, -1):
        precision = contrast_precision(from_right[piece + 1, 0], sites[piece, 0])
        mean = from_right[piece + 1, 1] - sites[piece, 1]
        from_right[piece, 0], from_right[piece, 1] = joined(
            counts[piece], means[piece], precision, mean
        )


@kernel
def _pass_forwards(
    counts: np.ndarray,
    means: np.ndarray,
    slab: float,
    sites: np.ndarray,
    from_right: np.ndarray,
    levels: np.ndarray,
) -> tuple[float, float]:
    """Update each site in turn. Returns the log integral and the largest change."""
    left, left_mean = counts[0], means[0]
    log_integral = change = last_third = last_fourth = 0.0
    for jump in range(len(sites)):
        right, right_mean = from_right[jump + 1, 0], from_right[jump + 1, 1]
        precision, gap = contrast_precision(left, right), right_mean - left_mean
        site, shift, log_ratio, third, fourth = _fit_site(precision, gap, slab)
        total = precision + site
        moved = abs(site * shift - sites[jump, 0] * sites[jump, 1]) / math.sqrt(total)
        change = max(change, moved, abs(site - sites[jump, 0]) / total)
        sites[jump, 0], sites[jump, 1] = site, shift

        level_precision, levels[jump] = joined(
            left, left_mean, contrast_precision(right, site), right_mean - shift
        )
        # Neighbouring jumps are correlated through the level between them alone.
        link = -right / (right + site) * math.sqrt(total) / level_precision
        log_integral += last_third * third * link**3 / 6 + last_fourth * fourth * link**4 / 24
        link = left / (left + site) * math.sqrt(total)
        last_third, last_fourth = third * link**3, fourth * link**4

        carried, count = contrast_precision(left, site), counts[jump + 1]
        surprise = contrast_precision(carried, count) * (means[jump + 1] - left_mean - shift) ** 2
        log_integral += log_ratio - (math.log1p(left / site) + surprise) / 2
        left, left_mean = joined(carried, left_mean + shift, count, means[jump + 1])
    levels[-1] = left_mean
    return log_integral + math.log(2 * math.pi / left) / 2, change


@kernel
def _fit_site(
    precision: float, gap: float, slab: float
) -> tuple[float, float, float, float, float]:
    """Match a normal prior to the half-normal, under what the rest says of the jump.

    Returns its precision and mean, the log of the true integral over the one that it gives, and
    the standardised third and fourth cumulants of the jump.
    """
    height = height_of(precision, gap, slab)
    if height > UNTRUNCATED:
        return 1 / slab, 0.0, math.log(2), 0.0, 0.0
    log_mass, mean, variance, third, fourth = truncated_cumulants(height)
    site = (1 / slab + precision * max(1 - variance, 0.0)) / variance
    mean /= math.sqrt(precision + 1 / slab)
    shift = mean + precision * (mean - gap) / site
    squares = contrast_precision(precision, site) * (gap - shift) ** 2
    squares -= contrast_precision(precision, 1 / slab) * gap**2
    widths = 4 * (1 + precision / site) / (1 + precision * slab)
    log_ratio = log_mass + (squares + math.log(widths)) / 2
    return site, shift, log_ratio, third / (variance * math.sqrt(variance)), fourth / variance**2
