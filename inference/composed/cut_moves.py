"""Metropolis-Hastings moves on a spike-and-slab Laplacian with a positive spike variance.

The values matter only up to a constant in each component. A change to a few edges is a low-rank
change to the Laplacian, so the prior's normaliser and its covariance follow without factorising.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ...models.graphs.graph import Graph
from ..kernels.choices import accepts

_EDGES_IN_A_SWEEP, _NODES_IN_A_SWEEP = 32, 8
# The largest log odds with which a cut is proposed, so that every move can be undone.
_SUREST = 4.0


class CutField:
    """The values and the cuts. ``log_rest`` gives the rest of the model's density at any such.

    ``variances`` are those of a kept edge and of a cut one.
    """

    def __init__(
        self,
        graph: Graph,
        variances: np.ndarray,
        values: np.ndarray,
        cut: np.ndarray,
        log_rest: Callable[[np.ndarray, np.ndarray], float],
    ) -> None:
        self.graph, self.values, self.cut = graph, values, cut
        self._precisions, self._log_rest = 1 / variances, log_rest
        self._height = self._log_density(values, cut)
        laplacian = graph.dense_laplacian(self._precisions[cut])
        is_joined = graph.components[:, None] == graph.components
        self._covariance = np.linalg.inv(laplacian + self._precisions.min() * is_joined)

    def sweep(self, rng: np.random.Generator) -> int:
        """Try each kind of move a few times, and return how many changed a cut."""
        changes = 0
        for edge in rng.permutation(self.graph.n_edges)[:_EDGES_IN_A_SWEEP]:
            changes += self.flip(edge, rng) + self.flip_and_stretch(edge, rng)
        return changes + sum(self.move_node(rng) for _ in range(_NODES_IN_A_SWEEP))

    def flip(self, edge: int, rng: np.random.Generator) -> bool:
        """Cut or mend an edge, and hold the values."""
        return self._offer(self.values, np.array([edge]), 0.0, rng)

    def flip_and_stretch(self, edge: int, rng: np.random.Generator) -> bool:
        """Cut or mend an edge, and map the values from the old prior to the new."""
        first, second = self.graph.edges[edge]
        pull = self._covariance[first] - self._covariance[second]
        resistance, state = pull[first] - pull[second], self.cut[edge]
        stretch = (1 + resistance * (self._precisions[1 - state] - self._precisions[state])) ** -0.5
        jump = self.values[first] - self.values[second]
        values = self.values + (stretch - 1) * jump / resistance * pull
        return self._offer(values, np.array([edge]), np.log(stretch), rng)

    def move_node(self, rng: np.random.Generator) -> bool:
        """Put an end of a cut edge beside one of its neighbours, and redraw the cuts around it."""
        if not self.cut.any():
            return False
        node = rng.choice(self.graph.edges[self.cut > 0].ravel())
        edges, ends = np.nonzero(self.graph.edges == node)
        around = self.values[self.graph.edges[edges, 1 - ends]]
        values = self.values.copy()
        values[node] = rng.normal(rng.choice(around), self._precisions[0] ** -0.5)

        def squares(value: float) -> np.ndarray:
            return self._precisions[0] * (value - around) ** 2 / 2

        def cut_chances(value: float) -> np.ndarray:
            return expit(np.minimum(squares(value) - _SUREST, _SUREST))

        def log_proposal(value: float, cut: np.ndarray) -> float:
            chances = np.where(cut, cut_chances(value), 1 - cut_chances(value))
            return np.logaddexp.reduce(-squares(value)) + np.log(chances).sum()

        old, new = self.cut[edges], rng.random(len(edges)) < cut_chances(values[node])
        if not new.any():
            return False
        n_old = self.cut.sum()
        picks = new.sum() / (n_old - old.sum() + new.sum()) * n_old / old.sum()
        log_ratio = log_proposal(self.values[node], old) - log_proposal(values[node], new)
        return self._offer(values, edges[old != new], log_ratio + np.log(picks), rng)

    def _offer(
        self, values: np.ndarray, flipped: np.ndarray, log_ratio: float, rng: np.random.Generator
    ) -> bool:
        cut, (first, second) = self.cut.copy(), self.graph.edges[flipped].T
        cut[flipped] = 1 - cut[flipped]
        gains = self._precisions[cut[flipped]] - self._precisions[self.cut[flipped]]
        pulls = self._covariance[first] - self._covariance[second]
        change = np.eye(len(flipped)) + gains[:, None] * (pulls[:, first] - pulls[:, second])
        height = self._log_density(values, cut)
        log_ratio += height - self._height + np.linalg.slogdet(change)[1] / 2
        if not accepts(log_ratio, rng):
            return False
        self._covariance -= pulls.T @ np.linalg.solve(change, gains[:, None] * pulls)
        self.values, self.cut, self._height = values, cut, height
        return len(flipped) > 0

    def _log_density(self, values: np.ndarray, cut: np.ndarray) -> float:
        """Leave out the prior's normaliser."""
        squares = self._precisions[cut] @ self.graph.differences(values) ** 2
        return self._log_rest(values, cut) - squares / 2
