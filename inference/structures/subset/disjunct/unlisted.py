"""Moves in which the many predictors outside the shortlist take up a change.

Where their small effects can stand in for noise, σ is small and the residuals pin every single
effect. Gibbs updates then move σ by about 1/√n a sweep, and hardly ever change an indicator.
"""

import math

import numpy as np

from .....models.compiled import kernel
from ....kernels.choices import accepts
from ....kernels.vectors import add_multiple, dot
from .conditionals import Parts, draw_slab, draw_spike, parts_of, prior_odds, slab_probability
from .gibbs import NOISE, SLAB, EffectsDraw
from .problem import DisjunctProblem
from .shortlist import Shortlist

_LOG_STEPS = (1.0, 0.5, 0.25, 0.12, 0.06)


@kernel
def flip_unlisted(
    problem: DisjunctProblem, shortlist: Shortlist, state: EffectsDraw, rng: np.random.Generator
) -> None:
    """Propose each unlisted indicator with the other unlisted effects integrated out as normal.

    A proposal costs two inner products. Only one that changes the indicator moves them.
    """
    if not len(shortlist.unlisted):
        return
    parts, noise = parts_of(problem.prior, state.variances[SLAB]), state.variances[NOISE]
    spike_variance, unexplained = 1 / parts.spike_precision, problem.response.copy()
    for j in shortlist.members:
        add_multiple(unexplained, -state.effects[j], problem.columns[j])
    precisions = 1 / (noise + spike_variance * shortlist.unlisted_spectrum)
    rotated, weights = _times(shortlist.unlisted_basis, unexplained), np.empty(len(precisions))
    is_member, size = np.zeros(len(shortlist.unlisted), np.bool_), state.included.sum()
    for j in shortlist.members:
        is_member[j] = True
    for j, column in enumerate(shortlist.unlisted):
        if is_member[j]:
            continue
        for axis in range(len(weights)):
            weights[axis] = precisions[axis] * column[axis]
        # Sherman and Morrison's formula takes predictor j out of the unlisted.
        leverage = dot(weights, column)
        gain = 1 / (1 - spike_variance * leverage)
        pull, precision, was_in = gain * dot(weights, rotated), gain * leverage, state.included[j]
        odds = prior_odds(size - was_in, len(shortlist.unlisted))
        if (rng.random() < slab_probability(pull, precision, odds, parts)) == was_in:
            continue
        if was_in:
            effect = draw_spike(pull, precision, parts, rng)
        else:
            effect = draw_slab(pull, precision, parts, rng)
        step = gain * (effect - state.effects[j])
        steps = -step * spike_variance * _times(shortlist.unlisted, weights)
        steps[j] = 0.0
        if unlisted_follow(steps, state, parts, rng):
            for axis in range(len(weights)):
                add_multiple(
                    state.residual, -step * noise * weights[axis], shortlist.unlisted_basis[axis]
                )
            state.included[j], state.effects[j] = not was_in, effect
            size += 1 - 2 * was_in


@kernel
def unlisted_follow(
    steps: np.ndarray, state: EffectsDraw, parts: Parts, rng: np.random.Generator
) -> bool:
    """Take steps, proposed as if the effects were normal, if their true prior accepts them."""
    slack = -math.log1p(-rng.random())
    for j in range(len(steps)):
        old, new = state.effects[j], state.effects[j] + steps[j]
        if steps[j] and (abs(new) > parts.delta) != state.included[j]:
            return False
        if state.included[j]:
            slack += 0.5 * (parts.spike_precision - parts.slab_precision) * (new**2 - old**2)
    if slack > 0:
        add_multiple(state.effects, 1.0, steps)
    return slack > 0


@kernel
def rescale_noise(
    problem: DisjunctProblem, shortlist: Shortlist, state: EffectsDraw, rng: np.random.Generator
) -> None:
    """Make Metropolis steps in log σ that also scale the residual's part that the unlisted span."""
    if not len(shortlist.unlisted):
        return
    prior, spectrum = problem.prior, shortlist.unlisted_spectrum
    weights = _times(shortlist.unlisted_basis, state.residual)
    spanned, rank = np.zeros(len(weights)), 0
    for axis in range(len(weights)):
        if spectrum[axis] > 1e-6 * spectrum[-1]:
            add_multiple(spanned, weights[axis], shortlist.unlisted_basis[axis])
            weights[axis], rank = weights[axis] / spectrum[axis], rank + 1
        else:
            weights[axis] = 0.0
    # The least change of the unlisted effects whose fitted values are `spanned`.
    direction = _times(shortlist.unlisted, weights)
    unscaled = prior.noise_sum + dot(state.residual, state.residual) - dot(spanned, spanned)

    parts, scale = parts_of(prior, state.variances[SLAB]), 1.0
    for width in _LOG_STEPS:
        log_factor = width * rng.standard_normal()
        factor = math.exp(log_factor)
        step = scale * (1 - factor)
        log_ratio = (rank - problem.n_rows - prior.noise_count) * log_factor
        log_ratio -= 0.5 * unscaled / state.variances[NOISE] * (factor**-2 - 1)
        for j in range(len(direction)):
            old, new = state.effects[j], state.effects[j] + step * direction[j]
            if direction[j] and (abs(new) > prior.delta) != state.included[j]:
                log_ratio = -np.inf
                break
            precision = parts.slab_precision if state.included[j] else parts.spike_precision
            log_ratio -= 0.5 * precision * (new**2 - old**2)
        if accepts(log_ratio, rng):
            add_multiple(state.effects, step, direction)
            state.variances[NOISE] *= factor**2
            scale *= factor
    add_multiple(state.residual, scale - 1, spanned)


@kernel
def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    product = np.empty(len(matrix))
    for row in range(len(matrix)):
        product[row] = dot(matrix[row], vector)
    return product
