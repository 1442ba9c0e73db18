"""Reversible moves on effects of which few matter, under a normal stand-in for the likelihood."""

import math
from typing import NamedTuple

import numpy as np

from ...models.compiled import kernel


class Quadratic(NamedTuple):
    """The log likelihood's curvature, and for each effect some that can stand in for it."""

    curvature: np.ndarray
    partners: np.ndarray


class EffectPrior(NamedTuple):
    """As `Effects` has it."""

    spread: float
    delta: float
    kept: float
    cut: float


@kernel(error_model="numpy")
def move_effects(
    values: np.ndarray,
    slopes: np.ndarray,
    model: Quadratic,
    prior: EffectPrior,
    chosen: np.ndarray,
    seed: int,
) -> float:
    """Try a move at each chosen effect, and keep ``slopes``, the gradient, up to date.

    Returns the gain in the stand-in's log likelihood.
    """
    np.random.seed(seed)  # noqa: NPY002
    curvature, delta, total, count = model.curvature, prior.delta, 0.0, 0
    for value in values:
        count += abs(value) > delta
    for at in chosen:
        kind, normal = np.random.random(), np.random.standard_normal()  # noqa: NPY002
        other = model.partners[at, int(1e6 * kind) % model.partners.shape[1]]
        old, beside = values[at], values[other]
        precision = curvature[at, at] + 1 / prior.spread**2
        if kind < 0.7 or other == at:
            new, ratio = _redraw(old, slopes[at], precision, prior, normal)
            new_beside = beside
        else:
            # One effect does the work of another if it is so many times as large.
            factor = math.sqrt(precision / (curvature[other, other] + 1 / prior.spread**2))
            factor = math.copysign(factor, curvature[at, other])
            if kind < 0.88:
                new, new_beside = beside / factor, old * factor
                ratio = math.log(abs(factor)) * (int(beside == 0) - int(old == 0))
            else:
                ridge = 2 * (precision - abs(factor * curvature[at, other]))
                shift = 2 * normal / math.sqrt(ridge) * (old != 0 and beside != 0)
                new, new_beside, ratio = old + shift, beside - factor * shift, 0.0
        first, second = new - old, new_beside - beside
        if first == 0 and second == 0:
            continue
        gain = first * (slopes[at] - curvature[at, at] * first / 2 - curvature[at, other] * second)
        gain += second * (slopes[other] - curvature[other, other] * second / 2)
        after = count
        for was, becomes in ((old, new), (beside, new_beside)):
            ratio += _log_density(becomes, prior) - _log_density(was, prior)
            after += int(abs(becomes) > delta) - int(abs(was) > delta)
        ratio += _log_subset(after, len(values), prior) - _log_subset(count, len(values), prior)
        if gain + ratio > -np.random.standard_exponential():  # noqa: NPY002
            values[other] = new_beside
            values[at], count, total = new, after, total + gain
            for each in range(len(values)):
                slopes[each] -= curvature[at, each] * first + curvature[other, each] * second
    return total


@kernel(error_model="numpy")
def _redraw(
    old: float, slope: float, precision: float, prior: EffectPrior, normal: float
) -> tuple[float, float]:
    """Propose from the spike, or from what the data say of the effect. Also gives the log ratio."""
    centre = old + (slope - old / prior.spread**2) / precision
    uniform = np.random.random()  # noqa: NPY002
    new = prior.delta * (4 * uniform - 1) if uniform < 0.5 else centre + normal / precision**0.5
    new, ratio = new + 0.0, 0.0
    for value, sign in ((old, 1), (new, -1)):
        density = math.log(precision / (2 * np.pi)) / 2 - precision * (value - centre) ** 2 / 2
        if abs(value) <= prior.delta:
            density = math.log(math.exp(density) + 0.5 / prior.delta) if prior.delta else 0.0
        ratio += sign * density
    return new, ratio


@kernel(error_model="numpy")
def _log_density(value: float, prior: EffectPrior) -> float:
    beyond = (abs(value) - prior.delta) / prior.spread
    if beyond > 0:
        return -(beyond**2 + math.log(2 * np.pi * prior.spread**2)) / 2
    return -math.log(2 * prior.delta) if prior.delta else 0.0


@kernel
def _log_subset(count: int, size: int, prior: EffectPrior) -> float:
    return math.lgamma(prior.kept + size - count) + math.lgamma(prior.cut + count)
