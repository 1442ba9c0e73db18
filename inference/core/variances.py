"""The variances of a structure: their estimates, and their conjugate updates."""

from typing import NamedTuple

import numpy as np

from ...models.compiled import kernel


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


class Estimates(NamedTuple):
    """The levels and the noise variances, at the posterior mean of log v1."""

    levels: np.ndarray
    noise_variances: np.ndarray
    slab_variance: float


class Variances(NamedTuple):
    """Each column's σ², v1, and the log odds of η: the penalty for cutting one unit."""

    noise: np.ndarray
    slab: float
    cut_penalty: float


@kernel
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
    noise, is_shared = np.empty(len(jump_squares)), len(priors.noise_sums) == 1
    for group in range(len(priors.noise_sums)):
        columns = range(group, len(noise) if is_shared else group + 1)
        squares, count = priors.noise_sums[group], priors.noise_count
        for column in columns:
            squares += residual_squares[column] + jump_squares[column] / slab
            count += priors.n_terms[column] + n_jumps
        variance = squares / (2 * rng.standard_gamma(count / 2))
        for column in columns:
            noise[column] = variance
    if not priors.slab_is_fixed:
        squares = priors.slab_scale
        for column in range(len(noise)):
            squares += jump_squares[column] / noise[column]
        slab = squares / (2 * rng.standard_gamma((1 + n_jumps * len(noise)) / 2))
    kept = rng.standard_gamma(priors.kept_count + max(priors.total_count - amount_cut, 0.0))
    cut = rng.standard_gamma(priors.cut_count + amount_cut)
    return Variances(noise, slab, np.log(kept + 1e-300) - np.log(cut + 1e-300))
