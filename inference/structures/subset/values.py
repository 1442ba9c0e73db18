"""A regression's effects as one vector, for chains that cannot integrate them out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ...composed.subset_moves import EffectPrior


class Values:
    """The selectable effects, the bends' and then the background's. Each has a row of columns."""

    def __init__(self, subsets: Any) -> None:
        rows, self._subsets = subsets.rows, subsets
        self.columns = np.ascontiguousarray(np.vstack([rows.design.T, rows.background.design.T]))
        self._count = rows.design.shape[1]
        self._deltas = subsets.delta * (np.arange(len(self.columns)) < subsets.width)

    def linear(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each row, or its link, less the origin."""
        is_sparse = np.count_nonzero(values) < len(values) / 4
        present = np.flatnonzero(values) if is_sparse else slice(None)
        return np.asarray(values[present] @ self.columns[present])

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Return the effects and those of the background, as one task's."""
        return np.split(values[:, None], [self._count])

    def labels(self, values: np.ndarray) -> np.ndarray:
        """Tell which effects count."""
        return (np.abs(values[: self._count]) > self._subsets.delta).astype(np.int64)

    def prior(self, spread: float, scales: np.ndarray) -> EffectPrior:
        """Return that of all values, given the slab's deviation and those of the background."""
        spike_sigma = self._subsets.delta and self._subsets.prior.spike_sigma
        scales = np.append(np.full(self._count, spread), scales)
        return EffectPrior.truncated(self._deltas, scales, spike_sigma)

    def slab_density(self, values: np.ndarray) -> tuple[Callable[[float], float], int]:
        """Return the effects' log prior by the log of the slab's variance, and how many have it."""
        is_in, delta = (np.abs(values) > self._deltas)[: self._count], self._subsets.delta
        large, n_truncated = values[: self._count][is_in], is_in[: self._subsets.width].sum()
        count, squares = len(large), float(large @ large)

        def of_slab(logs: float) -> float:
            beyond = n_truncated * log_ndtr(-delta * np.exp(-logs / 2)) if delta else 0.0
            return float(-count * logs / 2 - beyond - squares * np.exp(-logs) / 2)

        return of_slab, count
