"""Compiled Metropolis-Hastings proposals for one side of a product.

Each returns new labels and Hastings' log ratio, which is -∞ if it has nothing to propose. Clusters
and stars make many Gibbs draws in a simpler model, whose levels are independent and whose noise is
known. Those draws are reversible, so the ratio is that model's own (Liu's surrogate transitions).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.contraction import connected_labels, is_inside
from ....models.graphs.products import SIDE_KINDS
from ...core.variances import Variances
from ...kernels.choices import choose
from ..clusters.proposals import propose_split_or_merge, renumber, sizes_of
from ..graph.split_merge import propose_split_or_merge as split_or_merge_regions

GRAPH, STAR, CLUSTERS = map(SIDE_KINDS.index, ("graph", "star", "clusters"))

#: A row of values for each node, their precisions, and the variances of a level and of a shift.
_Guide = tuple[np.ndarray, np.ndarray, float, float]


class SampledSide(NamedTuple):
    """One side: its prior, and what guides its proposals.

    The prior of clusters has ``log_counts``, a term for each number of them, and ``size_weight``.
    That of cuts has ``beta``: the Beta's two counts, and the total of the edges' ``lengths``.
    ``values`` and their precisions have a row for each node and, if the side ``is_pooled``, a
    column for each node of the other side. A single change picks its node by ``log_appeals``.
    """

    kind: int
    log_counts: np.ndarray
    size_weight: float
    beta: np.ndarray
    edges: np.ndarray
    lengths: np.ndarray
    values: np.ndarray
    precisions: np.ndarray
    is_pooled: bool
    log_appeals: np.ndarray
    n_moves: int


@kernel(error_model="numpy")
def propose(
    rng: np.random.Generator,
    side: SampledSide,
    graph: Any,
    move: int,
    labels: np.ndarray,
    guide: _Guide,
) -> tuple[np.ndarray, float]:
    """Make the side's move of this number. ``graph`` is None unless the product has a graph."""
    if graph is not None and side.kind == GRAPH:
        if move % 3 == 2:
            return _shift_boundary(rng, side.edges, labels)
        units = Variances(np.ones(guide[0].shape[1]), 1.0, 1.0)
        return split_or_merge_regions(rng, graph, labels, units)
    if move == 0 and side.kind == STAR:
        return _redraw_leaves(rng, side, labels.copy(), guide)
    if move == 0:
        return _redraw_clusters(rng, side, labels.copy(), guide)
    if move == 1 and side.kind == CLUSTERS:
        most = len(side.log_counts) - 1
        return propose_split_or_merge(rng, labels, guide[0], guide[1], most, side.size_weight)
    return _change_one(rng, side, labels.copy())


@kernel(error_model="numpy")
def _redraw_clusters(
    rng: np.random.Generator, side: SampledSide, labels: np.ndarray, guide: _Guide
) -> tuple[np.ndarray, float]:
    values, weights, variance, _ = guide
    room, (n_items, n_columns) = len(side.log_counts) - 1, values.shape
    sizes, sums, count = np.zeros(room), np.zeros((room, n_columns, 2)), 0
    for item in range(n_items):
        _add(sizes, sums, labels[item], values[item], weights[item], 1.0)
        count = max(count, labels[item] + 1)
    odds, used, log_ratio = np.zeros((2, room)), count, 0.0
    for _ in range(_run_length(rng, n_items)):
        item = int(rng.random() * n_items)
        own = labels[item]
        _add(sizes, sums, own, values[item], weights[item], -1.0)
        count -= sizes[own] == 0
        empty = 0 if sizes[own] else own
        while empty < room and sizes[empty]:
            empty += 1
        used = min(max(used, empty + 1), room)
        for cluster in range(used):
            total = -np.inf
            if sizes[cluster] or cluster == empty:
                total = side.size_weight * math.log(sizes[cluster] + 1)
                total += side.log_counts[count + (cluster == empty)]
                for column in range(n_columns):
                    mass, pull = sums[cluster, column, 0], sums[cluster, column, 1]
                    weight = weights[item, column]
                    total += _gain(mass, pull, weight, weight * values[item, column], variance)
            odds[0, cluster] = odds[1, cluster] = total
        new = labels[item] = choose(rng, odds[1, :used])
        count += new == empty
        log_ratio += odds[0, own] - odds[0, new]
        _add(sizes, sums, new, values[item], weights[item], 1.0)
    renumber(labels)
    return labels, log_ratio or -np.inf


@kernel(error_model="numpy")
def _redraw_leaves(
    rng: np.random.Generator, side: SampledSide, labels: np.ndarray, guide: _Guide
) -> tuple[np.ndarray, float]:
    (values, weights, variance, shift_variance), n_leaves = guide, len(labels)
    gains, masses, pulls = np.zeros(n_leaves), np.zeros(n_leaves), np.zeros(n_leaves)
    count, mass, pull, log_ratio = 0, 0.0, 0.0, 0.0
    for leaf in range(n_leaves):
        for column in range(values.shape[1]):
            weight, value = weights[leaf, column], values[leaf, column]
            gains[leaf] += _gain(0.0, 0.0, weight, weight * value, variance)
            masses[leaf] += weight / (1 + variance * weight)
            pulls[leaf] += weight * value / (1 + variance * weight)
        if labels[leaf]:
            count, mass, pull = count + 1, mass + masses[leaf], pull + pulls[leaf]
    for _ in range(_run_length(rng, n_leaves)):
        leaf = int(rng.random() * n_leaves)
        own = labels[leaf]
        count, mass, pull = count - own, mass - own * masses[leaf], pull - own * pulls[leaf]
        odds = math.log((side.beta[1] + count) / (side.beta[0] + n_leaves - count - 1))
        odds += gains[leaf] + _gain(mass, pull, masses[leaf], pulls[leaf], shift_variance)
        new = labels[leaf] = int(rng.random() * (1 + math.exp(-odds)) < 1)
        count, mass, pull = count + new, mass + new * masses[leaf], pull + new * pulls[leaf]
        log_ratio += (own - new) * odds
    return labels, log_ratio or -np.inf


@kernel(error_model="numpy")
def _change_one(
    rng: np.random.Generator, side: SampledSide, labels: np.ndarray
) -> tuple[np.ndarray, float]:
    """Swap two labels, or flip a leaf, or give an item to another cluster and leave none empty."""
    node = choose(rng, side.log_appeals.copy())
    own, sizes = labels[node], sizes_of(labels)
    if rng.random() < 0.5:
        other = choose(rng, side.log_appeals.copy())
        labels[node], labels[other] = labels[other], own
    elif side.kind == STAR:
        labels[node] = 1 - own
    elif sizes[own] > 1:
        labels[node] = int(rng.random() * len(sizes))
    log_ratio = -np.inf if labels[node] == own else 0.0
    if side.kind == CLUSTERS:
        renumber(labels)
    return labels, log_ratio


@kernel(error_model="numpy")
def _shift_boundary(
    rng: np.random.Generator, edges: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, float]:
    """Move a node across a cut edge, if that keeps its piece in one."""
    node, other, n_cut = 0, 0, 0
    for edge in range(len(edges)):
        if labels[edges[edge, 0]] != labels[edges[edge, 1]]:
            n_cut += 1
            pick = int(rng.random() * 2 * n_cut)
            if pick < 2:
                node, other = edges[edge, pick], edges[edge, 1 - pick]
    n_behind, n_ahead = 0, 0
    for edge in range(len(edges)):
        if node in (edges[edge, 0], edges[edge, 1]):
            label = labels[edges[edge, 0] + edges[edge, 1] - node]
            n_behind, n_ahead = (
                n_behind + (label == labels[node]),
                n_ahead + (label == labels[other]),
            )
    changed = labels.copy()
    changed[node] = labels[other]
    changed = connected_labels(len(labels), edges, is_inside(edges, changed))
    if not (n_cut and n_behind) or len(sizes_of(changed)) != len(sizes_of(labels)):
        return labels, -np.inf
    return changed, math.log(n_cut * n_behind / ((n_cut + n_behind - n_ahead) * n_ahead))


@kernel
def _run_length(rng: np.random.Generator, n_nodes: int) -> int:
    """Draw about one for each node. Short runs are accepted even where the model is poor."""
    return 1 + int(2 * n_nodes * rng.random())


@kernel(error_model="numpy")
def _gain(mass: float, pull: float, weight: float, more: float, variance: float) -> float:
    """Return what a level's log evidence gains, if its sums of weights and of values grow."""
    before, after = 1 + variance * mass, 1 + variance * (mass + weight)
    squares = variance * ((pull + more) ** 2 / after - pull**2 / before)
    return (squares - math.log(after / before)) / 2


@kernel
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
