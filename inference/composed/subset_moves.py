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
    """A spike within ``delta``, and a slab beyond it. ``kept`` includes the number of free effects.

    In size, a free effect is normal about 0 within δ and about ``shift`` beyond. Each part has the
    log of its height at its centre. An effect that is not free stays 0 if it is 0, and is otherwise
    normal.
    """

    scales: np.ndarray
    is_free: np.ndarray
    delta: float
    shift: float
    slab_height: float
    spike_precision: float
    spike_height: float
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
    curvature, is_free, scales = model.curvature, prior.is_free, prior.scales
    delta, total, count = prior.delta, 0.0, 0
    for at in range(len(values)):
        count += is_free[at] and abs(values[at]) > delta
    for at in chosen:
        kind, normal = np.random.random(), np.random.standard_normal()  # noqa: NPY002
        other = model.partners[at, int(1e6 * kind) % model.partners.shape[1]]
        old, beside = values[at], values[other]
        new, new_beside, ratio = old, beside, 0.0
        precision = curvature[at, at] + 1 / scales[at] ** 2
        if kind < 0.7 or other == at:
            centre = old + (slopes[at] - old / scales[at] ** 2) / precision
            if is_free[at]:
                new, ratio = _redraw(old, centre, precision, delta, normal)
            elif old != 0:
                new = centre + normal / precision**0.5
                ratio = (normal**2 - precision * (old - centre) ** 2) / 2
        else:
            # One effect does the work of another if it is so many times as large.
            factor = math.sqrt(precision / (curvature[other, other] + 1 / scales[other] ** 2))
            factor = math.copysign(factor, curvature[at, other])
            if kind < 0.88 and is_free[at] and is_free[other]:
                new, new_beside = beside / factor, old * factor
                ratio = math.log(abs(factor)) * (int(beside == 0) - int(old == 0))
            elif old != 0 and beside != 0:
                shift = 2 * normal / math.sqrt(2 * (precision - abs(factor * curvature[at, other])))
                new, new_beside = old + shift, beside - factor * shift
        first, second = new - old, new_beside - beside
        if first == 0 and second == 0:
            continue
        gain = first * (slopes[at] - curvature[at, at] * first / 2 - curvature[at, other] * second)
        gain += second * (slopes[other] - curvature[other, other] * second / 2)
        after = count
        for place, was, becomes in ((at, old, new), (other, beside, new_beside)):
            ratio += _log_density(becomes, place, prior) - _log_density(was, place, prior)
            after += is_free[place] * (int(abs(becomes) > delta) - int(abs(was) > delta))
        if after != count:
            ratio += _log_subset(after, prior) - _log_subset(count, prior)
        if gain + ratio > -np.random.standard_exponential():  # noqa: NPY002
            values[other] = new_beside
            values[at], count, total = new, after, total + gain
            for each in range(len(values)):
                slopes[each] -= curvature[at, each] * first + curvature[other, each] * second
    return total


@kernel(error_model="numpy")
def _redraw(
    old: float, centre: float, precision: float, delta: float, normal: float
) -> tuple[float, float]:
    """Propose from the spike, or from what the data say of the effect. Also gives the log ratio."""
    uniform = np.random.random()  # noqa: NPY002
    new = delta * (4 * uniform - 1) if uniform < 0.5 else centre + normal / precision**0.5
    new, ratio = new + 0.0, 0.0
    for value, sign in ((old, 1), (new, -1)):
        density = math.log(precision / (2 * np.pi)) / 2 - precision * (value - centre) ** 2 / 2
        if abs(value) <= delta:
            density = math.log(math.exp(density) + 0.5 / delta) if delta else 0.0
        ratio += sign * density
    return new, ratio


@kernel(error_model="numpy")
def _log_density(value: float, place: int, prior: EffectPrior) -> float:
    if not prior.is_free[place]:
        return -((value / prior.scales[place]) ** 2) / 2
    if abs(value) > prior.delta:
        return prior.slab_height - ((abs(value) - prior.shift) / prior.scales[place]) ** 2 / 2
    return prior.spike_height - prior.spike_precision * value**2 / 2


@kernel
def _log_subset(count: int, prior: EffectPrior) -> float:
    return math.lgamma(prior.kept - count) + math.lgamma(prior.cut + count)
