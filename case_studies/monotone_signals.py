"""Monotone curves with noise, for reduced isotonic regression."""

import numpy as np

from .graph_signals import Simulation, with_noise


def staircase(n_points: int, n_steps: int, seed: int) -> Simulation:
    """Simulate steps up at random places, each of one to three noise deviations.

    Examples
    --------
    >>> int(np.sum(np.diff(staircase(500, 4, seed=0).truth) > 0))
    4
    """
    rng = np.random.default_rng([seed, 1])
    jumps = np.zeros(n_points)
    jumps[1 + rng.choice(n_points - 1, n_steps, replace=False)] = rng.uniform(1, 3, n_steps)
    return with_noise(jumps.cumsum(), 1.0, seed)


def ramp(n_points: int, rise: float, seed: int) -> Simulation:
    """Simulate a straight line that gains ``rise`` noise deviations, and so has no pieces.

    Examples
    --------
    >>> ramp(3, 4, seed=0).truth
    array([0., 2., 4.])
    """
    return with_noise(np.linspace(0, rise, n_points), 1.0, seed)
