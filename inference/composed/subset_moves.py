"""Reversible moves on effects of which few matter, under a normal stand-in for the likelihood."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import erf, expit, log_ndtr

from ...models.compiled import kernel


class Quadratic(NamedTuple):
    """The log likelihood's curvature, and for each effect some that can stand in for it."""

    curvature: np.ndarray
    partners: np.ndarray


class EffectPrior(NamedTuple):
    """For each effect, a spike within its δ and a slab beyond it.

    In size, an effect is normal about 0 within δ and about its shift beyond. Each part has the log
    of its height at its centre. At δ = 0 the spike is a point, whose height is its mass.
    """

    deltas: np.ndarray
    shifts: np.ndarray
    scales: np.ndarray
    slab_heights: np.ndarray
    spike_precisions: np.ndarray
    spike_heights: np.ndarray

    @classmethod
    def shifted(cls, deltas: np.ndarray, scale: float) -> Self:
        """Return that of `Effects`."""
        zeros, widths = np.zeros(len(deltas)), np.where(deltas > 0, 2 * deltas, 1.0)
        height = -math.log(2 * np.pi * scale**2) / 2
        return cls(deltas, deltas, scale + zeros, height + zeros, zeros, -np.log(widths))

    @classmethod
    def truncated(cls, deltas: np.ndarray, scales: np.ndarray, spike_sigmas: Any) -> Self:
        """Return that of `DisjunctSpikeSlab`."""
        heights = -np.log(8 * np.pi * scales**2) / 2 - log_ndtr(-deltas / scales)
        sigmas = np.where(deltas > 0, spike_sigmas, 1.0)
        masses = np.where(
            deltas > 0, np.sqrt(2 * np.pi) * sigmas * erf(deltas / sigmas / 2**0.5), 1
        )
        return cls(deltas, 0 * deltas, scales, heights, sigmas**-2, -np.log(masses))


class SubsetPrior(NamedTuple):
    """The kind of each effect that is a term alone, or else -1, and `Terms.by_count`.

    An effect of kind -1 stays 0 if it is 0, and is otherwise in its slab.
    """

    kinds: np.ndarray
    by_count: np.ndarray


@kernel(error_model="numpy")
def move_effects(
    values: np.ndarray,
    slopes: np.ndarray,
    model: Quadratic,
    prior: EffectPrior,
    subsets: SubsetPrior,
    counts: np.ndarray,
    chosen: np.ndarray,
    seed: int,
) -> float:
    """Try a move at each chosen effect, and keep the gradient and each kind's count up to date.

    Returns the gain in the stand-in's log likelihood.
    """
    np.random.seed(seed)  # noqa: NPY002
    curvature, kinds, deltas, scales = model.curvature, subsets.kinds, prior.deltas, prior.scales
    total = 0.0
    for at in chosen:
        move, normal = np.random.random(), np.random.standard_normal()  # noqa: NPY002
        other = model.partners[at, int(1e6 * move) % model.partners.shape[1]]
        old, beside = values[at], values[other]
        new, new_beside, ratio = old, beside, 0.0
        precision = curvature[at, at] + 1 / scales[at] ** 2
        if move < 0.7 or other == at:
            centre = old + (slopes[at] - old / scales[at] ** 2) / precision
            if kinds[at] >= 0:
                new, ratio = _redraw(old, centre, precision, deltas[at], normal)
            elif old != 0:
                new = centre + normal / precision**0.5
                ratio = (normal**2 - precision * (old - centre) ** 2) / 2
        else:
            # One effect does the work of another if it is so many times as large.
            factor = math.sqrt(precision / (curvature[other, other] + 1 / scales[other] ** 2))
            factor = math.copysign(factor, curvature[at, other])
            are_alike = min(kinds[at], kinds[other]) >= 0 and (deltas[at] > 0) == (
                deltas[other] > 0
            )
            if move < 0.88 and are_alike:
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
        ratio += _change(at, old, new, prior, subsets, counts)
        ratio += _change(other, beside, new_beside, prior, subsets, counts)
        if not gain + ratio > -np.random.standard_exponential():  # noqa: NPY002
            _change(at, new, old, prior, subsets, counts)
            _change(other, new_beside, beside, prior, subsets, counts)
        else:
            values[other] = new_beside
            values[at], total = new, total + gain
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
def _change(
    at: int, old: float, new: float, prior: EffectPrior, subsets: SubsetPrior, counts: np.ndarray
) -> float:
    """Return the gain in the log prior, and change the count."""
    if old == new:
        return 0.0
    gain, kind = 0.0, subsets.kinds[at]
    for size, sign in ((abs(old), -1), (abs(new), 1)):
        is_in = size > prior.deltas[at]
        if is_in:
            height = (
                prior.slab_heights[at] - ((size - prior.shifts[at]) / prior.scales[at]) ** 2 / 2
            )
        else:
            height = prior.spike_heights[at] - prior.spike_precisions[at] * size**2 / 2
        gain += sign * height
        if is_in and kind >= 0:
            gain -= subsets.by_count[kind, counts[kind]]
            counts[kind] += sign
            gain += subsets.by_count[kind, counts[kind]]
    return gain


def move_group(
    values: np.ndarray,
    slopes: np.ndarray,
    curvature: np.ndarray,
    group: slice,
    scale: float,
    log_odds: float,
    rng: np.random.Generator,
) -> float:
    """Draw a term of several effects given the rest, in place. Returns the gain in the stand-in."""
    old, block = values[group], curvature[group, group]
    root = np.linalg.cholesky(block + np.eye(len(old)) / scale**2)
    pull = solve_triangular(root, slopes[group] + block @ old, lower=True)
    is_in = rng.random() < expit(log_odds + pull @ pull / 2 - np.log(scale * root.diagonal()).sum())
    new = solve_triangular(root.T, rng.normal(pull)) if is_in else 0 * old
    gain = (new - old) @ (slopes[group] - block @ (new - old) / 2)
    slopes -= (new - old) @ curvature[group]
    values[group] = new
    return float(gain)
