"""The likelihood of a network's edges, given blocks of nodes and the gap of their spikes.

An edge joins two nodes in proportion to their degrees, and more readily inside a block. If the
degrees alone would put the share f of the edges inside blocks, the model expects f + gap (1 - f).
The expected normalised Laplacian then has a spike for each block, and a flat bulk.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import sparse
from scipy.special import betainc, betaln

from .cluster_prior import renumbered

_ROUNDING = 1e-12
# However sparse the graph, the gap keeps some room below 1.
_HIGHEST_BULK_EDGE = 0.9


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


@dataclass(frozen=True, eq=False)
class CountedGraph:
    """Each edge once, as its two ``ends``, with the number of independent edges it counts as."""

    n_nodes: int
    ends: np.ndarray
    counts: np.ndarray

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix of the counts."""
        half = sparse.csr_array((self.counts, tuple(self.ends.T)), shape=(self.n_nodes,) * 2)
        return (half + half.T).sorted_indices()

    @cached_property
    def degrees(self) -> np.ndarray:
        """The count at each node."""
        return np.bincount(self.ends.ravel(), self.counts.repeat(2), self.n_nodes)

    @cached_property
    def total(self) -> float:
        """The count of all edges."""
        return float(self.counts.sum())

    @cached_property
    def pairs(self) -> float:
        """The sum over all pairs of nodes of the product of their degrees."""
        return 2 * self.total**2 - float(self.degrees @ self.degrees) / 2

    @cached_property
    def branching(self) -> float:
        """The count of the further edges at the end of a typical edge."""
        return float(self.degrees @ self.degrees / 2 - self.counts @ self.counts) / self.total

    @property
    def bulk_edge(self) -> float:
        """The least gap that can be told from noise: the threshold of Kesten and Stigum."""
        return max(self.branching, _HIGHEST_BULK_EDGE**-2) ** -0.5

    def is_inside(self, blocks: np.ndarray) -> np.ndarray:
        """Tell which edges stay within a block."""
        return blocks[self.ends[:, 0]] == blocks[self.ends[:, 1]]

    def chance(self, blocks: np.ndarray) -> float:
        """Return f."""
        volumes = np.bincount(blocks, self.degrees)
        return float(np.clip(1 - (4 * self.total**2 - volumes @ volumes) / 2 / self.pairs, 0, 1))

    def tally(self, blocks: np.ndarray) -> Tally:
        """Sum up a partition."""
        return Tally(float(self.counts @ self.is_inside(blocks)), self.chance(blocks))

    def likeliest_gap(self, tally: Tally, least_gap: float) -> float:
        """Return the gap that suits the tally. One more edge, between blocks, keeps it below 1."""
        excess = tally.inside / (self.total + 1) - tally.chance
        return max(excess / max(1 - tally.chance, _ROUNDING), least_gap)

    def forces(self, tally: Tally, least_gap: float) -> Forces:
        """Return the slopes of the log likelihood at its likeliest gap."""
        gap, chance = self.likeliest_gap(tally, least_gap), max(tally.chance, _ROUNDING)
        within, between = rates(chance, gap)
        slope = tally.inside * gap / (within * chance**2)
        return Forces(float(np.log(within / between)), slope / self.pairs)

    def log_evidence(self, tally: Tally, least_gap: float) -> float:
        """Return the log Bayes factor against one block, for a gap uniform from the least to 1."""
        inside, chance = tally
        if not _ROUNDING < chance < 1 - _ROUNDING:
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
def rates(chance: float, gap: float) -> tuple[float, float]:
    """Return how much likelier than by degrees alone an edge is, within a block and between two."""
    if not _ROUNDING <= chance <= 1 - _ROUNDING:
        return 1.0, 1.0
    return 1 + gap * (1 - chance) / chance, 1 - gap


@register_jitable
def log_ratio(inside: float, total: float, chance: float, gap: float) -> float:
    """Return the log likelihood over that of one block."""
    within, between = rates(chance, gap)
    return inside * np.log(within) + (total - inside) * np.log(between)


def indicator(blocks: np.ndarray) -> sparse.csr_array:
    """Return the matrix with a 1 for each node, in the column of its block."""
    return sparse.csr_array((np.ones(len(blocks)), (np.arange(len(blocks)), blocks)))


def communities_of(blocks: np.ndarray, components: np.ndarray) -> np.ndarray:
    """Split the blocks so that none spans two components, and number them in order."""
    pairs = blocks.astype(np.int64) * (components.max() + 1) + components
    return renumbered(np.unique(pairs, return_inverse=True)[1])


def in_canonical_order(graph: CountedGraph) -> tuple[CountedGraph, np.ndarray]:
    """Sort the nodes by their surroundings, so that the order they came in plays no part.

    Return that graph, and each node's place in it.
    """
    key = graph.degrees
    for _ in range(4):
        key = np.sqrt(key + graph.adjacency @ key)
    places = np.argsort(-key.astype(np.float32), kind="stable").argsort()
    return CountedGraph(graph.n_nodes, places[graph.ends], graph.counts), places
