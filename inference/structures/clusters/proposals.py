"""Metropolis-Hastings proposals for a partition into clusters."""

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import ClusterPrior, renumbered
from ...core.metropolis import Proposal, propose_division
from .points import Points


def split_or_merge(
    labels: np.ndarray, points: Points, prior: ClusterPrior, rng: np.random.Generator
) -> Proposal:
    """Split a cluster by dealing out its items one at a time, or merge two.

    The ``points`` must not depend on the labels.
    """

    def deal(items: np.ndarray, sides: np.ndarray, is_split: bool) -> float:
        inside, uniforms = points.take(items), rng.random(len(items) if is_split else 0)
        centred = inside.values - inside.centres(np.zeros(len(items), np.int64))[0]
        return _deal(centred, inside.weights, sides, uniforms, prior.size_weight)

    division = propose_division(labels, prior.max_clusters, deal, rng)
    return None if division is None else division.applied_to(labels)


def isolate_or_rejoin(
    labels: np.ndarray, points: Points, appeal: np.ndarray, most: int, rng: np.random.Generator
) -> Proposal:
    """Give one item a cluster of its own or, if it has one, put it into another.

    A split all but never leaves an outlier alone. ``appeal`` is each item's chance to be picked,
    and must not depend on the labels.
    """
    running, sizes = appeal.cumsum(), np.bincount(labels)
    item = running.searchsorted(rng.random() * running[-1])
    own, changed = labels[item], labels.copy()
    is_alone = sizes[own] == 1
    if len(sizes) == (1 if is_alone else most):
        return None
    changed[item] = -1
    sizes[own] -= 1
    homes = np.flatnonzero(sizes)
    costs = points.take(np.array([item])).costs(points.centres(changed)[0][homes])[0]
    log_chances = np.log(sizes[homes]) - costs
    log_chances -= np.logaddexp.reduce(log_chances)
    home = rng.choice(len(homes), p=np.exp(log_chances)) if is_alone else own
    changed[item] = homes[home] if is_alone else len(sizes)
    return renumbered(changed), float(log_chances[home]) * (-1 if is_alone else 1)


def move_one(labels: np.ndarray, rng: np.random.Generator) -> Proposal:
    """Give one item to another cluster, if that leaves none empty."""
    sizes, item = np.bincount(labels), rng.integers(len(labels))
    if len(sizes) == 1 or sizes[labels[item]] == 1:
        return None
    changed = labels.copy()
    changed[item] = (labels[item] + rng.integers(1, len(sizes))) % len(sizes)
    return renumbered(changed), 0.0


def relabel(
    labels: np.ndarray, costs: np.ndarray, prior: ClusterPrior, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Redraw many labels at once, given minus each item's log likelihood at each centre.

    One item of each cluster stays, and the clusters keep their numbers. The ratio covers all but
    the prior of the centres, which depends on the clusters' sizes.
    """
    sizes, order = np.bincount(labels), rng.permutation(len(labels))
    log_weights = prior.size_weight * np.log(rng.gamma(sizes + 1.0))
    drawn = (log_weights - costs + rng.gumbel(size=costs.shape)).argmax(axis=1)
    stays = rng.random(len(labels)) > (0.2, 1.0, 1.0)[rng.integers(3)]
    stays[order[np.unique(labels[order], return_index=True)[1]]] = True
    changed = np.where(stays, labels, drawn)
    return changed, float(np.log(sizes / np.bincount(changed)).sum())


def centres_log_prior(centres: np.ndarray, sizes: np.ndarray) -> float:
    """Return the log of eq. 43 for standardised centres, less a constant of their shape."""
    centred = centres - centres.mean(axis=0)
    squares = (sizes.sum() + len(sizes) * sizes) @ (centred**2).sum(axis=1)
    return float(centres.shape[1] * log_centre_trees(sizes.astype(float)) - squares) / 2


@kernel
def _deal(
    values: np.ndarray, weights: np.ndarray, sides: np.ndarray, uniforms: np.ndarray, pull: float
) -> float:
    """Return the log chance of the ``sides``, which are first drawn if there are ``uniforms``.

    The first two items found the sides. Each later one joins by its predictive density.
    """
    n_items, n_columns = values.shape
    excess, total = np.zeros(n_columns), np.full(n_columns, 1e-100)
    for item in range(n_items):
        weight = weights[item % len(weights)]
        excess += weight * values[item] ** 2 - (weight > 0)
        total += weight
    precisions, sums = np.empty((2, n_columns)), np.zeros((2, n_columns))
    precisions[:] = total / np.maximum(excess, n_items / n_columns)
    sizes, log_chance = np.zeros(2), 0.0
    for item in range(n_items):
        value, weight = values[item], weights[item % len(weights)]
        if item < 2:
            sides[item] = item
        else:
            log_odds = pull * np.log(sizes[1] / sizes[0])
            for column in range(n_columns):
                for side in range(2):
                    spread = 1 + weight[column] / precisions[side, column]
                    gap = value[column] - sums[side, column] / precisions[side, column]
                    log_odds += (0.5 - side) * (weight[column] * gap**2 / spread + np.log(spread))
            if len(uniforms):
                sides[item] = np.log(uniforms[item]) < -np.logaddexp(0.0, -log_odds)
            log_chance -= np.logaddexp(0.0, -log_odds if sides[item] else log_odds)
        sizes[sides[item]] += 1
        for column in range(n_columns):
            precisions[sides[item], column] += weight[column]
            sums[sides[item], column] += weight[column] * value[column]
    return log_chance


@kernel
def log_centre_trees(sizes: np.ndarray) -> float:
    """Return the log determinant of the centres' Laplacian, less its first row and column."""
    total, log_determinant, ones, mixed, squares = sizes.sum(), 0.0, 0.0, 0.0, 0.0
    for size in sizes[1:]:
        degree = total + len(sizes) * size
        log_determinant += np.log(degree)
        ones, mixed, squares = ones + 1 / degree, mixed + size / degree, squares + size**2 / degree
    return log_determinant + np.log((1 - mixed) ** 2 - ones * squares)
