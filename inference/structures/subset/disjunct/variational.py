"""Variational EM: independent effects in the E-step, and the two variances in the M-step."""

import math
from typing import NamedTuple

import numpy as np

from .....models.compiled import kernel
from ....kernels.truncated_normal import log_outside, moments_between
from ....kernels.vectors import add_multiple, dot
from .conditionals import log_slab_mass, log_spike_mass, parts_of, slab_moments, spike_moments
from .gibbs import NOISE, SLAB
from .problem import DisjunctProblem, Prior

MAX_ITERATIONS = 5000
_TOLERANCE = 1e-4


class Approximation(NamedTuple):
    """Each effect's probability of the slab, mean and variance, and the model's two variances."""

    chances: np.ndarray
    means: np.ndarray
    spreads: np.ndarray
    variances: np.ndarray


@kernel(nogil=True)
def maximize_bound(
    problem: DisjunctProblem, q: Approximation, rate: float, holds_noise: bool
) -> tuple[float, int]:
    """Improve ``q`` in place, and return its bound and the number of iterations.

    ``rate`` is the prior probability of inclusion. With NaN, the indicators are held at
    ``q.chances``, and the bound is on the log density of y and the logs of the variances.
    """
    prior, residual = problem.prior, problem.response.copy()
    for j in range(len(q.means)):
        add_multiple(residual, -q.means[j], problem.columns[j])
    bound, total = -np.inf, dot(problem.response, problem.response)
    for iteration in range(1, MAX_ITERATIONS + 1):
        divergence, slab_squares = _update_effects(problem, q, residual, rate)
        squares = dot(residual, residual) + dot(problem.norms, q.spreads)
        noise, slab, previous = q.variances[NOISE], q.variances[SLAB], bound
        bound = (
            -0.5 * (problem.n_rows * math.log(2 * math.pi * noise) + squares / noise)
            - divergence
            + _log_variance_prior(noise, prior.noise_count, prior.noise_sum)
            + _log_variance_prior(slab, prior.slab_count, prior.slab_sum)
        )
        # The second term is the rounding error of the bound, where the noise is very small.
        if bound - previous < _TOLERANCE + 1e-14 * total / noise:
            return bound, iteration
        if not holds_noise:
            q.variances[NOISE] = (prior.noise_sum + squares) / (prior.noise_count + problem.n_rows)
        q.variances[SLAB] = _next_slab_variance(slab, q.chances.sum(), slab_squares, prior)
    return bound, MAX_ITERATIONS


@kernel
def _update_effects(
    problem: DisjunctProblem, q: Approximation, residual: np.ndarray, rate: float
) -> tuple[float, float]:
    """Return the divergence of q from the prior, and the expected sum of squares in the slab."""
    parts = parts_of(problem.prior, q.variances[SLAB])
    divergence = slab_squares = 0.0
    for j in range(len(q.means)):
        precision = problem.norms[j] / q.variances[NOISE]
        pull = dot(problem.columns[j], residual) / q.variances[NOISE] + precision * q.means[j]
        if math.isnan(rate) and q.chances[j]:
            log_mass = log_slab_mass(pull, precision, parts)
        elif math.isnan(rate):
            log_mass = log_spike_mass(pull, precision, parts)
        else:
            log_slab = math.log(rate) + log_slab_mass(pull, precision, parts)
            log_spike = math.log1p(-rate) + log_spike_mass(pull, precision, parts)
            log_mass = np.logaddexp(log_slab, log_spike)
            q.chances[j] = math.exp(log_slab - log_mass)
        chance = q.chances[j]
        large, large_spread = slab_moments(pull, precision, parts) if chance > 0 else (0.0, 0.0)
        small, small_spread = spike_moments(pull, precision, parts) if chance < 1 else (0.0, 0.0)
        mean = chance * large + (1 - chance) * small
        q.spreads[j] = chance * large_spread + (1 - chance) * small_spread
        q.spreads[j] += chance * (1 - chance) * (large - small) ** 2
        add_multiple(residual, q.means[j] - mean, problem.columns[j])
        q.means[j] = mean
        divergence += pull * mean - 0.5 * precision * (mean**2 + q.spreads[j]) - log_mass
        slab_squares += chance * (large**2 + large_spread)
    return divergence, slab_squares


@kernel
def _next_slab_variance(variance: float, size: float, squares: float, prior: Prior) -> float:
    """Take one EM step, in which the draws that truncation discarded are the missing data."""
    if prior.delta > 0:
        t = prior.delta / math.sqrt(variance)
        discarded = size * math.expm1(-log_outside(t, t))
        size += discarded
        squares += discarded * variance * moments_between(-t, t)[1]
    return (prior.slab_sum + squares) / (prior.slab_count + size)


@kernel
def _log_variance_prior(variance: float, count: float, total: float) -> float:
    rate = 0.5 * total / variance
    return 0.5 * count * math.log(rate) - rate - math.lgamma(0.5 * count)
