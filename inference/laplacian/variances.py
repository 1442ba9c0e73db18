"""The conjugate updates that all three samplers share."""

from typing import NamedTuple

import numpy as np
from numba import njit


class Hyperpriors(NamedTuple):
    """A `Problem`'s priors, in a form that numba takes. ``n_terms`` counts the data's terms."""

    noise_count: float
    noise_sums: np.ndarray
    n_terms: np.ndarray
    slab_scale: float
    slab_is_fixed: bool
    kept_count: float
    cut_count: float
    total_count: float


class Variances(NamedTuple):
    """Each column's σ², v1, and the log odds of η: the price of cutting one unit."""

    noise: np.ndarray
    slab: float
    price: float


@njit(cache=True)
def draw_variances(
    rng: np.random.Generator,
    priors: Hyperpriors,
    slab: float,
    residual_squares: np.ndarray,
    jump_squares: np.ndarray,
    n_jumps: int,
    amount_cut: float,
) -> Variances:
    """Draw σ², v1 and η in turn, given the partition and the levels."""
    squares, counts = residual_squares + jump_squares / slab, priors.n_terms + n_jumps
    noise = np.empty(len(squares))
    if len(priors.noise_sums) == 1:
        shape = (priors.noise_count + counts.sum()) / 2
        noise[:] = (priors.noise_sums[0] + squares.sum()) / (2 * rng.standard_gamma(shape))
    else:
        for column in range(len(noise)):
            shape = (priors.noise_count + counts[column]) / 2
            noise[column] = (priors.noise_sums[column] + squares[column]) / (
                2 * rng.standard_gamma(shape)
            )
    if not priors.slab_is_fixed:
        shape = (1 + n_jumps * len(noise)) / 2
        slab = (priors.slab_scale + (jump_squares / noise).sum()) / (2 * rng.standard_gamma(shape))
    kept = rng.standard_gamma(priors.kept_count + max(priors.total_count - amount_cut, 0.0))
    cut = rng.standard_gamma(priors.cut_count + amount_cut)
    return Variances(noise, slab, np.log(kept + 1e-300) - np.log(cut + 1e-300))


@njit(cache=True)
def choose(rng: np.random.Generator, log_weights: np.ndarray) -> int:
    """Draw an index in proportion to the weights, which it overwrites."""
    top, total = log_weights.max(), 0.0
    for index in range(len(log_weights)):
        if log_weights[index] > top - 40:
            total += np.exp(log_weights[index] - top)
        log_weights[index] = total
    drawn = rng.random() * total
    for index in range(len(log_weights)):
        if log_weights[index] > drawn:
            return index
    return len(log_weights) - 1
