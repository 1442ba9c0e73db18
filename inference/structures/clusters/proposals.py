"""Metropolis-Hastings proposals for a partition into clusters.

Labels count from 0 and skip no number. A kernel that has nothing to propose returns a ratio of -∞.
"""

import math

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.cluster_prior import ClusterPrior
from ...core.metropolis import Proposal, division_log_ratio, pick_division
from ...kernels.choices import choose
from .points import Points

# This share of the relabellings offer a new label to only so large a share of the items.
_CAUTIOUS_ROUNDS, _CAUTIOUS_ITEMS = 1 / 3, 0.2


def split_or_merge(
    labels: np.ndarray, points: Points, prior: ClusterPrior, rng: np.random.Generator
) -> Proposal:
    """Split a cluster by dealing out its items one at a time, or merge two.

    The ``points`` must not depend on the labels.
    """
    limits = prior.max_clusters, prior.size_weight
    proposal = propose_split_or_merge(rng, labels, points.values, points.weights, *limits)
    return proposal if proposal[1] > -np.inf else None


@kernel(error_model="numpy")
def relabel(
    labels: np.ndarray, costs: np.ndarray, size_weight: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Redraw many labels at once, given minus each item's log likelihood at each centre.

    One item of each cluster stays, and the clusters keep their numbers. The ratio covers all but
    the prior of the centres, which depends on the clusters' sizes.
    """
    sizes, changed = sizes_of(labels), np.zeros(len(labels), np.int64)
    # A weight is gamma: an exponential for each item, and one more. Uniforms compile soonest.
    log_weights, log_chances = np.zeros(len(sizes)), np.zeros(len(sizes))
    for item in range(len(labels)):
        log_weights[labels[item]] -= math.log(1 - rng.random())
    until_anchor = np.zeros(len(sizes), np.int64)
    for cluster in range(len(sizes)):
        weight = log_weights[cluster] - math.log(1 - rng.random())
        log_weights[cluster] = size_weight * math.log(weight)
        until_anchor[cluster] = int(rng.random() * sizes[cluster])
    share = _CAUTIOUS_ITEMS if rng.random() < _CAUTIOUS_ROUNDS else 1.0
    for item in range(len(labels)):
        own = changed[item] = labels[item]
        if until_anchor[own] and rng.random() < share:
            for cluster in range(len(sizes)):
                log_chances[cluster] = log_weights[cluster] - costs[item, cluster]
            changed[item] = choose(rng, log_chances)
        until_anchor[own] -= 1
    new_sizes, log_ratio = sizes_of(changed), 0.0
    for cluster in range(len(sizes)):
        log_ratio += math.log(sizes[cluster] / new_sizes[cluster])
    return changed, log_ratio


@kernel(error_model="numpy")
def propose_split_or_merge(
    rng: np.random.Generator,
    labels: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    most: int,
    size_weight: float,
) -> tuple[np.ndarray, float]:
    """Do the work of `split_or_merge`."""
    sizes = sizes_of(labels)
    is_split, items, sides = pick_division(rng, labels, sizes, most)
    if not len(items):
        return labels, -np.inf
    log_dealt = _deal(rng, values, weights, items, sides, is_split, size_weight)
    changed = np.zeros(len(labels), np.int64)
    for item in range(len(labels)):
        changed[item] = labels[item]
    for at in range(len(items)):
        if sides[at]:
            changed[items[at]] = len(sizes) if is_split else labels[items[0]]
    renumber(changed)
    return changed, division_log_ratio(is_split, len(sizes), sides, log_dealt)


@kernel(error_model="numpy")
def _deal(
    rng: np.random.Generator,
    values: np.ndarray,
    weights: np.ndarray,
    items: np.ndarray,
    sides: np.ndarray,
    is_split: bool,
    size_weight: float,
) -> float:
    """Return the log chance of the items' ``sides``, which for a split are first drawn.

    The first two items found the sides. Each later one joins by its predictive density.
    """
    n_columns, is_each_weighted = values.shape[1], int(len(weights) > 1)
    means, precisions = np.zeros((2, n_columns)), np.zeros((2, n_columns))
    for column in range(n_columns):
        total, pull, excess = 1e-100, 0.0, 0.0
        for item in items:
            total += weights[item * is_each_weighted, column]
            pull += weights[item * is_each_weighted, column] * values[item, column]
        for item in items:
            weight = weights[item * is_each_weighted, column]
            excess += weight * (values[item, column] - pull / total) ** 2 - (weight > 0)
        means[0, column] = means[1, column] = pull / total
        precisions[0, column] = precisions[1, column] = total / max(excess, len(items) / n_columns)
    n_second, log_chance = 0, 0.0
    for at in range(len(items)):
        item = items[at]
        if at > 1:
            log_odds = size_weight * math.log(n_second / (at - n_second))
            for column in range(n_columns):
                weight, value = weights[item * is_each_weighted, column], values[item, column]
                first = 1 + weight / precisions[0, column]
                second = 1 + weight / precisions[1, column]
                near, far = value - means[0, column], value - means[1, column]
                squares = near * near / first - far * far / second
                log_odds += (weight * squares + math.log(first / second)) / 2
            lesser = math.exp(-abs(log_odds))
            if is_split:
                sides[at] = rng.random() * (1 + lesser) < (1.0 if log_odds > 0 else lesser)
            log_chance += min(log_odds if sides[at] else -log_odds, 0.0) - math.log1p(lesser)
        side = sides[at]
        n_second += side
        for column in range(n_columns):
            weight = weights[item * is_each_weighted, column]
            precisions[side, column] += weight
            gap = values[item, column] - means[side, column]
            means[side, column] += gap * weight / precisions[side, column]
    return log_chance


@kernel(error_model="numpy")
def propose_lone_item(
    rng: np.random.Generator,
    labels: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    appeal: np.ndarray,
    most: int,
) -> tuple[np.ndarray, float]:
    """Give one item a cluster of its own or, if it has one, put it into another.

    A split all but never leaves an outlier alone. ``appeal`` is each item's chance to be picked,
    and must not depend on the labels.
    """
    sizes, lone, left = sizes_of(labels), 0, rng.random()
    while lone < len(labels) - 1 and left >= appeal[lone]:
        lone, left = lone + 1, left - appeal[lone]
    own, count, n_columns = labels[lone], len(sizes), values.shape[1]
    is_alone, is_each_weighted = sizes[own] == 1, int(len(weights) > 1)
    if count == (1 if is_alone else most):
        return labels, -np.inf
    sums, masses = np.zeros((count, n_columns)), np.zeros((count, n_columns))
    changed, log_chances = np.zeros(len(labels), np.int64), np.zeros(count)
    for item in range(len(labels)):
        cluster = changed[item] = labels[item]
        if item != lone:
            for column in range(n_columns):
                weight = weights[item * is_each_weighted, column]
                sums[cluster, column] += weight * values[item, column]
                masses[cluster, column] += weight
    sizes[own] -= 1
    log_total, spare = -np.inf, np.zeros(count)
    for cluster in range(count):
        height = math.log(sizes[cluster])
        for column in range(n_columns):
            gap = values[lone, column] - sums[cluster, column] / (masses[cluster, column] + 1e-300)
            height -= weights[lone * is_each_weighted, column] * gap * gap / 2
        log_chances[cluster] = spare[cluster] = height
        log_total = np.logaddexp(log_total, height)
    home = choose(rng, spare) if is_alone else own
    changed[lone] = home if is_alone else count
    renumber(changed)
    return changed, (log_chances[home] - log_total) * (-1 if is_alone else 1)


@kernel(error_model="numpy")
def sizes_of(labels: np.ndarray) -> np.ndarray:
    """Count each cluster's items, in floats."""
    count = 0
    for label in labels:
        count = max(count, label + 1)
    sizes = np.zeros(count)
    for label in labels:
        sizes[label] += 1
    return sizes


@kernel
def renumber(labels: np.ndarray) -> None:
    """Renumber labels in place, in order of first appearance. None may exceed their number."""
    ranks, count = np.zeros(len(labels) + 1, np.int64), 0
    for item in range(len(labels)):
        if not ranks[labels[item]]:
            count += 1
            ranks[labels[item]] = count
        labels[item] = ranks[labels[item]] - 1
