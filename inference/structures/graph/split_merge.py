"""Propose to split a piece from the two ends of a kept edge, or to merge across a cut one."""

import numpy as np

from ....models.compiled import kernel
from ....models.graphs.contraction import connected_labels, is_inside
from ...core.variances import Variances
from ...kernels.growth import Guide, grow_sides
from .sampled_graph import SampledGraph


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
    arcs = graph.offsets, graph.neighbours, graph.counted
    guide = Guide(graph.guide, graph.weights, variances.noise)
    prior = graph.price if graph.price else variances.cut_penalty
    sides, log_chance = grow_sides(
        rng, *arcs, labels, first, second, guide, prior, graph.counts_pieces
    )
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
