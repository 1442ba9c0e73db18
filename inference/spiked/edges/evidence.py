"""The evidence for blocks of nodes with the gap integrated out, and its slopes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import sparse
from scipy.special import betainc, betaln

from ....models.graphs.planted import ROUNDING, CountedGraph, rates


class Tally(NamedTuple):
    """All that the likelihood needs of the blocks: the count of edges inside them, and f."""

    inside: float
    chance: float


class Forces(NamedTuple):
    """What the log likelihood gains for each edge inside a block, and loses for each pair there.

    A pair counts as the product of its degrees.
    """

    attraction: float
    repulsion: float


class TalliedGraph(CountedGraph):
    """A graph that weighs its partitions."""

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix of the counts."""
        half = sparse.csr_array((self.counts, tuple(self.ends.T)), shape=(self.n_nodes,) * 2)
        return (half + half.T).sorted_indices()

    def tally(self, blocks: np.ndarray) -> Tally:
        """Sum up a partition."""
        is_inside = blocks[self.ends[:, 0]] == blocks[self.ends[:, 1]]
        return Tally(float(self.counts @ is_inside), self.chance(blocks))

    def likeliest_gap(self, tally: Tally, least_gap: float) -> float:
        """Return the gap that suits the tally. One more edge, between blocks, keeps it below 1."""
        excess = tally.inside / (self.total + 1) - tally.chance
        return max(excess / max(1 - tally.chance, ROUNDING), least_gap)

    def forces(self, tally: Tally, least_gap: float) -> Forces:
        """Return the slopes of the log likelihood at its likeliest gap."""
        gap, chance = self.likeliest_gap(tally, least_gap), max(tally.chance, ROUNDING)
        within, between = rates(chance, gap)
        slope = tally.inside * gap / (within * chance**2)
        return Forces(float(np.log(within / between)), slope / self.pairs)

    def log_evidence(self, tally: Tally, least_gap: float) -> float:
        """Return the log Bayes factor against one block, for a gap uniform from the least to 1."""
        inside, chance = tally
        if not ROUNDING < chance < 1 - ROUNDING:
            return 0.0
        outside, most = max(self.total - inside, 0.0), (1 - chance) * (1 - least_gap)
        mass = betainc(outside + 1, inside + 1, most)
        if mass < 1e-280:
            # So far into the tail, the likelihood falls exponentially from the least gap.
            slope = outside / most - inside / (1 - most)
            return log_ratio(inside, self.total, chance, least_gap) - float(np.log(slope * most))
        integral = betaln(outside + 1, inside + 1) + np.log(mass / most)
        return float(integral - inside * np.log(chance) - outside * np.log1p(-chance))


@register_jitable
def log_ratio(inside: float, total: float, chance: float, gap: float) -> float:
    """Return the log likelihood over that of one block."""
    within, between = rates(chance, gap)
    return inside * np.log(within) + (total - inside) * np.log(between)


def indicator(blocks: np.ndarray) -> sparse.csr_array:
    """Return the matrix with a 1 for each node, in the column of its block."""
    return sparse.csr_array((np.ones(len(blocks)), (np.arange(len(blocks)), blocks)))


def in_canonical_order(graph: TalliedGraph) -> tuple[TalliedGraph, np.ndarray]:
    """Sort the nodes by their surroundings, so that the order they came in plays no part.

    Return that graph, and each node's place in it.
    """
    key = graph.degrees
    for _ in range(4):
        key = np.sqrt(key + graph.adjacency @ key)
    places = np.argsort(-key.astype(np.float32), kind="stable").argsort()
    return TalliedGraph(graph.n_nodes, places[graph.ends], graph.counts), places
