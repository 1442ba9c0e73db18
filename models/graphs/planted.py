"""The likelihood of a network's edges, given blocks of nodes and the gap of their spikes.

An edge joins two nodes in proportion to their degrees, and more readily inside a block. If the
degrees alone would put the share f of the edges inside blocks, the model expects f + gap (1 - f).
The expected normalised Laplacian then has a spike for each block, and a flat bulk.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba.extending import register_jitable

from .cluster_prior import renumbered

ROUNDING = 1e-12
# However sparse the graph, the gap keeps some room below 1.
HIGHEST_BULK_EDGE = 0.9


@dataclass(frozen=True, eq=False)
class CountedGraph:
    """Each edge once, as its two ``ends``, with the number of independent edges it counts as."""

    n_nodes: int
    ends: np.ndarray
    counts: np.ndarray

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
        return max(self.branching, HIGHEST_BULK_EDGE**-2) ** -0.5

    @property
    def dispersion(self) -> float:
        """The unit in which the weights vary as counts do, about what the degrees predict."""
        scale, squares = self.total / self.pairs, self.degrees**2
        expected = scale * self.degrees[self.ends].prod(axis=1)
        raw = self.counts @ self.counts
        of_means = scale**2 * (squares.sum() ** 2 - squares @ squares) / 2
        residual = raw - 2 * self.counts @ expected + of_means
        # Hubs can be expected to share more than the one edge that they may have.
        return float(np.clip(residual, 1e-6 * raw, raw)) / self.total

    def chance(self, blocks: np.ndarray) -> float:
        """Return f."""
        volumes = np.bincount(blocks, self.degrees)
        return float(np.clip(1 - (4 * self.total**2 - volumes @ volumes) / 2 / self.pairs, 0, 1))


@register_jitable
def rates(chance: float, gap: float) -> tuple[float, float]:
    """Return how much likelier than by degrees alone an edge is, within a block and between two."""
    if not ROUNDING <= chance <= 1 - ROUNDING:
        return 1.0, 1.0
    return 1 + gap * (1 - chance) / chance, 1 - gap


def checked_ends(edges: np.ndarray, amounts: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return the edges as integers, and refuse what ``pm.set_data`` may have made of them."""
    is_position = ((edges >= 0) & (edges < n_nodes) & (edges == np.floor(edges))).all()
    if edges.shape != (len(amounts), 2) or not is_position or np.equal(*edges.T).any():
        raise ValueError(
            "The model's 'edges' must hold the positions of two different nodes for each "
            "'edge_weight' and 'edge_count'."
        )
    if not (amounts > 0).all():
        raise ValueError("The model's 'edge_weight' and 'edge_count' must be positive.")
    return edges.astype(np.int64)


def communities_of(blocks: np.ndarray, components: np.ndarray) -> np.ndarray:
    """Split the blocks so that none spans two components, and number them in order."""
    pairs = blocks.astype(np.int64) * (components.max() + 1) + components
    return renumbered(np.unique(pairs, return_inverse=True)[1])
