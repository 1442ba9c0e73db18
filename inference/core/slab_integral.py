"""Integrate the slab variance out of an evidence, or draw it."""

from collections.abc import Callable

import numpy as np

from .priors import SlabPrior

_COARSE_GRID = np.arange(-8.0, 52.0, 2.0)
_NEGLIGIBLE = 25.0
_FINE_STEP = 0.5
_SLAB_POINTS = 16

LogIntegrand = Callable[[np.ndarray], np.ndarray]
# A peak at the grid's end lies beyond it, so the next grid reaches this much further.
_MOST_GRIDS, _FURTHER = 8, 20.0


def over_slab(
    slab: SlabPrior, log_likelihood: LogIntegrand, matters: bool, is_peaked: bool = False
) -> tuple[float, float]:
    """Return the log evidence, and v1 at the posterior mean of its log.

    ``log_likelihood`` takes an array of log v1. It does not depend on them unless v1 ``matters``.
    If the posterior ``is_peaked``, Laplace's method takes the place of a grid.
    """
    centre = np.log(slab.scale)
    if slab.is_fixed or not matters:
        return float(log_likelihood(np.array([centre]))[0]), slab.scale
    log_evidence, mean = (_integrate_by_laplace if is_peaked else _integrate_by_trapezoids)(
        lambda log_slab: log_likelihood(log_slab) + slab.log_density(log_slab),
        centre + 3 * is_peaked,
    )
    return float(log_evidence), float(np.exp(mean))


def _integrate_by_trapezoids(log_integrand: LogIntegrand, centre: float) -> tuple[float, float]:
    """Return the log integral and the mean, from a grid that closes in on the mass."""
    grid, step = centre + _COARSE_GRID, _COARSE_GRID[1] - _COARSE_GRID[0]
    for rounds_left in range(_MOST_GRIDS, -1, -1):
        values = log_integrand(grid)
        peak = values.argmax()
        mass = grid[values > values[peak] - _NEGLIGIBLE]
        # Rounding can make the integrand ragged, and then no grid settles.
        if not rounds_left or (step <= _FINE_STEP and (len(mass) >= 14 or step < 1e-4)):
            break
        low, high = mass[0] - step, mass[-1] + step
        step = min(_FINE_STEP, (high - low) / 32)
        if peak == len(grid) - 1:
            high, step = high + _FURTHER, _FINE_STEP
        grid = np.arange(low, high + step / 2, step)
    heights = np.exp(values - values[peak])
    return values[peak] + np.log(step * heights.sum()), grid @ heights / heights.sum()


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
    return _integrate_by_trapezoids(log_integrand, mode - 20)


def redraw_slab(
    prior: SlabPrior,
    current: float,
    log_likelihoods: LogIntegrand,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Draw v1 and a row of ``log_likelihoods``, on a grid laid at random through the present v1."""
    if prior.is_fixed:
        grid, log_prior = np.log([current]), np.zeros(1)
    else:
        places = np.arange(_SLAB_POINTS) - rng.integers(_SLAB_POINTS)
        grid = np.log(current) + np.exp(rng.uniform(-3, 0)) * places
        log_prior = prior.log_density(grid)
    heights = log_likelihoods(grid) + log_prior
    row, point = divmod(int((heights + rng.gumbel(size=heights.shape)).argmax()), len(grid))
    return (current if prior.is_fixed else float(np.exp(grid[point]))), row
