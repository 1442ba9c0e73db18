"""The data and the hyperparameters of a model of edges."""

from dataclasses import dataclass

import numpy as np

from ....models.graphs.cluster_prior import ClusterPrior
from .evidence import TalliedGraph


@dataclass(frozen=True, eq=False)
class EdgeProblem:
    """What the model states."""

    graph: TalliedGraph
    least_gap: float
    most_blocks: int

    @property
    def prior(self) -> ClusterPrior:
        """The prior on the blocks."""
        return ClusterPrior(self.graph.n_nodes, self.most_blocks, "wary")

    @property
    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where each node's entries start, their other ends and their counts, for the kernels."""
        links = self.graph.adjacency
        starts, neighbours = (a.astype(np.int64, copy=False) for a in (links.indptr, links.indices))
        return starts, neighbours, links.data

    def log_posterior(self, blocks: np.ndarray) -> float:
        """Return the log posterior of one partition, up to a constant."""
        evidence = self.graph.log_evidence(self.graph.tally(blocks), self.least_gap)
        return evidence + self.prior.log_probability(np.bincount(blocks))
