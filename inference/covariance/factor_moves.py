"""Which partitions near a given one are worth fitting factors to."""

from collections.abc import Iterator

import numpy as np

from ...models.graphs.cluster_prior import renumbered
from ...models.group_forms import factor_membership
from .factors import principal_loadings
from .moves import NearbyPartitions, moved, transfers
from .reading import Hypotheses

# A duplicate's loading of 1 would give it an infinite weight in its factor's score.
_STRONGEST = 0.99


class FactorMoves:
    """The moves from one partition, ranked by rough scores on each group's factor."""

    def __init__(
        self, correlation: np.ndarray, rows: float, labels: np.ndarray, hypotheses: Hypotheses
    ) -> None:
        self.labels, self.sizes, self._hypotheses = labels, np.bincount(labels), hypotheses
        self._correlation = correlation
        self._loadings = principal_loadings(correlation, factor_membership(labels))
        loadings = self._loadings.clip(-_STRONGEST, _STRONGEST)
        own = labels[:, None] == np.arange(len(self.sizes))
        weights = own * np.where(self.sizes[labels] > 1, loadings / (1 - loadings**2), 1)[:, None]
        with_scores = correlation @ weights
        self._between = weights.T @ with_scores

        # Each variable is set against the scores that the other variables give.
        spread = self._between.diagonal() - 2 * weights * with_scores + weights**2
        explained = ((with_scores - weights) ** 2 / spread.clip(1e-9)).clip(0, 1 - 1 / rows)
        fits = -rows / 2 * np.log1p(-explained) - np.log(rows) / 2
        fits[own & (self.sizes == 1)] = 0
        #: For each variable, the rough gain in evidence from each group, and from a new one.
        self.gains = np.column_stack([fits, np.zeros(len(labels))]) - fits[own][:, None]
        self.gains[:, :-1][own] = -np.inf
        self.gains[self.sizes[labels] == 1, -1] = -np.inf

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield all the promising transfers at once, and then the best few moves of each kind."""
        yield self._hypotheses.extend(self.settled())
        yield from NearbyPartitions(self._kinds, self._hypotheses).leaps()

    def steps(self) -> Iterator[np.ndarray]:
        """Yield all the moves."""
        return NearbyPartitions(self._kinds, self._hypotheses).steps()

    def settled(self) -> np.ndarray:
        """Give every variable to the factor that suits it, or to none."""
        gains = np.where(np.append(self.sizes > 1, True), self.gains, -np.inf)
        best, alone = gains.argmax(axis=1), len(self.sizes) + np.arange(len(self.labels))
        homes = np.where(best < len(self.sizes), best, alone)
        return renumbered(np.where(gains.max(axis=1) > 0, homes, self.labels))

    def _kinds(self) -> list[Iterator[np.ndarray]]:
        return [transfers(self.labels, self.gains), self._merges(), self._splits(), self._pairs()]

    def _merges(self) -> Iterator[np.ndarray]:
        groups = np.flatnonzero(self.sizes > 1)
        first, second = groups[np.array(np.triu_indices(len(groups), 1))]
        spread = self._between.diagonal().clip(1e-9)
        alike = self._between[first, second] ** 2 / (spread[first] * spread[second])
        for pair in np.argsort(-alike.round(9), kind="stable"):
            yield moved(self.labels, self.labels == second[pair], first[pair])

    def _splits(self) -> Iterator[np.ndarray]:
        """Divide a group along the strongest pattern that its factor leaves."""
        options, left = [], self._residuals()
        for group in np.flatnonzero(self.sizes > 3):
            members = np.flatnonzero(self.labels == group)
            values, vectors = np.linalg.eigh(left[np.ix_(members, members)])
            options.append((-round(values[-1], 9), members[vectors[:, -1] > 0]))
        for _, part in sorted(options, key=lambda option: option[0]):
            yield moved(self.labels, part, len(self.sizes))

    def _pairs(self) -> Iterator[np.ndarray]:
        """Start a group from two variables of one group that share more than its factor."""
        first, second = np.nonzero(np.triu(self.labels[:, None] == self.labels, 1))
        excess = self._residuals()[first, second].round(9)
        for pair in np.argsort(-excess, kind="stable")[: len(self.sizes)]:
            yield moved(self.labels, np.array([first[pair], second[pair]]), len(self.sizes))

    def _residuals(self) -> np.ndarray:
        """Return what the factors leave within groups, as if every loading were positive."""
        signs = np.where(self._loadings < 0, -1, 1)
        left = self._correlation - np.outer(self._loadings, self._loadings)
        np.fill_diagonal(left, 0)
        return left * np.outer(signs, signs)
