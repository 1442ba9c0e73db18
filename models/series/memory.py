"""Noise in which each residual keeps a share of the one before: AR(1), at any spacing."""

from typing import NamedTuple

import numpy as np

from ..compiled import kernel

#: The shares that the noise may keep over one usual step. 1 is a random walk.
MEMORIES = np.concatenate([np.arange(1, 20) / 20, [0.975, 0.99, 1.0]])
#: Random walks are common enough, in prices and totals, to have a quarter of the prior.
MEMORY_PRIOR = np.append(np.full(len(MEMORIES) - 1, 0.75 / (len(MEMORIES) - 1)), 0.25)


class Links(NamedTuple):
    """For each point, the last one with a value, the share carried over, and a root precision."""

    previous: np.ndarray
    carried: np.ndarray
    root: np.ndarray

    def whiten(self, residuals: np.ndarray) -> np.ndarray:
        """Return the innovations, along the last axis. They are NaN at gaps."""
        return self.root * (residuals - self.carried * residuals[..., self.previous])

    def blurs(self, blur: float) -> np.ndarray:
        """Return the variance that rounding each value adds to each innovation."""
        return blur * self.root**2 * (1 + self.carried**2)


@kernel(inline="always", error_model="numpy")
def link(memory: float, gap: float) -> tuple[float, float]:
    """Return the share of the last residual that remains, and the innovation's precision.

    The gap is infinite before a piece's first value. A random walk then starts with one step.
    """
    if gap == 1.0 or memory == 0.0:
        return memory, 1.0
    if memory == 1.0:
        return (0.0, 1.0) if gap == np.inf else (1.0, 1 / gap)
    carried = memory**gap
    return carried, (1 - memory**2) / (1 - carried**2)


@kernel
def links_of(values: np.ndarray, times: np.ndarray, memory: float, starts: np.ndarray) -> Links:
    """Link one channel's values. The noise starts anew at each of the ``starts``."""
    previous, carried = np.empty(len(values), np.int64), np.empty(len(values))
    root, last, piece = np.empty(len(values)), -1, 0
    for at in range(len(values)):
        previous[at], carried[at], root[at] = at, 0.0, np.nan
        if piece < len(starts) and at == starts[piece]:
            last, piece = -1, piece + 1
        if not np.isnan(values[at]):
            carried[at], precision = link(memory, times[at] - times[last] if last >= 0 else np.inf)
            previous[at], root[at], last = last if last >= 0 else at, np.sqrt(precision), at
    return Links(previous, carried, root)


@kernel
def colour(innovations: np.ndarray, links: Links) -> np.ndarray:
    """Undo `Links.whiten`."""
    residuals = innovations / links.root
    for at in range(len(residuals)):
        residuals[at] += links.carried[at] * residuals[links.previous[at]]
    return residuals
