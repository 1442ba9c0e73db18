"""Which partitions near a given one are worth a mode of their own.

The basic model's closed form ranks the moves. It is applied twice: to the covariance, where it
sees marginal dependence, and to the precision, where it sees the partial correlations that the
noise has to explain.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from ..core.candidates import Candidate
from ..core.search import in_turn
from .evidence import group_evidences
from .problem import Blocks, ScatterProblem, inverse, log_pivots
from .proposals import unit_diagonal
from .reading import Hypotheses

# Each move that is tried costs an evidence, and a search's budget ends long before the ranking.
_LEAPS_OF_EACH_KIND, _MOST_RANKED = 3, 400


class PartitionLandscape:
    """Moves of one variable, merges and splits."""

    def __init__(self, problem: ScatterProblem, hypotheses: Hypotheses) -> None:
        self.hypotheses, self.n, self.rates = hypotheses, problem.n, [problem.block_rate]
        if problem.beta > 0:
            # The noise hides partial correlations of about β√d, as too few rows would.
            self.n = max(1 / (1 / problem.n + problem.beta**2 * problem.d), 1)
            correlation = unit_diagonal(problem.block_rate)
            matrices = correlation, unit_diagonal(inverse(correlation))
            self.rates = [self.n * matrix + np.eye(problem.d) for matrix in matrices]

    def around(self, candidate: Candidate) -> "NearbyPartitions":
        """Return the neighbourhood of a candidate."""
        blocks = Blocks(self.hypotheses.restrict(candidate.labels))
        rankings = [_Ranking(rate, self.n, blocks) for rate in self.rates]
        return NearbyPartitions(
            lambda: [k for each in rankings for k in each.kinds()], self.hypotheses
        )

    def gains(self, blocks: Blocks) -> np.ndarray:
        """Return the closed form's gain as each variable joins each group or, last, a new one."""
        return np.mean([_Ranking(rate, self.n, blocks).gains() for rate in self.rates], axis=0)


class NearbyPartitions(NamedTuple):
    """Takes turns among the kinds of move, since only gains of one kind are comparable."""

    kinds: Callable[[], list[Iterator[np.ndarray]]]
    hypotheses: Hypotheses

    def leaps(self) -> Iterator[np.ndarray]:
        """Yield the best few moves of each kind."""
        best = [islice(kind, _LEAPS_OF_EACH_KIND) for kind in self.kinds()]
        return map(self.hypotheses.extend, in_turn(*best))

    def steps(self) -> Iterator[np.ndarray]:
        """Yield all the moves."""
        return map(self.hypotheses.extend, in_turn(*self.kinds()))


def moved(labels: np.ndarray, variables: np.ndarray | int, group: int) -> np.ndarray:
    """Return a copy with these variables in that group."""
    labels = labels.copy()
    labels[variables] = group
    return labels


def transfers(labels: np.ndarray, gains: np.ndarray) -> Iterator[np.ndarray]:
    """Move one variable, best first by its gain in each group. Rounding must not break ties."""
    for place in np.argsort(-gains.round(6), axis=None, kind="stable")[:_MOST_RANKED]:
        if np.isfinite(gains.flat[place]):
            yield moved(labels, *divmod(place, gains.shape[1]))


class _Ranking:
    """The moves from one partition, best first by the closed form on one matrix."""

    def __init__(self, rate: np.ndarray, n: float, blocks: Blocks) -> None:
        self.rate, self.n, self.blocks = rate, n, blocks
        labels, sizes = blocks.labels, blocks.sizes
        log_determinants = blocks.log_determinants(rate)
        self.evidences = group_evidences(n, sizes, log_determinants)
        within = inverse(rate * blocks.mask)
        left = log_determinants[labels] + np.log(within.diagonal())
        self.leaving = group_evidences(n, sizes[labels] - 1, left) - self.evidences[labels]
        # Each variable's residual variance, given each group.
        membership = labels[:, None] == np.arange(len(sizes))
        residuals = rate.diagonal()[:, None] - ((rate @ within) * rate) @ membership
        joined = log_determinants + np.log(residuals.clip(1))
        self.joining = group_evidences(n, sizes + 1, joined) - self.evidences
        self.joining[membership] = -np.inf

    def gains(self) -> np.ndarray:
        has_company = self.blocks.sizes[self.blocks.labels] > 1
        alone = np.where(has_company, self._alone(), -np.inf)
        return self.leaving[:, None] + np.column_stack([self.joining, alone])

    def kinds(self) -> list[Iterator[np.ndarray]]:
        joined = transfers(self.blocks.labels, self.leaving[:, None] + self.joining)
        return [joined, self.merges(), self.departures(), self.splits()]

    def departures(self) -> Iterator[np.ndarray]:
        for variable in np.argsort(-(self.leaving + self._alone()).round(6), kind="stable"):
            if self.blocks.sizes[self.blocks.labels[variable]] > 1:
                yield moved(self.blocks.labels, variable, len(self.blocks.sizes))

    def merges(self) -> Iterator[np.ndarray]:
        members = self.blocks.members

        def loss(pair: tuple[int, int]) -> float:
            union = np.concatenate([members[group] for group in pair])
            return self.evidences[list(pair)].sum() - self._evidence(union)

        # To merge with a lone variable is a transfer.
        pairs = combinations(np.flatnonzero(self.blocks.sizes > 1).tolist(), 2)
        for first, second in sorted(pairs, key=loss):
            yield moved(self.blocks.labels, members[second], first)

    def splits(self) -> Iterator[np.ndarray]:
        options = []
        for members, whole in zip(self.blocks.members, self.evidences, strict=True):
            if len(members) < 4:
                continue
            affinity = unit_diagonal(self.rate[np.ix_(members, members)]) ** 2
            order = np.linalg.eigh(np.diag(affinity.sum(axis=1)) - affinity)[1][:, 1].argsort()
            ordered = members[order]
            heads, tails = self._prefixes(ordered), self._prefixes(ordered[::-1])[::-1]
            gains = (heads[:-1] + tails[1:])[1:-1]
            options.append((whole - gains.max(), ordered[: gains.argmax() + 2]))
        for _, part in sorted(options, key=lambda option: option[0]):
            yield moved(self.blocks.labels, part, len(self.blocks.sizes))

    def _alone(self) -> np.ndarray:
        return group_evidences(self.n, np.array(1), np.log(self.rate.diagonal()))

    def _prefixes(self, variables: np.ndarray) -> np.ndarray:
        """Return the evidence of the first variable as a group, of the first two, and so on."""
        log_determinants = log_pivots(self.rate[np.ix_(variables, variables)]).cumsum()
        return group_evidences(self.n, np.arange(len(variables)) + 1, log_determinants)

    def _evidence(self, variables: np.ndarray) -> float:
        return self._prefixes(variables)[-1]
