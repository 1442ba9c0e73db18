"""The variances that the pieces share, with the pieces' own parameters integrated out.

``logs`` holds log v1, and then each log σ², if the likelihood has one.
"""

import math

import numpy as np

from ....models.compiled import kernel
from ...core.variances import Hyperpriors
from ..chain.blocks import PiecePrior, filtered

_MOST_NEWTON_STEPS, _LONGEST_STEP, _NUDGE = 60, 2.0, 0.01
# Newton's error squares, so a round that gains less than this leaves next to nothing.
_LAST_GAIN = 0.02


@kernel(error_model="numpy")
def log_joint(
    blocks: np.ndarray, prior: PiecePrior, priors: Hyperpriors, logs: np.ndarray
) -> float:
    """Return the pieces' evidence at other ``logs``, times the prior density of those."""
    scales, slab, shape = np.empty(len(prior.scales)), math.exp(logs[0]), priors.noise_count / 2
    for channel in range(len(scales)):
        scales[channel] = math.exp(logs[min(1 + channel, len(logs) - 1)]) if len(logs) > 1 else 1.0
    prior = PiecePrior(
        prior.is_linked, prior.has_slope, prior.has_variances, slab, scales, prior.n_predictors
    )
    total = filtered(blocks, prior)[0]
    if not priors.slab_is_fixed:
        relative = slab / priors.slab_scale
        total -= (math.log(2 * math.pi * relative) + 1 / relative) / 2
    for at in range(1, len(logs)):
        ratio = priors.noise_sums[at - 1] * math.exp(-logs[at]) / 2
        total += shape * math.log(ratio) - ratio - math.lgamma(shape)
    return total


@kernel(error_model="numpy")
def best_logs(
    blocks: np.ndarray, prior: PiecePrior, priors: Hyperpriors, logs: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the best ``logs``, the log of the integral over them by Laplace, and their spreads."""
    logs, spreads = logs.copy(), np.zeros(len(logs))
    height = log_joint(blocks, prior, priors, logs)
    for _ in range(_MOST_NEWTON_STEPS):
        before = height
        for at in range(len(logs) - 1, int(priors.slab_is_fixed) - 1, -1):
            old = logs[at]
            logs[at] = old + _NUDGE
            above = log_joint(blocks, prior, priors, logs)
            logs[at] = old - _NUDGE
            below = log_joint(blocks, prior, priors, logs)
            curvature = max((2 * height - above - below) / _NUDGE**2, 0.1)
            step = (above - below) / (2 * _NUDGE * curvature)
            # Far below its mode the log density is like -exp(-x), on which Newton's step is 1.
            step = 3.0 if 0.95 < step < 1.05 else min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
            spreads[at], logs[at] = curvature**-0.5, old
            while abs(step) > 1e-4:
                logs[at] = old + step
                trial = log_joint(blocks, prior, priors, logs)
                if trial > height:
                    height = trial
                    break
                logs[at], step = old, step / 3
        if height < before + _LAST_GAIN:
            break
    for spread in spreads:
        height += math.log(math.sqrt(2 * math.pi) * spread) if spread > 0 else 0.0
    return logs, height, spreads


@kernel(error_model="numpy")
def walk_logs(
    blocks: np.ndarray,
    prior: PiecePrior,
    priors: Hyperpriors,
    logs: np.ndarray,
    strides: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Take Metropolis steps, a few for each of the ``logs``. Also returns their `log_joint`."""
    height = log_joint(blocks, prior, priors, logs)
    for turn in range(4 * len(logs)):
        trial = logs.copy()
        trial[turn % len(logs)] += strides[turn % len(logs)] * rng.standard_normal()
        reached = log_joint(blocks, prior, priors, trial)
        if reached > height - rng.standard_exponential():
            logs, height = trial, reached
    return logs, height
