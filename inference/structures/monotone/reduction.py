"""Starts for the search: plain isotonic regression, reduced by dynamic programming."""

from collections.abc import Iterator

import numpy as np
from numba import njit

from .problem import OrderedProblem

# The penalty for a piece, in noise variances.
_PENALTIES = np.geomspace(3, 60, 10)


def reduced_fits(problem: OrderedProblem) -> Iterator[np.ndarray]:
    """Yield the monotone least-squares partition at each of several penalties for a piece.

    Such a partition cuts only where plain isotonic regression does, and any choice among those
    cuts leaves the means in order.
    """
    nodes = problem.data.nodes
    levels = nodes.isotonic_levels()
    labels = np.concatenate([[0], np.cumsum(np.diff(levels) > 0)])
    pools = nodes.pooled(labels)
    noise = problem.rough_variances(pools)[0]
    for penalty in _PENALTIES:
        yield _best_partition(pools.counts, pools.means, penalty * noise)[labels]


@njit(cache=True)
def _best_partition(counts: np.ndarray, means: np.ndarray, penalty: float) -> np.ndarray:
    """Minimise the sum of squares plus ``penalty`` for each piece."""
    size = len(counts)
    costs, starts = np.zeros(size + 1), np.zeros(size + 1, np.int64)
    for stop in range(1, size + 1):
        costs[stop] = np.inf
        count = mean = squares = 0.0
        # The means rise, so the last piece never starts earlier than it did for a shorter series.
        for start in range(stop - 1, starts[stop - 1] - 1, -1):
            share, offset = counts[start] / (count + counts[start]), means[start] - mean
            squares += count * share * offset**2
            count, mean = count + counts[start], mean + share * offset
            if costs[start] + squares + penalty < costs[stop]:
                costs[stop], starts[stop] = costs[start] + squares + penalty, start
    is_start, stop = np.zeros(size, np.int64), size
    while stop > 0:
        stop = starts[stop]
        is_start[stop] = 1
    return np.cumsum(is_start) - 1
