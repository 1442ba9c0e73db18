"""Whether two nodes are tied, from the rest of the network.

A tie has any of several causes, as in a noisy OR: the degrees alone, a block that the nodes share
at some level, or a neighbour in common, which is triadic closure. No tie is evidence for itself.
"""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse

from ....models.compiled import kernel
from .evidence import TalliedGraph

# Keeps a tie possible where the degrees are left as its only cause.
_FEWEST_BY_CHANCE = 1e-4


class Ties:
    """Fits the rate of each cause to a graph's ties, over a sample of nested partitions.

    Nodes of one of the ``kinds`` are never tied. By default each node is its own kind.
    """

    def __init__(
        self, n_nodes: int, ends: np.ndarray, sample: Sequence[np.ndarray], kinds: np.ndarray | None
    ) -> None:
        self._graph = graph = TalliedGraph(n_nodes, ends, np.ones(len(ends)))
        self._kinds = np.arange(n_nodes) if kinds is None else kinds
        # Degrees are shrunk to their mean by the share of their variance that is binomial.
        degrees, mean = graph.degrees, graph.degrees.mean()
        noise = mean * (1 - mean / n_nodes)
        self._step = 1 - noise / max(degrees.var(), noise)
        self._activity = mean + self._step * (degrees - mean)
        # The degrees alone are a last level, of one block.
        self._sample = [np.pad(levels, [(0, 1), (0, 0)]) for levels in sample]
        self._densities, untied = [], np.zeros(len(self._sample[0]))
        for levels in self._sample:
            densities, rest = zip(*map(self._within, levels), strict=True)
            self._densities.append(densities)
            untied += np.array(rest) / len(sample)
        self._causes = self._causes_of(ends)
        unclosed = degrees[degrees > 1].sum() / 2 - self._causes[0].sum()
        # Closure pays a standard error, since in a dense graph it is hard to tell from the degrees.
        self._rates = _likeliest(self._causes, np.append(unclosed + len(ends) ** 0.5, untied + 1))

    @property
    def closed_share(self) -> float:
        """The share of the ties that closure caused."""
        return float(np.mean(self._rates[0] * self._causes[0] / (self._rates @ self._causes)))

    def chances(self, pairs: np.ndarray) -> np.ndarray:
        """Return the probability of a tie in each pair."""
        can_tie = np.not_equal(*self._kinds[pairs.T])
        return -np.expm1(-self._rates @ self._causes_of(pairs)) * can_tie

    def _within(self, blocks: np.ndarray) -> tuple[np.ndarray, float]:
        """Return each block's ties per unit of activity, and their sum over its untied pairs."""
        activity, (first, second) = self._activity, self._graph.ends.T
        by_kind = sparse.csr_array((activity, (blocks, self._kinds)))
        pairs = (by_kind.sum(axis=1) ** 2 - by_kind.power(2).sum(axis=1)).clip(0) / 2
        is_inside, owners = blocks[first] == blocks[second], blocks[first]
        ties = np.bincount(owners, is_inside, len(pairs))
        tied = np.bincount(owners, is_inside * activity[first] * activity[second], len(pairs))
        # One more tie, at the density of all blocks together, steadies that of a small one.
        densities = (ties + 1) / (pairs + (pairs.sum() + 1) / (ties.sum() + 1))
        return densities, float(densities @ (pairs - tied).clip(0))

    def _causes_of(self, pairs: np.ndarray) -> np.ndarray:
        """Return a row for closure, one for each level and one for the degrees."""
        graph, (first, second) = self._graph, pairs.T
        is_tied = graph.adjacency[first, second]
        products = (self._activity[pairs.T] - self._step * is_tied).prod(axis=0)
        causes = np.zeros((1 + len(self._sample[0]), len(pairs)))
        for levels, densities in zip(self._sample, self._densities, strict=True):
            for cause, blocks, density in zip(causes[1:], levels, densities, strict=True):
                cause += density[blocks[first]] * (blocks[first] == blocks[second])
        causes *= products / len(self._sample)
        hubs = np.where(graph.degrees[first] > graph.degrees[second], first, second)
        order, weights = np.argsort(hubs), 1 / (graph.degrees - 1).clip(1)
        others = (first + second - hubs)[order]
        causes[0, order] = _in_common(*graph.rows[:2], weights, hubs[order], others)
        return causes


def _likeliest(causes: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Maximise the log probability of the ties, less ``costs`` for each cause's untied pairs."""

    def loss(rates: np.ndarray) -> tuple[float, np.ndarray]:
        chances, count = -np.expm1(-rates @ causes), causes.shape[1]
        slopes = costs - causes @ (1 / chances - 1)
        return (costs @ rates - np.log(chances).sum()) / count, slopes / count

    bounds = [(0.0, None)] * (len(costs) - 1) + [(_FEWEST_BY_CHANCE, None)]
    start = np.full(len(costs), 1 / len(costs))
    return optimize.minimize(loss, start, jac=True, bounds=bounds).x


@kernel
def _in_common(
    starts: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    hubs: np.ndarray,
    others: np.ndarray,
) -> np.ndarray:
    """Sum the weights of each pair's common neighbours. The pairs are sorted by their hubs."""
    marks, sums = np.full(len(weights), -1), np.zeros(len(hubs))
    for pair in range(len(hubs)):
        hub, other = hubs[pair], others[pair]
        if pair == 0 or hub != hubs[pair - 1]:
            for entry in range(starts[hub], starts[hub + 1]):
                marks[neighbours[entry]] = hub
        for entry in range(starts[other], starts[other + 1]):
            sums[pair] += weights[neighbours[entry]] * (marks[neighbours[entry]] == hub)
    return sums
