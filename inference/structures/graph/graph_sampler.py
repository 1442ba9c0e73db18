"""Sample the partition of any graph, by single-node moves and by splits and merges."""

import numpy as np

from ....models.compiled import kernel
from ...core.variances import Hyperpriors, Variances, draw_variances
from ...kernels.choices import accepts
from .node_moves import move_nodes
from .sampled_graph import (
    Collapsed,
    SampledGraph,
    boundary_matrix,
    collapse,
    counted,
    jump_squares,
    residual_squares,
)
from .split_merge import connected, propose_split_or_merge


@kernel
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
    capacity = min(len(labels), n_components + graph.most_jumps)
    for _ in range(n_sweeps):
        labels, state = _split_or_merge(rng, graph, labels, variances, capacity)
        slots, slot_levels = move_nodes(rng, graph, labels, state.levels, variances, capacity)
        labels = connected(graph, slots)
        levels = np.zeros((labels.max() + 1, len(variances.noise)))
        for node, piece in enumerate(labels):
            for column in range(levels.shape[1]):
                levels[piece, column] = slot_levels[slots[node], column]
        between, amount = boundary_matrix(graph, labels, len(levels))
        squares = residual_squares(graph, labels, levels)
        n_jumps = len(levels) - n_components
        amount = counted(graph, amount, n_jumps)
        variances = draw_variances(
            rng, priors, variances.slab, squares, jump_squares(between, levels), n_jumps, amount
        )
    return labels, levels, variances


# Inlined, since a kernel between would have all that it calls compiled once more.
@kernel(inline="always")
def _split_or_merge(
    rng: np.random.Generator,
    graph: SampledGraph,
    labels: np.ndarray,
    variances: Variances,
    capacity: int,
) -> tuple[np.ndarray, Collapsed]:
    """Try one proposal, with all the levels integrated out."""
    current = collapse(rng, graph, labels, variances)
    proposed, log_ratio = propose_split_or_merge(rng, graph, labels, variances)
    if log_ratio == -np.inf or proposed.max() >= capacity:
        return labels, current
    state = collapse(rng, graph, proposed, variances)
    log_ratio += state.log_posterior - current.log_posterior
    return (proposed, state) if accepts(log_ratio, rng) else (labels, current)
