"""Series with several nuisances at once, none of which is a change."""

from collections.abc import Collection

import numpy as np
from scipy.signal import lfilter

NUISANCES = "trend", "season", "memory", "drift", "outliers", "gaps"


def troubled_series(nuisances: Collection[str], size: int, rng: np.random.Generator) -> np.ndarray:
    """Simulate noise whose innovations have the variance 1, and these nuisances in random sizes."""
    times, memory = np.arange(size), rng.uniform(0.4, 0.8) * ("memory" in nuisances)
    y = lfilter([1], [1, -memory], rng.normal(size=2 * size))[size:]
    if "trend" in nuisances:
        y += rng.uniform(3, 10) * times / size
    if "season" in nuisances:
        pattern = rng.normal(0, rng.uniform(1, 3), rng.choice([4, 7, 12]))
        y += pattern[times % len(pattern)]
    if "drift" in nuisances:
        y += rng.normal(0, rng.uniform(0.1, 0.4), size).cumsum()
    if "outliers" in nuisances:
        places = rng.choice(size, rng.integers(1, 5), replace=False)
        y[places] += rng.choice([-1, 1], len(places)) * rng.uniform(6, 12, len(places))
    if "gaps" in nuisances:
        y[rng.random(size) < 0.1] = np.nan
    return np.asarray(y)
