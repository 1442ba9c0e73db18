"""The evidence for nested blocks with their gaps integrated out, and its slopes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ....models.compiled import kernel
from ....models.graphs.planted import CountedGraph

#: Where each node's entries start, their other ends and their counts, for the kernels.
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]

# A gap's grid spans all that is within these nats of its mode. That gives the evidence to 0.01.
_CELLS, _DEPTH = 64, 12.0


@dataclass(frozen=True, eq=False)
class Tally:
    """All that the likelihood needs of one level, whose gap is uniform from the least to 1.

    Of the count ``total`` and of ``all_pairs``, which no finer level holds, its blocks hold
    ``inside`` and ``pairs``. They have these ``shares`` of the volume.
    """

    inside: np.ndarray
    shares: np.ndarray
    pairs: np.ndarray
    total: float
    all_pairs: float
    least_gap: float

    @cached_property
    def _posterior(self) -> tuple[np.ndarray, np.ndarray, float]:
        reach = self.pairs @ (1 / self.shares) / self.all_pairs
        return _gap_posterior(self.inside, self.shares, reach, self.total, self.least_gap)

    @property
    def log_evidence(self) -> float:
        """The log Bayes factor against one block."""
        return self._posterior[2] if len(self.shares) > 1 else 0.0

    @property
    def gap(self) -> float:
        """The gap's posterior mean."""
        bounds, below, _ = self._posterior
        return float((bounds[1:] + bounds[:-1]) @ np.diff(below) / 2)

    def draw_gap(self, rng: np.random.Generator) -> float:
        """Draw from the gap's posterior."""
        return float(np.interp(rng.random(), self._posterior[1], self._posterior[0]))

    def slopes(self) -> tuple[np.ndarray, float, float]:
        """Return each block's boost to the rate of edges, the mean rate, and the count per unit."""
        boosts = self.gap / (1 - self.gap) / self.shares
        mean = 1 + boosts @ self.pairs / self.all_pairs
        return boosts, mean, self.total / (mean * self.all_pairs)


@kernel(error_model="numpy")
def _gap_posterior(
    inside: np.ndarray, shares: np.ndarray, reach: float, total: float, least: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Close in on the mode. Return the cells' bounds, the mass below each, and the log evidence."""
    low, step, logs = least, (1 - least) / _CELLS, np.empty(_CELLS)
    while True:
        top, first, last = -np.inf, _CELLS, 0
        for cell in range(_CELLS):
            odds = 1 / (1 - low - (cell + 0.5) * step) - 1
            logs[cell] = -total * math.log(1 + odds * reach)
            for block in range(len(shares)):
                logs[cell] += inside[block] * math.log(1 + odds / shares[block])
            top = max(top, logs[cell])
        for cell in range(_CELLS):
            if not logs[cell] < top - _DEPTH:
                first, last = min(first, max(cell - 1, 0)), min(cell + 2, _CELLS)
        if 2 * (last - first) > _CELLS or step < 1e-12:
            break
        low, step = low + first * step, (last - first) * step / _CELLS
    bounds, below = np.full(_CELLS + 1, low), np.zeros(_CELLS + 1)
    for cell in range(_CELLS):
        bounds[cell + 1] += (cell + 1) * step
        below[cell + 1] = below[cell] + math.exp(logs[cell] - top)
    mass = below[-1]
    for cell in range(_CELLS):
        below[cell + 1] /= mass
    return bounds, below, top + math.log(mass * step / (1 - least))


class TalliedGraph(CountedGraph):
    """A graph that weighs its partitions."""

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric matrix of the counts."""
        half = sparse.csr_array((self.counts, tuple(self.ends.T)), shape=(self.n_nodes,) * 2)
        return (half + half.T).sorted_indices()

    @cached_property
    def rows(self) -> Rows:
        """The same, for the kernels."""
        links = self.adjacency
        return links.indptr.astype(np.int64), links.indices.astype(np.int64), links.data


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
