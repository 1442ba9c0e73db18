"""The data and the hyperparameters of a model of edges."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ....models.graphs.cluster_prior import ClusterPrior
from ....models.graphs.nesting import in_use, log_nesting_prior
from ....models.graphs.planted import ROUNDING
from .evidence import TalliedGraph, Tally


@dataclass(frozen=True, eq=False)
class EdgeProblem:
    """What the model states."""

    graph: TalliedGraph
    least_gap: float
    most_blocks: int

    @property
    def prior(self) -> ClusterPrior:
        """The prior on the finest blocks."""
        return ClusterPrior(self.graph.n_nodes, self.most_blocks, "wary")

    def tallies(self, levels: np.ndarray) -> list[Tally]:
        """Sum up the levels that are in use."""
        graph, levels, sums = self.graph, in_use(levels), []
        (first, second), left = graph.ends.T, graph.counts
        for blocks, (shares, pairs) in zip(levels, graph.sums(levels), strict=True):
            owners = blocks[first]
            held = left * (owners == blocks[second])
            sums.append((np.bincount(owners, held, len(shares)), shares, pairs))
            left = left - held
        return self.tallies_of(sums)

    def tallies_of(self, sums: Iterable[Sequence[np.ndarray]]) -> list[Tally]:
        """Add what the finer levels leave to each level's ``inside``, ``shares`` and ``pairs``."""
        found, total, left, least = [], self.graph.total, self.graph.pairs, self.least_gap
        for inside, shares, pairs in sums:
            found.append(Tally(inside, shares, pairs, max(total, 0.0), max(left, ROUNDING), least))
            # A whole block has edges enough to show a faint gap.
            total, left, least = total - inside.sum(), left - pairs.sum(), 0.0
        return found

    def log_prior(self, levels: np.ndarray) -> float:
        """Return that of nested partitions."""
        return self.prior.log_probability(np.bincount(levels[0])) + log_nesting_prior(levels)

    def log_posterior(self, levels: np.ndarray) -> float:
        """Return that of nested partitions, up to a constant."""
        return sum(each.log_evidence for each in self.tallies(levels)) + self.log_prior(levels)
