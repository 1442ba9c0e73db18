"""The prior on partitions of items into clusters, with no graph to constrain them.

``mixture``
    Each further cluster is half as probable, up to ``max_clusters``, and the clusters' weights are
    uniform on the simplex. Both are integrated out.
``wary``
    The same, except that one cluster has the probability that a noise has of being normal.
``uniform``
    Each item picks one of ``max_clusters`` centres at random. This is Kim and Gao's eqs. 35 and 46,
    under which a further cluster is all but free.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, logsumexp

#: Those that a builder offers, and all of them.
CLUSTER_PRIORS = ("mixture", "uniform")
KINDS = (*CLUSTER_PRIORS, "wary")
_WARY_ODDS_OF_ONE = 4.0


@dataclass(frozen=True)
class ClusterPrior:
    """One of the priors above. It sums to 1 over the partitions of ``n_items``.

    Under ``"mixture"``, each further centre is less probable by another ``cost`` nats.
    """

    n_items: int
    max_clusters: int
    kind: str = "mixture"
    cost: float = 0.0

    @property
    def size_weight(self) -> float:
        """The power of the factorial of each cluster's size in the probability."""
        return float(self.kind != "uniform")

    def log_probability(self, sizes: np.ndarray) -> float:
        """Return the log probability of one partition into clusters of these sizes."""
        return _log_count_term(self, len(sizes)) + self.size_weight * gammaln(sizes + 1).sum()

    def log_count_term(self, n_clusters: int) -> float:
        """Return the part of the log probability that depends only on the number of clusters."""
        return _log_count_term(self, n_clusters)

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        """Draw a labelling."""
        weights = np.full(self.max_clusters, 1 / self.max_clusters)
        if self.kind != "uniform":
            chances = np.exp(_log_chances_of_counts(self))
            weights = generator.dirichlet(np.ones(1 + generator.choice(len(chances), p=chances)))
        return renumbered(generator.choice(len(weights), self.n_items, p=weights))


def all_clusterings(n_items: int, max_clusters: int) -> list[np.ndarray]:
    """List each partition into at most that many clusters once."""
    labellings = [[0]]
    for _ in range(n_items - 1):
        labellings = [
            [*labels, label]
            for labels in labellings
            for label in range(min(max(labels) + 2, max_clusters))
        ]
    return list(np.array(labellings))


def renumbered(labels: np.ndarray) -> np.ndarray:
    """Renumber non-negative labels from 0 in order of first appearance."""
    first = np.full(labels.max() + 1, len(labels))
    np.minimum.at(first, labels, np.arange(len(labels)))
    return first.argsort().argsort()[labels]


def centre_laplacian(sizes: np.ndarray) -> np.ndarray:
    """Return the Laplacian that ties two centres by the sum of their clusters' sizes (eq. 43)."""
    return np.diag(sizes.sum() + len(sizes) * sizes) - np.add.outer(sizes, sizes).astype(float)


def _log_chances_of_counts(prior: ClusterPrior) -> np.ndarray:
    logs = -(np.log(2) + prior.cost) * np.arange(prior.max_clusters)
    logs[0] += np.log(_WARY_ODDS_OF_ONE) * (prior.kind == "wary")
    return logs - logsumexp(logs)


@lru_cache(maxsize=4096)
def _log_count_term(prior: ClusterPrior, n_clusters: int) -> float:
    """Sum over the number of centres, some of which may have no item."""
    if n_clusters > prior.max_clusters:
        return -np.inf
    centres = np.arange(n_clusters, prior.max_clusters + 1)
    namings = gammaln(centres + 1) - gammaln(centres - n_clusters + 1)
    if prior.kind == "uniform":
        return float(namings[-1] - prior.n_items * np.log(prior.max_clusters))
    chances = _log_chances_of_counts(prior)[n_clusters - 1 :]
    return float(logsumexp(chances + namings + gammaln(centres) - gammaln(centres + prior.n_items)))
