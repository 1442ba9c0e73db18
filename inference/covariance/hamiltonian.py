"""Draws of both covariances given a partition, by Hamiltonian Monte Carlo.

A Wishart prior with size + 1 degrees of freedom is that of F Fᵀ, for a standard normal F with one
column more than it has rows. The factors have no constraints, and their posterior is a normal
times det Z to the power n/2. The data fix only the sum Z, and moves of one matrix at a time
cannot follow that ridge at large n.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack

from .problem import Blocks, Mode, ScatterProblem, inverse, inverse_root

_WARM_UP = 40
_TARGET_ACCEPTANCE = 0.85
_FEWEST_STEPS, _MOST_STEPS = 4, 200


class HamiltonianChain(ABC):
    """Moves the ``free`` entries of ``position``. It is tuned when made, and never afterwards."""

    position: np.ndarray
    free: np.ndarray

    def warm_up(self, duration: float, transitions: int, rng: np.random.Generator) -> None:
        """Find a step size for trajectories of about this duration."""
        self.step_size, self.duration = self.free.sum() ** -0.25, duration
        for iteration in range(transitions):
            error = self.advance(rng) - _TARGET_ACCEPTANCE
            self.step_size *= np.exp(error / np.sqrt(1 + iteration))

    def advance(self, rng: np.random.Generator) -> float:
        """Make one transition, and return its acceptance probability."""
        length = self.step_size * rng.uniform(0.7, 1.1)
        most = np.clip(self.duration / self.step_size, _FEWEST_STEPS, _MOST_STEPS)
        position, momentum = self.position, rng.normal(size=self.free.shape) * self.free
        log_density, gradient = self.log_density(position)
        before = log_density - np.vdot(momentum, momentum) / 2
        with np.errstate(all="ignore"):
            for _ in range(int(most * rng.uniform(0.5, 1.5))):
                momentum += length / 2 * gradient
                position = position + length * momentum
                log_density, gradient = self.log_density(position)
                momentum += length / 2 * gradient
                if not np.isfinite(log_density):
                    return 0.0
            change = log_density - np.vdot(momentum, momentum) / 2 - before
        acceptance = float(np.exp(min(change, 0))) if np.isfinite(change) else 0.0
        if rng.random() < acceptance:
            self.position = position
        return acceptance

    @abstractmethod
    def log_density(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior of a position, up to a constant, and its gradient."""


class CovarianceChain(HamiltonianChain):
    """A chain for one partition.

    Each factor is held as ``basis @ position``, in a basis where the stiffest direction has a
    curvature of about 1. The first of each pair is X's, and the second is X_ε's.
    """

    def __init__(
        self, problem: ScatterProblem, blocks: Blocks, mode: Mode, rng: np.random.Generator
    ) -> None:
        self.problem, d = problem, problem.d
        spare = blocks.labels[:, None] == np.arange(len(blocks.sizes))
        self.masks = np.hstack([blocks.mask, spare]), np.ones((d, d + 1), bool)
        self.split = self.masks[0].shape[1]
        self.free = np.hstack(self.masks)
        self.bases, duration = _bases(problem, blocks, mode)
        self.rates = [
            basis.T @ rate @ basis
            for basis, rate in zip(
                self.bases, (problem.block_rate * blocks.mask, problem.noise_rate), strict=True
            )
        ]
        self.position = np.zeros(self.free.shape)
        for basis, precision, first in zip(self.bases, mode[:2], (0, self.split), strict=True):
            factor = np.linalg.solve(basis, np.linalg.cholesky(precision))
            self.position[:, first : first + d] = factor
        self.warm_up(duration, _WARM_UP, rng)

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ and Σ_ε."""
        block, noise = self._factors(self.position)
        return inverse(block @ block.T), inverse(noise @ noise.T)

    def log_density(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior of a position, up to a constant, and its gradient."""
        n, root_beta = self.problem.n, np.sqrt(self.problem.beta)
        block, noise = self._factors(position)
        both = np.hstack([block, root_beta * noise])
        factor, failed = lapack.dpotrf(both @ both.T, lower=True)
        if failed:
            return -np.inf, np.zeros_like(position)
        root = lapack.dtrtri(factor, lower=True)[0]
        push = n * root.T @ root @ both
        split = self.split
        pull = np.hstack([self.rates[0] @ position[:, :split], self.rates[1] @ position[:, split:]])
        push = np.hstack(
            [self.bases[0].T @ push[:, :split], root_beta * self.bases[1].T @ push[:, split:]]
        )
        log_density = n * np.log(factor.diagonal()).sum() - np.vdot(position, pull) / 2
        return log_density, (push - pull) * self.free

    def _factors(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.bases[0] @ position[:, : self.split], self.bases[1] @ position[:, self.split :]


def _bases(problem: ScatterProblem, blocks: Blocks, mode: Mode) -> tuple[list[np.ndarray], float]:
    """Return the two bases, and how long a trajectory needs to cross the softest direction."""
    X, noise = mode[:2]
    covariance = inverse(mode.precision(problem.beta))
    root = np.linalg.cholesky(covariance)
    noise_share = problem.beta * np.linalg.eigvalsh(root.T @ noise @ root)[-1]
    from_priors = blocks.weights[:, None] * inverse(X), problem.noise_weight * inverse(noise)
    from_data = blocks.mask * covariance, problem.beta * noise_share * covariance
    bases = [
        inverse_root(2 * (prior + problem.n * data))
        for prior, data in zip(from_priors, from_data, strict=True)
    ]
    # Along the ridge, only the priors curve. The noise's prior is the one that binds.
    softest = np.linalg.eigvalsh(bases[1].T @ from_priors[1] @ bases[1])[0]
    return bases, 2 / np.sqrt(softest)
