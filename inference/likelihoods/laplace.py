"""Laplace's method for any structure, by penalised iteratively reweighted least squares.

Near some links, a likelihood is a normal one of *working data*: a target and a weight for each
observation. Solving that normal model gives better links, and in the end the mode and the evidence.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...models.likelihoods import Likelihood
from .scales import scored

_MOST_ITERATIONS = 100
# The last step is under a hundredth of a posterior deviation.
_SETTLED_NATS = 1e-4
# Newton's method on an exponential overshoots if it moves a link by more than about this.
_LONGEST_STEP = 3.0
_NUDGE = 0.05


class Solved(NamedTuple):
    """A normal model of working data, solved.

    Attributes
    ----------
    linear : ndarray
        Each observation's fitted link.
    log_evidence : float
        The log of the prior mean of exp(−Σ weight × (target − link)² / 2).
    n_parameters : float
        About how many the links depend on. Only the dispersion's estimate needs it.
    found : Any
        Whatever else the solver wants back.
    """

    linear: np.ndarray
    log_evidence: float
    n_parameters: float = 0.0
    found: Any = None


class Laplace(NamedTuple):
    """The mode, and the evidence under the likelihood, with its dispersion integrated out."""

    linear: np.ndarray
    dispersion: float
    log_evidence: float
    found: Any
    converged: bool


def laplace(
    likelihood: Likelihood,
    solve: Callable[[np.ndarray, np.ndarray], Solved],
    linear: np.ndarray | None = None,
    dispersion: float | None = None,
) -> Laplace:
    """Find the mode, from a nearby one if that is given. ``solve`` takes targets and weights."""
    if linear is None:
        linear = np.full(len(likelihood.y), likelihood.overall_level)
    dispersion = likelihood.usual_dispersion if dispersion is None else dispersion
    share, last_step = 1.0, np.zeros_like(linear)
    for _ in range(_MOST_ITERATIONS):
        targets, weights = likelihood.working(linear, dispersion)
        solved = solve(targets, weights)
        step = solved.linear - linear
        # The fall in the slopes also counts observations that have no weight where they are now.
        fall = likelihood.slopes(linear, dispersion) - likelihood.slopes(solved.linear, dispersion)
        length = max(weights @ step**2, fall @ step)
        # A step that undoes most of the last one is a sign of a cycle.
        swings = (weights * step) @ last_step < -0.8 * (weights @ last_step**2)
        share = share / 2 if swings else min(1.25 * share, 1.0)
        last_step = share * step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        linear = linear + last_step
        dispersion, log_width, gain = _improved(likelihood, linear, dispersion, solved.n_parameters)
        if converged := length + gain < _SETTLED_NATS:
            break
    of_working = -weights @ (targets - solved.linear) ** 2 / 2
    correction = likelihood.log_likelihood(solved.linear, dispersion) - of_working + log_width
    evidence = float(solved.log_evidence + correction)
    return Laplace(solved.linear, dispersion, evidence, solved.found, bool(converged))


def _improved(
    likelihood: Likelihood, linear: np.ndarray, dispersion: float, n_parameters: float
) -> tuple[Any, float, float]:
    """Take Newton's step in the log of the dispersion, on Cox and Reid's adjusted likelihood.

    Also returns the log of its prior's mass under the peak, and twice the gain of the step.
    Several dispersions take a step of scoring.
    """
    if not (prior := likelihood.dispersion_prior):
        return dispersion, 0.0, 0.0
    if np.ndim(dispersion):
        peak = scored(partial(likelihood.terms, linear), dispersion, prior)
        return peak.values, peak.log_width, 2 * peak.gain
    low, middle, high = (
        likelihood.log_likelihood(linear, each)
        + prior.log_density(np.log(each))
        - min(n_parameters, len(linear) / 2) * np.log(likelihood.weights(linear, each).sum()) / 2
        for each in dispersion * np.exp([-_NUDGE, 0, _NUDGE])
    )
    bend = max((2 * middle - low - high) / _NUDGE**2, 1 / prior.sigma**2)
    step = float(np.clip((high - low) / (2 * _NUDGE) / bend, -1, 1))
    log_width = prior.log_density(np.log(dispersion) + step) + np.log(2 * np.pi / bend) / 2
    return dispersion * np.exp(step), log_width, bend * step**2
