"""One effect under the spike or the slab, given the likelihood exp(pull·β − precision·β²/2).

This is section 3.5.1 of the thesis, in logarithms.
"""

import math
from typing import NamedTuple

import numpy as np

from .....models.compiled import kernel
from ....kernels.truncated_normal import (
    draw_between,
    log_between,
    log_outside,
    log_tail,
    moments_between,
)
from .problem import Prior


class Parts(NamedTuple):
    """The spike and the slab. Each ``log_scale`` is that of σ times the mass left by truncation."""

    delta: float
    spike_precision: float
    spike_log_scale: float
    slab_precision: float
    slab_log_scale: float


@kernel
def parts_of(prior: Prior, slab_variance: float) -> Parts:
    """Work out what all the effects share."""
    t = prior.delta / math.sqrt(slab_variance)
    slab_log_scale = 0.5 * math.log(slab_variance) + log_outside(t, t)
    if prior.delta == 0:
        return Parts(0.0, 0.0, 0.0, 1 / slab_variance, slab_log_scale)
    t = prior.delta / prior.spike_sigma
    spike_log_scale = math.log(prior.spike_sigma) + log_between(-t, t)
    return Parts(
        prior.delta, prior.spike_sigma**-2, spike_log_scale, 1 / slab_variance, slab_log_scale
    )


@kernel
def log_slab_mass(pull: float, precision: float, parts: Parts) -> float:
    """Return the log of the likelihood's mean under the slab."""
    root = math.sqrt(precision + parts.slab_precision)
    centre, edge = abs(pull) / root, parts.delta * root
    outside = log_outside(edge - centre, edge + centre) if edge > 0 else 0.0
    return 0.5 * centre**2 + outside - math.log(root) - parts.slab_log_scale


@kernel
def log_spike_mass(pull: float, precision: float, parts: Parts) -> float:
    """Return the log of the likelihood's mean under the spike."""
    if parts.delta == 0:
        return 0.0
    root = math.sqrt(precision + parts.spike_precision)
    centre, edge = abs(pull) / root, parts.delta * root
    inside = log_between(centre - edge, centre + edge)
    return 0.5 * centre**2 + inside - math.log(root) - parts.spike_log_scale


@kernel
def log_bayes_factors(pulls: np.ndarray, precisions: np.ndarray, parts: Parts) -> np.ndarray:
    """Return the log evidence for the slab against the spike, for each of many effects."""
    factors = np.empty(len(pulls))
    for j in range(len(pulls)):
        factors[j] = log_slab_mass(pulls[j], precisions[j], parts)
        factors[j] -= log_spike_mass(pulls[j], precisions[j], parts)
    return factors


@kernel
def prior_odds(n_others_included: int, n_predictors: int) -> float:
    """Return the prior odds of including one more predictor, with the rate integrated out."""
    return (n_others_included + 1) / (n_predictors - n_others_included)


@kernel
def slab_probability(pull: float, precision: float, odds: float, parts: Parts) -> float:
    """Return the probability of the slab, given its prior odds."""
    against = log_spike_mass(pull, precision, parts) - log_slab_mass(pull, precision, parts)
    return odds / (odds + math.exp(against))


@kernel
def draw_slab(pull: float, precision: float, parts: Parts, rng: np.random.Generator) -> float:
    """Draw an included effect."""
    root = math.sqrt(precision + parts.slab_precision)
    centre, edge = abs(pull) / root, parts.delta * root
    if rng.random() > _near_share(centre, edge):
        pull, centre = -pull, -centre
    size = (centre + draw_between(edge - centre, np.inf, rng)) / root
    return math.copysign(max(size, parts.delta), pull)


@kernel
def draw_spike(pull: float, precision: float, parts: Parts, rng: np.random.Generator) -> float:
    """Draw an excluded effect."""
    if parts.delta == 0:
        return 0.0
    root = math.sqrt(precision + parts.spike_precision)
    centre, edge = abs(pull) / root, parts.delta * root
    along = (centre - draw_between(centre - edge, centre + edge, rng)) / root
    return math.copysign(1.0, pull) * min(max(along, -parts.delta), parts.delta)


@kernel
def slab_moments(pull: float, precision: float, parts: Parts) -> tuple[float, float]:
    """Return the mean and the variance of an included effect."""
    root = math.sqrt(precision + parts.slab_precision)
    if parts.delta == 0:
        return pull / root**2, 1 / root**2
    centre, edge = abs(pull) / root, parts.delta * root
    share = _near_share(centre, edge)
    near, near_variance = moments_between(edge - centre, np.inf)
    far, far_variance = moments_between(edge + centre, np.inf)
    mean = centre + share * near - (1 - share) * far
    variance = share * near_variance + (1 - share) * (far_variance + share * (near + far) ** 2)
    return math.copysign(mean / root, pull), variance / root**2


@kernel
def spike_moments(pull: float, precision: float, parts: Parts) -> tuple[float, float]:
    """Return the mean and the variance of an excluded effect."""
    if parts.delta == 0:
        return 0.0, 0.0
    root = math.sqrt(precision + parts.spike_precision)
    centre, edge = abs(pull) / root, parts.delta * root
    shortfall, variance = moments_between(centre - edge, centre + edge)
    return math.copysign((centre - shortfall) / root, pull), variance / root**2


@kernel
def _near_share(centre: float, edge: float) -> float:
    """Return the share of the slab's mass that lies on the side of the pull."""
    return 1 / (1 + math.exp(log_tail(edge + centre) - log_tail(edge - centre)))
