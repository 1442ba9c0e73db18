"""Propose many changes to one side's clusters at once, by a compiled chain on a simpler model.

In that model the centres are independent and the noise is known. The chain is reversible, so
Hastings' ratio of a whole run is the simpler model's own (Liu's surrogate transitions).
"""

import math
from functools import cache

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import ClusterPrior
from ...core.metropolis import Proposal
from ...kernels.choices import accepts, choose
from ..clusters.points import Points
from ..clusters.proposals import propose_split_or_merge, renumber

# The items' values and weights, the centres' variance, `log_counts`, and the prior's size weight.
_Model = tuple[np.ndarray, np.ndarray, float, np.ndarray, float]

# The longest run reads about so many values, with three more for each label that it draws.
_WORK = 6_000


def wander(
    labels: np.ndarray,
    points: Points,
    variance: float,
    prior: ClusterPrior,
    rng: np.random.Generator,
) -> Proposal:
    """Run the chain, for centres that have this ``variance`` about 0.

    Its length is random, since short runs are still accepted where the simpler model is poor.
    """
    weights = np.broadcast_to(points.weights, points.values.shape).copy()
    rounds = 1 + rng.integers(max(_WORK // (weights.size + 3 * len(labels)), 4))
    model = points.values, weights, variance, log_counts(prior), prior.size_weight
    changed, log_ratio = _run(rng, labels.copy(), model, rounds)
    return None if np.array_equal(changed, labels) else (changed, log_ratio)


@cache
def log_counts(prior: ClusterPrior) -> np.ndarray:
    """Return the prior's term for each number of clusters, from 0 to the most."""
    return np.array([0.0, *map(prior.log_count_term, range(1, prior.max_clusters + 1))])


@kernel(error_model="numpy")
def _run(
    rng: np.random.Generator, labels: np.ndarray, model: _Model, rounds: int
) -> tuple[np.ndarray, float]:
    """In each round, either try a split or a merge, or redraw the labels of random items."""
    values, weights, variance, by_count, size_weight = model
    room, (n_items, n_columns) = len(by_count) - 1, values.shape
    first, sizes, sums = _summed(labels, model)
    height, odds = first, np.zeros(room)
    for _ in range(rounds):
        if rng.random() < 0.5:
            new, log_ratio = propose_split_or_merge(rng, labels, values, weights, room, size_weight)
            proposed = _summed(new, model)
            if accepts(proposed[0] - height + log_ratio, rng):
                labels, (height, sizes, sums) = new, proposed
            continue
        count = used = labels.max() + 1
        for _ in range(n_items):
            item = int(rng.random() * n_items)
            _add(sizes, sums, labels[item], values[item], weights[item], -1.0)
            count -= sizes[labels[item]] == 0
            empty = 0
            while empty < room and sizes[empty]:
                empty += 1
            used = min(max(used, empty + 1), room)
            for cluster in range(used):
                odds[cluster] = -np.inf
                if sizes[cluster] or cluster == empty:
                    total = size_weight * math.log(sizes[cluster] + 1)
                    for column in range(n_columns):
                        mass = sums[cluster, column, 0] + 1 / variance
                        pull, weight = sums[cluster, column, 1], weights[item, column]
                        more = pull + weight * values[item, column]
                        squares = more * more / (mass + weight) - pull * pull / mass
                        total += (squares - math.log(1 + weight / mass)) / 2
                    odds[cluster] = total + by_count[count + (cluster == empty)]
            labels[item] = choose(rng, odds[:used])
            count += labels[item] == empty
            _add(sizes, sums, labels[item], values[item], weights[item], 1.0)
        renumber(labels)
        height, sizes, sums = _summed(labels, model)
    return labels, first - height


@kernel(error_model="numpy")
def _summed(labels: np.ndarray, model: _Model) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log posterior, the clusters' sizes, and their sums of weights and of values."""
    values, weights, variance, by_count, size_weight = model
    sizes, sums = np.zeros(len(by_count) - 1), np.zeros((len(by_count) - 1, values.shape[1], 2))
    for item in range(len(labels)):
        _add(sizes, sums, labels[item], values[item], weights[item], 1.0)
    count, height = 0, 0.0
    while count < len(sizes) and sizes[count]:
        height += size_weight * math.lgamma(sizes[count] + 1)
        for column in range(values.shape[1]):
            mass, pull = sums[count, column, 0] + 1 / variance, sums[count, column, 1]
            height += (pull * pull / mass - math.log(mass * variance)) / 2
        count += 1
    return height + by_count[count], sizes, sums


@kernel(inline="always")
def _add(
    sizes: np.ndarray,
    sums: np.ndarray,
    cluster: int,
    values: np.ndarray,
    weights: np.ndarray,
    sign: float,
) -> None:
    sizes[cluster] += sign
    for column in range(len(values)):
        sums[cluster, column, 0] += sign * weights[column]
        sums[cluster, column, 1] += sign * weights[column] * values[column]
