"""The log density of the data given a partition: in closed form at β = 0, or by eq. 2.7."""

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, zeta

from .problem import Blocks, Mode, ScatterProblem, log_pivots


def basic_evidence(problem: ScatterProblem, blocks: Blocks) -> float:
    """Return the exact evidence of the basic model, eq. 2.1."""
    log_determinants = blocks.log_determinants(problem.block_rate)
    return float(group_evidences(problem.n, blocks.sizes, log_determinants).sum())


def group_evidences(n: Any, sizes: np.ndarray, log_determinants: np.ndarray) -> np.ndarray:
    """Return each group's share of the basic evidence, from log det(I + nS) of its block.

    Several values of n may come as a column.
    """
    halves = (np.arange(np.max(sizes)) + 2) / 2
    terms = gammaln(halves + n / 2) - gammaln(halves) - n / 2 * np.log(np.pi)
    by_size = np.concatenate([np.zeros((*terms.shape[:-1], 1)), terms], axis=-1).cumsum(axis=-1)
    return by_size[..., sizes] - (n + sizes + 1) / 2 * log_determinants


def variational_evidence(problem: ScatterProblem, blocks: Blocks, mode: Mode) -> float:
    """Divide the joint density at the mode by that of inverse Wisharts with the same mode.

    The noise keeps its prior's d + 1 degrees of freedom. At the mode, its divergence rises over
    the whole range from there, so there is nothing to search.
    """
    X, d = mode.block_precision, problem.d
    traces = blocks.sums((problem.block_rate * X).sum(axis=1))
    log_ordinate = _log_peak(d + 1, d, log_pivots(mode.noise_precision).sum()) + sum(
        _log_peak(_degrees_of_freedom(problem.n, size, trace), size, log_determinant)
        for size, trace, log_determinant in zip(
            blocks.sizes.tolist(), traces, blocks.log_determinants(X), strict=True
        )
    )
    return log_joint(problem, blocks, mode) - float(log_ordinate)


def log_joint(problem: ScatterProblem, blocks: Blocks, mode: Mode) -> float:
    """Return the log density of the data and the covariances, given the partition (eq. 2.3)."""
    X, noise, Z = mode.block_precision, mode.noise_precision, mode.precision(problem.beta)
    kernel = (
        problem.n * (log_pivots(Z).sum() - problem.d * np.log(2 * np.pi))
        + blocks.weights @ log_pivots(X)
        + problem.noise_weight * log_pivots(noise).sum()
        - np.vdot(problem.block_rate, X)
        - np.vdot(problem.noise_rate, noise)
    )
    constant = sum(map(_log_prior_normalizer, [*blocks.sizes.tolist(), problem.d]))
    return float(kernel / 2 - constant)


def log_normalizer(nu: float, size: int) -> float:
    """Return the log normalising constant of a Wishart, or its inverse, whose scale is I."""
    # scipy.special.multigammaln takes ten times as long, in checks and a Python loop.
    gammas = gammaln((nu - np.arange(size)) / 2).sum() + size * (size - 1) / 4 * np.log(np.pi)
    return nu * size / 2 * np.log(2) + gammas


@cache
def _log_prior_normalizer(size: int) -> float:
    return log_normalizer(size + 1, size)


def _log_peak(nu: float, size: int, log_determinant: float) -> float:
    """Return an inverse Wishart's log density at its mode, given log det of the mode's inverse."""
    weight = nu + size + 1
    kernel = nu * size * np.log(weight) + (size + 1) * log_determinant - weight * size
    return kernel / 2 - log_normalizer(nu, size)


def _degrees_of_freedom(n: float, size: int, trace: float) -> float:
    """Find where a block's divergence (appendix A.2) has slope zero.

    At large n the divergence is too flat for its values to locate the minimum. The noise takes a
    share of the precision, so the minimum is never below the conjugate degrees of freedom.
    """
    conjugate, offsets = n + size + 1.0, np.arange(size)
    shortfall = (size + 1) * (size * (conjugate + size + 1) - trace)

    def slope(nu: float) -> float:
        weight = nu + size + 1
        bend = weight**2 * zeta(2, (nu - offsets) / 2).sum() / 2 - size * (weight + size + 1)
        return (nu - conjugate) * bend - shortfall

    highest = 100 * conjugate
    if shortfall <= 0 or slope(highest) <= 0:
        return conjugate if shortfall <= 0 else highest
    return brentq(slope, conjugate, highest, rtol=1e-10, disp=False)
