"""A seeded run of the chain, and the one partition that stands for it."""

from copy import copy

import numpy as np
from scipy.special import softmax

from ....models.graphs.cluster_prior import renumbered
from ...core.marginals import FEWEST_DRAWS
from ...core.work import Work
from .chain import MOST_SEARCHED, MixtureChain

# A run doubles until its probabilities have this standard error, or it has read so many values.
_SMALL_ERROR, _RUN_WORK, _WORK_OF_A_SWEEP = 0.018, 8e6, 3_000
# With very many rows a few draws agree on all but the borders.
_FEWEST_OF_MANY_ROWS, _FIRST_DRAWS, _BATCHES = 5, 80, 10
_MOST_STATES = 40
# The consensuses of a settled run's two halves agree on this share of the rows.
_SETTLED = 0.8


class Run:
    """It keeps each draw's clusters, chances of shapes, tails and columns, and some ``states``."""

    def __init__(self, chain: MixtureChain, holds_labels: bool, work: Work) -> None:
        table, has_many_rows = chain.table, len(chain.table) > MOST_SEARCHED
        passes = 1 + 2 * table.has_latents + chain.n_components / 4
        afforded = int(_RUN_WORK / (_WORK_OF_A_SWEEP + len(table) * len(chain.relevant) * passes))
        afforded = max(afforded, _FEWEST_OF_MANY_ROWS if has_many_rows else FEWEST_DRAWS)
        stride, length = 1, min(_FIRST_DRAWS, afforded)
        draws: list[tuple[np.ndarray, np.ndarray, int, np.ndarray]] = []
        self.states: list[MixtureChain] = []
        for _ in range(length // 4):
            chain.sweep(tune=True, holds_labels=holds_labels)
        while len(draws) < length:
            work.report(f"Weighing the partitions: {len(draws)} draws")
            chain.sweep(holds_labels=holds_labels, is_brief=has_many_rows)
            if len(draws) % stride == 0:
                self.states.append(copy(chain))
            if len(self.states) > _MOST_STATES:
                self.states, stride = self.states[::2], 2 * stride
            clusters = chain.clusters()
            draws.append(
                (clusters, chain.shape_chances, chain.tail, chain.relevant & clusters.any())
            )
            if len(draws) == length:
                self.clusters, self.shapes, self.tails, self.relevant = map(
                    np.array, zip(*draws, strict=True)
                )
                self.best = _consensus(self.clusters)
                if length < afforded and self._error() > _SMALL_ERROR:
                    length = min(2 * length, afforded)
        first, second = map(_consensus, np.array_split(self.clusters, 2))
        #: Whether the run's two halves find about the same clusters.
        self.converged = min(_agreement(first, second), _agreement(second, first)) > _SETTLED
        # Each row's chances given a state's parameters vary less than its drawn labels do.
        self.memberships = np.mean([self._chances(each) for each in self.states], axis=0)
        best = self.memberships.argmax(axis=1)
        self.best = self.best if holds_labels else renumbered(best)

    def _chances(self, state: MixtureChain) -> np.ndarray:
        chances = softmax(state.log_odds(state.latents.values, state.table.levels), axis=1)
        homes = matched(state.clusters(), self.best)[state.joins()]
        return chances @ np.eye(self.best.max() + 1)[homes]

    def _error(self) -> float:
        """Return the largest among the sizes, the shapes, the columns and each row's company."""
        sizes = self.clusters.max(axis=1)
        stays = [matched(each, self.best)[each] == self.best for each in self.clusters]
        events = [sizes[:, None] == np.unique(sizes), self.shapes[:, 0], self.tails > 0]
        batches = np.array_split(np.column_stack([*events, self.relevant, stays]), _BATCHES)
        means = [each.mean(axis=0) for each in batches]
        return float(np.std(means, axis=0, ddof=1).max() / _BATCHES**0.5)


def matched(labels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return, for each cluster, the one of the reference that holds most of its rows."""
    width = reference.max() + 1
    shared = np.bincount(labels * width + reference, minlength=(labels.max() + 1) * width)
    return shared.reshape(-1, width).argmax(axis=1)


def _agreement(labels: np.ndarray, reference: np.ndarray) -> float:
    return float(np.mean(matched(labels, reference)[labels] == reference))


def _consensus(draws: np.ndarray) -> np.ndarray:
    """From a typical draw of the likeliest size, give each row its most frequent cluster."""
    sizes, rows = draws.max(axis=1), np.arange(draws.shape[1])
    usual = draws[sizes == np.bincount(sizes).argmax()]
    few = usual[:: 1 + len(usual) // _BATCHES]
    best = max(few, key=lambda one: sum(_agreement(e, one) + _agreement(one, e) for e in few))
    for _ in range(2):
        votes = np.zeros((len(rows), best.max() + 1))
        for each in draws:
            votes[rows, matched(each, best)[each]] += 1
        best = renumbered(votes.argmax(axis=1))
    return best
