"""AR(1) at any spacing: in the noise itself, which is memory, or beneath it, which is a drift."""

from typing import Any, NamedTuple

import numpy as np

from ..compiled import kernel

#: The shares that the noise may keep over one usual step. 1 is a random walk.
MEMORIES = np.concatenate([np.arange(1, 20) / 20, [0.975, 0.99, 1.0]])
#: Random walks are common enough, in prices and totals, to have a quarter of the prior.
MEMORY_PRIOR = np.append(np.full(len(MEMORIES) - 1, 0.75 / (len(MEMORIES) - 1)), 0.25)
#: A drift keeps half or more, or it would be more noise. It is a random walk half of the time.
DRIFT_MEMORY_PRIOR = np.append((MEMORIES[:-1] >= 0.5) / np.sum(MEMORIES[:-1] >= 0.5), 1) / 2
N_DRIFTS = 24
#: With this much memory, a jump is measured from the last value, and not from the line.
WALKING = 0.96
# A drift with more of the variance than this is all the noise, which is memory.
_LARGEST_DRIFT = 8.0


def least_drifts(n_points: int) -> np.ndarray:
    """Return for each of the `MEMORIES` the variance of the faintest drift's step.

    Independent noise speaks against that by a nat or two. A fainter drift would be none.
    """
    shows = 2 * (1 - MEMORIES**2) ** 1.5 / MEMORIES.clip(0.5) / np.sqrt(n_points)
    # At the second a random walk moves by a third of the noise over the whole series.
    return np.asarray(np.maximum(shows, 0.1 / n_points))


def drift_variance(least: Any, index: Any) -> Any:
    """Return a step's variance over the noise's. The indices are equally probable."""
    return least * (_LARGEST_DRIFT / least) ** (index / (N_DRIFTS - 1))


def surprise(memory: float, drift: float) -> float:
    """Return the variance of a forecast's error over the noise's, once the filter has settled."""
    half = (1 - memory**2 - drift) / 2
    return float(1 + (half**2 + drift) ** 0.5 - half)


def wandering(memory: Any, drift: Any) -> Any:
    """Return about how much of its last value the sum of a drift and noise keeps."""
    return memory * drift / (1 + drift)


class Links(NamedTuple):
    """For each point, the last one with a value, the share carried over, and a root precision."""

    previous: np.ndarray
    carried: np.ndarray
    root: np.ndarray

    def whiten(self, residuals: np.ndarray) -> np.ndarray:
        """Return the innovations, along the last axis. They are NaN at gaps."""
        return self.root * (residuals - self.carried * residuals.take(self.previous, -1))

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
