"""Propose whole labellings near a fit's, each with a chance that can be computed."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import log_softmax

from ....models.graphs.cluster_prior import renumbered
from ....models.graphs.contraction import totals_by_label

# A finite floor keeps every matching of clusters comparable.
_LEAST_LOG_CHANCE = -700.0


class Nearby:
    """Each item picks its cluster by itself. ``log_odds`` has a table for each partition.

    The labels of the partitions follow each other. A partition can arise under several numberings
    of its clusters, and only the likeliest counts: under any other, a draw fails.
    """

    def __init__(self, log_odds: Sequence[np.ndarray]) -> None:
        self._logs = [log_softmax(each, axis=1).clip(_LEAST_LOG_CHANCE) for each in log_odds]
        self._ends = np.cumsum([len(each) for each in log_odds])[:-1]

    def draw(self, rng: np.random.Generator) -> np.ndarray | None:
        """Return a labelling, or None."""
        parts = [(each + rng.gumbel(size=each.shape)).argmax(axis=1) for each in self._logs]
        pairs = zip(self._logs, parts, strict=True)
        drawn = sum(logs[np.arange(len(part)), part].sum() for logs, part in pairs)
        labels = np.concatenate([renumbered(part) for part in parts])
        return labels if abs(self.log_chance(labels) - drawn) < 1e-9 * (1 - drawn) else None

    def log_chance(self, labels: np.ndarray) -> float:
        """Return the log chance that `draw` gives these labels."""
        total = 0.0
        for logs, part in zip(self._logs, np.split(labels, self._ends), strict=True):
            if part.max() + 1 != logs.shape[1]:
                return -np.inf
            matches = totals_by_label(part, logs, logs.shape[1])
            total += matches[linear_sum_assignment(matches, maximize=True)].sum()
        return total

    def doubt(self) -> float:
        """Return the log of the mass of all these labellings, over that of the likeliest."""
        return -float(sum(logs.max(axis=1).sum() for logs in self._logs))
