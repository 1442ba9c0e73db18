"""The thesis's Gibbs sampler (Algorithm 3). Each update changes the state in place."""

import math
from typing import NamedTuple

import numpy as np

from .....models.compiled import kernel
from ....kernels.truncated_normal import log_tail
from ....kernels.vectors import add_multiple, dot
from .conditionals import draw_slab, draw_spike, parts_of, prior_odds, slab_probability
from .problem import DisjunctProblem, Prior

NOISE, SLAB = 0, 1


class EffectsDraw(NamedTuple):
    """Where a chain is. ``variances`` holds that of the ``NOISE`` and that of the ``SLAB``."""

    included: np.ndarray
    effects: np.ndarray
    residual: np.ndarray
    variances: np.ndarray


@kernel
def update_effects(
    problem: DisjunctProblem, state: EffectsDraw, is_held: bool, rng: np.random.Generator
) -> np.ndarray:
    """Draw each indicator with its effect integrated out, unless held, and then the effect.

    Returns each predictor's conditional probability of inclusion.
    """
    included, effects, residual, variances = state
    parts = parts_of(problem.prior, variances[SLAB])
    size, chances = included.sum(), np.empty(len(effects))
    for j in range(len(effects)):
        column, precision = problem.columns[j], problem.norms[j] / variances[NOISE]
        pull = dot(column, residual) / variances[NOISE] + precision * effects[j]
        size -= included[j]
        odds = prior_odds(size, len(effects))
        chances[j] = slab_probability(pull, precision, odds, parts)
        if not is_held:
            included[j] = rng.random() < chances[j]
        size += included[j]
        if included[j]:
            effect = draw_slab(pull, precision, parts, rng)
        else:
            effect = draw_spike(pull, precision, parts, rng)
        add_multiple(residual, effects[j] - effect, column)
        effects[j] = effect
    return chances


@kernel
def update_variances(
    problem: DisjunctProblem, state: EffectsDraw, rng: np.random.Generator
) -> None:
    """Draw the noise's variance exactly, and the slab's by slice sampling its logarithm."""
    prior = problem.prior
    total = prior.noise_sum + dot(state.residual, state.residual)
    state.variances[NOISE] = total / (
        2 * rng.standard_gamma((prior.noise_count + problem.n_rows) / 2)
    )

    size, squares = 0, 0.0
    for j in range(len(state.effects)):
        size += state.included[j]
        squares += state.included[j] * state.effects[j] ** 2
    now, width = math.log(state.variances[SLAB]), 4 / math.sqrt(prior.slab_count + size)
    height = _slab_density(now, size, squares, prior) + math.log1p(-rng.random())
    low = now - width * rng.random()
    high = low + width
    while _slab_density(low, size, squares, prior) > height:
        low -= width
    while _slab_density(high, size, squares, prior) > height:
        high += width
    while True:
        trial = low + (high - low) * rng.random()
        if not _slab_density(trial, size, squares, prior) < height:
            break
        low, high = (trial, high) if trial < now else (low, trial)
    state.variances[SLAB] = math.exp(trial)


@kernel
def _slab_density(log_variance: float, size: int, squares: float, prior: Prior) -> float:
    # A prior of very few counts reaches variances that floats cannot hold.
    if abs(log_variance) > 600:
        return -np.inf
    precision = math.exp(-log_variance)
    conjugate = (prior.slab_count + size) * log_variance + (prior.slab_sum + squares) * precision
    return -0.5 * conjugate - size * log_tail(prior.delta * math.sqrt(precision))
