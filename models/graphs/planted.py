"""The likelihood of a network's edges, given blocks of nodes and the gap of their spikes.

An edge starts at a node, drawn by its degree. With the probability ``gap`` it ends in the same
block, and else anywhere, again by degree. Loops are drawn anew. The expected normalised Laplacian
then has a flat bulk, and for each further block a spike that lies the gap below it.

Blocks lie within larger ones. ``levels`` has the nodes' labels at each level, finest first. Each
level deals in the same way, with a gap of its own, the edges that no finer level holds.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .cluster_prior import renumbered
from .graph import Graph
from .nesting import in_use

# Stands for the volume of a block without edges, and for the pairs that one block leaves.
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
        """The gap that noise alone reaches in a large graph: the threshold of Kesten and Stigum."""
        return max(self.branching, HIGHEST_BULK_EDGE**-2) ** -0.5

    @property
    def least_gap(self) -> float:
        """The least that can be told from noise, which blurs that threshold by about 1 / ∛n."""
        return min(self.bulk_edge * (1 + self.n_nodes ** (-1 / 3)), HIGHEST_BULK_EDGE)

    @cached_property
    def dispersion(self) -> float:
        """The unit in which the weights vary as counts do, about what the degrees predict."""
        scale, squares = self.total / self.pairs, self.degrees**2
        expected = scale * self.degrees[self.ends].prod(axis=1)
        raw = self.counts @ self.counts
        of_means = scale**2 * (squares.sum() ** 2 - squares @ squares) / 2
        residual = raw - 2 * self.counts @ expected + of_means
        # Hubs can be expected to share more than the one edge that they may have.
        return float(np.clip(residual, 1e-6 * raw, raw)) / self.total

    def sums(self, levels: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield each level's blocks' shares of the volume, and `pairs` that no finer one holds."""
        finer = self.degrees
        for blocks in levels:
            volumes = np.bincount(blocks, self.degrees)
            pairs, finer = self.degrees * (volumes[blocks] - finer) / 2, volumes[blocks]
            yield volumes / (2 * self.total) + ROUNDING, np.bincount(blocks, pairs)

    def rates(self, levels: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Return how much likelier than by degrees alone each node's edges are.

        There is a row for the nodes that it first shares a block with at each level, then the rest.
        """
        found, left = np.ones((len(levels) + 1, self.n_nodes)), self.pairs
        for level, (shares, pairs) in enumerate(self.sums(levels)):
            boosts = gaps[level] / (1 - gaps[level]) / shares
            found[level:] /= 1 + boosts @ pairs / max(left, ROUNDING)
            found[level] *= 1 + boosts[levels[level]]
            left -= pairs.sum()
        return found

    def spectral_gaps(self, levels: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Return how far each level's spikes lie below those of the next finer, or the bulk."""
        if len(in_use(levels)) == 1:
            return gaps[: len(levels)] * levels.any(axis=1)
        rates, shares = self.rates(levels, gaps), self.degrees / (2 * self.total)
        volumes = np.array([np.bincount(blocks, shares)[blocks] for blocks in levels])
        widths = (rates[:-1] - rates[1:]) * volumes @ shares
        return widths * levels.any(axis=1) / (widths.sum() + rates[-1, 0])

    def communities(self, levels: np.ndarray, gaps: np.ndarray) -> np.ndarray:
        """Return the level with the clearest gap, split so that no community spans two components.

        A gap is taken relative to the eigenvalue above it, and counts as far as its level's blocks
        are even, by Simpson's index. Else a level that only parts off a dangling clique would win.
        """
        rows, components = in_use(levels), self._components
        pairs = (row * (components.max() + 1) + components for row in rows)
        options = [np.unique(each, return_inverse=True)[1] for each in pairs]
        tells_more = np.array([each.max() > components.max() for each in options])
        if not tells_more[1:].any():
            return renumbered(options[0])
        widths = self.spectral_gaps(rows, gaps)
        evenness = [(1 - each @ each) / (1 - 1 / len(each)) for each, _ in self.sums(rows)]
        clarity = widths / (1 - widths.cumsum() + widths) * evenness
        return renumbered(options[np.where(tells_more, clarity, -np.inf).argmax()])

    @cached_property
    def _components(self) -> np.ndarray:
        return Graph(self.n_nodes, self.ends).components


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
