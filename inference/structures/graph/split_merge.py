"""Propose to split a piece from the two ends of a kept edge, or to merge across a cut one."""

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.contraction import connected_labels, is_inside
from ...core.variances import Variances
from .sampled_graph import SampledGraph

_OUTSIDE, _WAITING = -2, -1


@kernel
def propose_split_or_merge(
    rng: np.random.Generator, graph: SampledGraph, labels: np.ndarray, variances: Variances
) -> tuple[np.ndarray, float]:
    """Return new labels, and the log of the reverse move's chance over this one's."""
    is_split = rng.random() < 0.5
    eligible = np.flatnonzero(is_inside(graph.edges, labels) == is_split)
    if not len(eligible):
        return labels, -np.inf
    first, second = graph.edges[eligible[int(rng.random() * len(eligible))]]
    sides, log_chance = _allocate(rng, graph, labels, first, second, variances)
    if log_chance == -np.inf:
        return labels, -np.inf
    proposed = labels.copy()
    for node, side in enumerate(sides):
        if side == 1:
            proposed[node] = len(labels) if is_split else labels[first]
    proposed = connected(graph, proposed)
    log_picks = np.log(len(eligible) / (is_inside(graph.edges, proposed) != is_split).sum())
    return proposed, log_picks + (-log_chance if is_split else log_chance)


@kernel
def connected(graph: SampledGraph, labels: np.ndarray) -> np.ndarray:
    """Label the connected pieces of equal labels."""
    return connected_labels(len(labels), graph.edges, is_inside(graph.edges, labels))


@kernel(error_model="numpy")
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
                        else variances.cut_penalty * touching[each]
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
