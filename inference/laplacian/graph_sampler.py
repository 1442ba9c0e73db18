"""Sample the partition of any graph, by single-node moves and by splits and merges."""

import numpy as np
from numba import njit

from ...models.graphs.contraction import connected_labels, is_inside
from .node_moves import move_nodes
from .sampled_graph import (
    Collapsed,
    SampledGraph,
    boundary_matrix,
    collapse,
    jump_squares,
    residuals_of,
)
from .variances import Hyperpriors, Variances, draw_variances

# The boundaries between pieces are a dense matrix. The prior is cut off at this many more pieces
# than components, and the step refuses to come near it.
MAX_JUMPS = 400
_OUTSIDE, _WAITING = -2, -1


@njit(cache=True)
def sweep_graph(
    rng: np.random.Generator,
    graph: SampledGraph,
    priors: Hyperpriors,
    labels: np.ndarray,
    variances: Variances,
    n_sweeps: int,
) -> tuple[np.ndarray, np.ndarray, Variances]:
    """Return new labels, the pieces' levels and the variances."""
    n_components = graph.components.max() + 1
    capacity = min(len(labels), n_components + MAX_JUMPS)
    for _ in range(n_sweeps):
        labels, state = _split_or_merge(rng, graph, labels, variances, capacity)
        slots, slot_levels = move_nodes(rng, graph, labels, state.levels, variances, capacity)
        labels = _renumbered(graph, slots)
        slot_of = np.empty(labels.max() + 1, np.int64)
        for node, piece in enumerate(labels):
            slot_of[piece] = slots[node]
        levels = slot_levels[slot_of]
        between, amount = boundary_matrix(graph, labels, len(levels))
        squares = (residuals_of(graph, labels, levels) ** 2).sum(axis=0)
        n_jumps = len(levels) - n_components
        variances = draw_variances(
            rng, priors, variances.slab, squares, jump_squares(between, levels), n_jumps, amount
        )
    return labels, levels, variances


@njit(cache=True)
def _renumbered(graph: SampledGraph, labels: np.ndarray) -> np.ndarray:
    return connected_labels(len(labels), graph.edges, is_inside(graph.edges, labels))


@njit(cache=True)
def _split_or_merge(
    rng: np.random.Generator,
    graph: SampledGraph,
    labels: np.ndarray,
    variances: Variances,
    capacity: int,
) -> tuple[np.ndarray, Collapsed]:
    """Propose to split a piece from the two ends of a kept edge, or to merge across a cut one."""
    current, is_split = collapse(rng, graph, labels, variances), rng.random() < 0.5
    eligible = np.flatnonzero(is_inside(graph.edges, labels) == is_split)
    if not len(eligible) or (is_split and len(current.levels) == capacity):
        return labels, current
    first, second = graph.edges[eligible[int(rng.random() * len(eligible))]]
    sides, log_chance = _allocate(rng, graph, labels, first, second, variances)
    if log_chance == -np.inf:
        return labels, current
    proposed = labels.copy()
    for node, side in enumerate(sides):
        if side == 1:
            proposed[node] = len(labels) if is_split else labels[first]
    proposed = _renumbered(graph, proposed)
    state = collapse(rng, graph, proposed, variances)
    log_ratio = (
        state.log_posterior - current.log_posterior + (-log_chance if is_split else log_chance)
    )
    log_ratio += np.log(len(eligible) / (is_inside(graph.edges, proposed) != is_split).sum())
    return (proposed, state) if log_ratio > -rng.standard_exponential() else (labels, current)


@njit(cache=True, error_model="numpy")
def _allocate(
    rng: np.random.Generator,
    graph: SampledGraph,
    labels: np.ndarray,
    first: int,
    second: int,
    variances: Variances,
) -> tuple[np.ndarray, float]:
    """Grow two connected sides from two seeds, breadth first, and return the chance of doing so.

    If the seeds are in two pieces already, retrace those pieces instead of drawing.
    """
    n_columns = len(variances.noise)
    sides, queue = np.full(len(labels), _OUTSIDE), np.empty(len(labels), np.int64)
    queue[0], queue[1], sides[first], sides[second] = first, second, _WAITING, _WAITING
    weights, sums = np.zeros((2, n_columns)), np.zeros((2, n_columns))
    touching, log_weights = np.empty(2), np.empty(2)
    least_weight = 1e-6 * graph.weights.mean()
    head, tail, log_chance = 0, 2, 0.0
    while head < tail:
        node = queue[head]
        touching[:] = 0
        for place in range(graph.offsets[node], graph.offsets[node + 1]):
            other = graph.neighbours[place]
            if sides[other] >= 0:
                touching[sides[other]] += graph.counted[place]
            elif sides[other] == _OUTSIDE and (
                labels[other] == labels[first] or labels[other] == labels[second]
            ):
                sides[other], queue[tail] = _WAITING, other
                tail += 1
        side = head
        if head >= 2:
            side = int(touching[1] > 0)
            if touching[0] > 0 and touching[1] > 0:
                for each in range(2):
                    log_weights[each] = (
                        np.log(touching[each])
                        if graph.counts_pieces
                        else variances.price * touching[each]
                    )
                    for column in range(n_columns):
                        spread = (
                            1 / (graph.weights[node, column] + least_weight)
                            + 1 / weights[each, column]
                        )
                        miss = (
                            graph.guide[node, column] - sums[each, column] / weights[each, column]
                        )
                        log_weights[each] -= (
                            miss**2 / (spread * variances.noise[column]) + np.log(spread)
                        ) / 2
                log_total = np.logaddexp(log_weights[0], log_weights[1])
                if labels[first] == labels[second]:
                    side = int(log_weights[1] - log_total > -rng.standard_exponential())
                else:
                    side = int(labels[node] == labels[second])
                log_chance += log_weights[side] - log_total
            elif labels[node] != labels[queue[side]]:
                return sides, -np.inf
        sides[node] = side
        for column in range(n_columns):
            weight = graph.weights[node, column] + least_weight
            weights[side, column] += weight
            sums[side, column] += weight * graph.guide[node, column]
        head += 1
    return sides, log_chance
