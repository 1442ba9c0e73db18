"""Starts for the search: plain isotonic regression, reduced by dynamic programming."""

from collections.abc import Iterator

import numpy as np

from ..chain.segmentation import best_changes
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
        yield best_partition(pools.counts, pools.means / np.sqrt(noise), penalty)[labels]


def best_partition(counts: np.ndarray, means: np.ndarray, penalty: float) -> np.ndarray:
    """Minimise the sum of squares plus ``penalty`` for each piece."""
    firsts = best_changes(counts, (counts * means)[:, None], penalty / 2, 0.0)
    return np.searchsorted(firsts, np.arange(len(counts)), side="right") - 1
