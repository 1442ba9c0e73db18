"""Series of twelve kinds, with no change or with one clear change."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

Simulator = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def _with_memory(memory: float) -> Simulator:
    def simulate(rng: np.random.Generator, after: np.ndarray) -> np.ndarray:
        innovations = rng.normal(size=len(after))
        innovations[0] /= np.sqrt(1 - memory**2) if memory < 1 else 1
        return lfilter([1], [1, -memory], innovations) + (4 + 6 * memory) * after

    return simulate


def _times(after: np.ndarray) -> np.ndarray:
    return np.arange(len(after))


#: Each takes a generator, and for each point whether it lies after the change.
KINDS: dict[str, Simulator] = {
    "white": _with_memory(0.0),
    "AR(0.5)": _with_memory(0.5),
    "AR(0.9)": _with_memory(0.9),
    "random walk": _with_memory(1.0),
    "trending": lambda rng, after: rng.normal(_times(after) / 20 + 5 * after),
    "seasonal": lambda rng, after: rng.normal(3 * np.sin(_times(after) * np.pi / 6) + 4 * after),
    "skewed": lambda rng, after: rng.lognormal(size=len(after)) + 6 * after,
    "t(3)": lambda rng, after: rng.standard_t(3, len(after)) + 6 * after,
    "rounded": lambda rng, after: np.rint(rng.normal(20.3 + 2 * after, 0.4)) / 2,
    "Poisson": lambda rng, after: rng.poisson(3 + 9 * after),
    "overdispersed": lambda rng, after: rng.negative_binomial(2, 2 / (2 + 4 + 28 * after)),
    "binary": lambda rng, after: (rng.random(len(after)) < 0.1 + 0.7 * after).astype(int),
}


def simulate(kind: str, size: int, has_change: bool, seed: int) -> tuple[np.ndarray, int]:
    """Return a series and the place, in its middle third, of the change that it may have."""
    rng = np.random.default_rng([seed, size, list(KINDS).index(kind)])
    place = int(rng.integers(size // 3, 2 * size // 3))
    return KINDS[kind](rng, has_change & (np.arange(size) >= place)), place
