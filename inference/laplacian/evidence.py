"""The exact score of a partition at v0 = 0 (eq. 26, corrected), with v1 integrated out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..candidates import Score
from .problem import Problem

# With this many jumps the posterior of log v1 is so near to normal that Laplace's method errs by
# under 0.001, and it needs a tenth of the factorisations.
_LAPLACE_FROM_JUMPS = 250
_COARSE_GRID = np.arange(-8.0, 52.0, 2.0)
_NEGLIGIBLE = 25.0
_FINE_STEP = 0.5

LogIntegrand = Callable[[np.ndarray], np.ndarray]


class Estimates(NamedTuple):
    """The levels and the noise variances, at the posterior mean of log v1."""

    levels: np.ndarray
    noise_variances: np.ndarray
    slab_variance: float


def score(problem: Problem, labels: np.ndarray) -> Score:
    """Score a partition into connected pieces. The evidence is a density in the user's units."""
    data, prior, slab = problem.data, problem.partition_prior, problem.slab
    pieces, boundaries = problem.graph.contracted(labels, prior.edge_weights)
    weights = boundaries[:, 0].copy()
    system = data.level_system(labels, pieces, weights)
    n_columns = len(problem.scales)
    constant = n_columns * (pieces.log_spanning_trees(weights) / 2 + data.log_constant)
    constant -= data.degrees_of_freedom @ np.log(problem.scales)

    def log_likelihood(log_slab: np.ndarray) -> np.ndarray:
        log_determinants, squares = system.terms(np.exp(log_slab))
        occam = n_columns * pieces.rank * log_slab + log_determinants.sum(axis=1)
        return constant - occam / 2 + problem.noise.log_integral(squares, data.degrees_of_freedom)

    def log_joint(log_slab: np.ndarray) -> np.ndarray:
        return log_likelihood(log_slab) + slab.log_density(log_slab)

    mode = np.log(slab.scale)
    if slab.is_fixed or pieces.rank == 0:
        log_evidence = log_likelihood(np.array([mode]))[0]
    elif pieces.rank < _LAPLACE_FROM_JUMPS:
        log_evidence, mode = integrate_by_trapezoids(log_joint, mode)
    else:
        log_evidence, mode = _integrate_by_laplace(log_joint, mode + 3)
    variance = np.exp([mode])
    noise = problem.noise.estimate(system.terms(variance)[1][0], data.degrees_of_freedom)
    estimates = Estimates(system.levels(variance[0]), noise, variance[0])
    log_prior = prior.log_probability(labels, pieces, boundaries)
    return Score(float(log_evidence), log_prior, pieces.n_nodes, estimates)


def integrate_by_trapezoids(log_integrand: LogIntegrand, centre: float) -> tuple[float, float]:
    """Return the log integral and the mean, from a grid that closes in on the mass."""
    grid, step = centre + _COARSE_GRID, _COARSE_GRID[1] - _COARSE_GRID[0]
    while True:
        values = log_integrand(grid)
        peak = values.argmax()
        mass = grid[values > values[peak] - _NEGLIGIBLE]
        if step <= _FINE_STEP and (len(mass) >= 14 or step < 1e-4):
            heights = np.exp(values - values[peak])
            return values[peak] + np.log(step * heights.sum()), grid @ heights / heights.sum()
        low, high = mass[0] - step, mass[-1] + step
        step = min(_FINE_STEP, (high - low) / 32)
        grid = np.arange(low, high + step / 2, step)


def _integrate_by_laplace(log_integrand: LogIntegrand, mode: float) -> tuple[float, float]:
    """Return the log integral and the mode, by Newton's method on differences."""
    width, reach = 0.05, 4.0
    for _ in range(40):
        below, middle, above = log_integrand(mode + np.array([-width, 0, width]))
        slope = (above - below) / (2 * width)
        curvature = max((2 * middle - above - below) / width**2, 1e-3)
        step = slope / curvature
        if abs(step) < 0.01:
            return middle + (slope * step + np.log(2 * np.pi / curvature)) / 2, mode + step
        mode += np.clip(step, -reach, reach)
        reach *= 0.9
    return integrate_by_trapezoids(log_integrand, mode - 20)
