"""One jump with a half-normal prior, seen through a normal likelihood.

Everything is in units of σ. The likelihood is exp(-precision (jump - gap)² / 2), and ``slab`` is
v1. The jump's posterior is then a normal truncated at 0, whose ``height`` is the number of
standard deviations by which its untruncated mean lies above 0.
"""

import math

import numpy as np
from numba import njit

#: Above this height the truncation removes less than 1e-11 of the mass.
UNTRUNCATED = 7.0
_FAR_BELOW = -5.0
_FRACTION_DEPTH = 24


@njit(cache=True)
def contrast_precision(first: float, second: float) -> float:
    """Return the precision of the difference of two independent values."""
    return first * second / (first + second) if first > 0 else 0.0


@njit(cache=True)
def joined(
    first: float, first_mean: float, second: float, second_mean: float
) -> tuple[float, float]:
    """Return the precision and the mean from two normal measurements of one value."""
    total = first + second
    if first == 0:
        return total, second_mean
    return total, first_mean + second / total * (second_mean - first_mean)


@njit(cache=True)
def height_of(precision: float, gap: float, slab: float) -> float:
    """Return the height of the jump's posterior."""
    return precision * gap / math.sqrt(precision + 1 / slab)


@njit(cache=True)
def log_bayes_factor(precision: float, gap: float, slab: float) -> float:
    """Return the log evidence for a jump against none."""
    height = height_of(precision, gap, slab)
    if height < -30:
        inverse = 1 / height**2
        series = 1 - inverse * (1 - 3 * inverse * (1 - 5 * inverse))
        return math.log(series * math.sqrt(2 / math.pi * inverse / (1 + precision * slab)))
    twice_mass = math.erfc(-height / math.sqrt(2))
    return height**2 / 2 + math.log(twice_mass / math.sqrt(1 + precision * slab))


@njit(cache=True)
def truncated_cumulants(height: float) -> tuple[float, float, float, float, float]:
    """Return the log mass of N(height, 1) above 0, and the first four cumulants of that part."""
    # Each ratio r_k of the k-th moment to the one before satisfies r_k (r_(k+1) - height) = k.
    if height > _FAR_BELOW:
        mass = math.erfc(-height / math.sqrt(2)) / 2
        log_mass = math.log(mass)
        r1 = height + math.exp(-(height**2) / 2) / math.sqrt(2 * math.pi) / mass
        r2 = height + 1 / r1
        r3 = height + 2 / r2
        r4 = height + 3 / r3
    else:
        # Upwards the recurrence would cancel. Downwards it is a continued fraction.
        r1 = r2 = r3 = r4 = 0.0
        for order in range(_FRACTION_DEPTH, 0, -1):
            r1, r2, r3, r4 = order / (r1 - height), r1, r2, r3
        log_mass = -(height**2) / 2 - math.log(math.sqrt(2 * math.pi) * (r1 - height))
    variance = r1 * (r2 - r1)
    third = r1 * (r2 * r3 - 3 * r1 * r2 + 2 * r1**2)
    fourth = r1 * (r2 * r3 * r4 - 4 * r1 * r2 * r3 + 6 * r1**2 * r2 - 3 * r1**3) - 3 * variance**2
    return log_mass, r1, variance, third, fourth


@njit(cache=True)
def draw_jump(precision: float, gap: float, slab: float, rng: np.random.Generator) -> float:
    """Draw from the jump's posterior by rejection: in the tail, from an exponential."""
    height = height_of(precision, gap, slab)
    rate = (math.sqrt(height**2 + 4) - height) / 2
    while True:
        if height > 0:
            draw = height + rng.standard_normal()
            is_accepted = draw > 0
        else:
            draw = rng.standard_exponential() / rate
            is_accepted = 2 * rng.standard_exponential() > (draw - 1 / rate) ** 2
        if is_accepted:
            return draw / math.sqrt(precision + 1 / slab)
