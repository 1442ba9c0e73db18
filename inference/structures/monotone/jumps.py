"""One jump with a half-normal prior, seen through a normal likelihood.

Everything is in units of σ. The likelihood is exp(-precision (jump - gap)² / 2), and ``slab`` is
v1. The jump's posterior is then a normal truncated at 0, whose ``height`` is the number of
standard deviations by which its untruncated mean lies above 0.
"""

import math

import numpy as np

from ....models.compiled import kernel
from ...kernels.truncated_normal import draw_between, log_scaled_tail

#: Above this height the truncation removes less than 1e-11 of the mass.
UNTRUNCATED = 7.0


@kernel
def contrast_precision(first: float, second: float) -> float:
    """Return the precision of the difference of two independent values."""
    return first * second / (first + second) if first > 0 else 0.0


@kernel
def joined(
    first: float, first_mean: float, second: float, second_mean: float
) -> tuple[float, float]:
    """Return the precision and the mean from two normal measurements of one value."""
    total = first + second
    if first == 0:
        return total, second_mean
    return total, first_mean + second / total * (second_mean - first_mean)


@kernel
def height_of(precision: float, gap: float, slab: float) -> float:
    """Return the height of the jump's posterior."""
    return precision * gap / math.sqrt(precision + 1 / slab)


@kernel
def log_bayes_factor(precision: float, gap: float, slab: float) -> float:
    """Return the log evidence for a jump against none."""
    height = height_of(precision, gap, slab)
    return log_scaled_tail(-height) + math.log(4 / (1 + precision * slab)) / 2


@kernel
def draw_jump(precision: float, gap: float, slab: float, rng: np.random.Generator) -> float:
    """Draw from the jump's posterior."""
    height = height_of(precision, gap, slab)
    return (height + draw_between(-height, np.inf, rng)) / math.sqrt(precision + 1 / slab)
