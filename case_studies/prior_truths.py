"""A structure drawn from a model's prior, data given it, and the probabilities that `fit` gives."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.special import softmax

import slabwise as sw

from ..models.graphs.cluster_prior import ClusterPrior, centre_laplacian
from ..models.graphs.partition_prior import PartitionPrior
from ..models.inputs.networks import read_base_graph

# σ is within a quarter of 1.
_PRIORS: dict[str, Any] = {"likelihood": "normal", "noise_prior": (50, 50)}


class Trial(NamedTuple):
    """What is true of each indicator, its probability, and which credible sets hold a true one."""

    truth: np.ndarray
    claimed: np.ndarray
    sets_hold: list[bool]


def _sigma(rng: np.random.Generator) -> float:
    return float(np.sqrt(50 / rng.chisquare(50)))


def _trial(model: Any, truth: np.ndarray, first_label: int | None = None) -> Trial:
    fit = sw.fit(model, progressbar=False)
    sets = [] if first_label is None else sw.diagnostics.credible_sets(fit).members
    held = [bool(truth[np.subtract(members, first_label or 0)].any()) for members in sets]
    return Trial(truth, sw.diagnostics.inclusion_probabilities(fit).values, held)


def _field(laplacian: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    covariance = np.linalg.pinv(laplacian, hermitian=True)
    return rng.multivariate_normal(np.zeros(len(covariance)), covariance, count).T


def changes(size: int, expected: int, rng: np.random.Generator) -> Trial:
    """Draw a series whose jumps are about 2σ."""
    counts = 4 * size / expected, 4.0
    truth = rng.random(size - 1) > rng.beta(*counts)
    y = _sigma(rng) * rng.normal(np.append(0, truth * rng.normal(0, 2, size - 1)).cumsum())
    model = sw.models.change_points(y, slab_variance=4, cut_prior=counts, **_PRIORS)
    return _trial(model, truth, 1)


def predictors(rng: np.random.Generator) -> Trial:
    """Draw a regression of 60 rows on 60 predictors, in fours with a correlation of 0.9."""
    X = rng.normal(3 * rng.normal(size=(60, 15)).repeat(4, axis=1))
    truth = rng.random(60) > rng.beta(40, 4)
    effects = truth * rng.normal(0, 1, 60) / X.std(axis=0, ddof=1)
    y = _sigma(rng) * rng.normal(X @ effects)
    model = sw.models.sparse_regression(X, y, slab_variance=1, cut_prior=(40, 4), **_PRIORS)
    return _trial(model, truth, 0)


@cache
def _partitions_of_a_grid() -> tuple[Any, Any, list[np.ndarray], np.ndarray]:
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))
    graph = read_base_graph(grid)[0]
    joined = (graph.pieces_joined_by(np.array(k)) for k in product([True, False], repeat=17))
    found = list({labels.tobytes(): labels for labels in joined}.values())
    prior = PartitionPrior(graph, "resistance", 30, 4)
    logs = [prior.log_probability(z, *graph.contracted(z, prior.edge_weights)) for z in found]
    return grid, graph.edges, found, softmax(logs)


def cut_edges(rng: np.random.Generator) -> Trial:
    """Draw regions of a 3 × 4 grid, whose partitions can all be listed."""
    grid, edges, partitions, chances = _partitions_of_a_grid()
    labels = partitions[rng.choice(len(chances), p=chances)]
    members = np.eye(labels.max() + 1)[labels]
    laplacian = members.T @ nx.laplacian_matrix(grid).toarray() @ members
    y = _sigma(rng) * rng.normal(5 * _field(laplacian, 1, rng)[labels, 0])
    model = sw.models.graph_sparsity(
        y, grid, slab_variance=25, cut_prior=(30, 4), partition_prior="resistance", **_PRIORS
    )
    return _trial(model, labels[edges[:, 0]] != labels[edges[:, 1]])


def pairs_of_rows(rng: np.random.Generator) -> Trial:
    """Draw clusters of 40 rows in the plane, which often overlap."""
    labels = ClusterPrior(40, 6).draw(rng)
    centres = 20 * _field(centre_laplacian(np.bincount(labels)), 2, rng)
    Y = _sigma(rng) * rng.normal(centres[labels])
    model = sw.models.clustering(Y, noise="spherical", max_clusters=6, slab_variance=400, **_PRIORS)
    above = np.triu_indices(len(labels), 1)
    claimed = sw.diagnostics.coclustering(sw.fit(model, progressbar=False)).values[above]
    return Trial((labels[:, None] == labels)[above], claimed, [])


#: Each simulation, and how many of it are needed to tell a rate to about 0.02.
TRIALS: dict[str, tuple[Callable[[np.random.Generator], Trial], int]] = {
    "changes, 100 points": (partial(changes, 100, 8), 300),
    "changes, 5,000 points": (partial(changes, 5_000, 50), 60),
    "changes, 50,000 points": (partial(changes, 50_000, 200), 20),
    "predictors": (predictors, 300),
    "cut edges": (cut_edges, 1_000),
    "pairs of rows": (pairs_of_rows, 400),
}
