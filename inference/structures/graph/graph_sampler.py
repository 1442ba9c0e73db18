"""Sample the partition of any graph, by single-node moves and by splits and merges."""

import numpy as np

from ....models.compiled import kernel
from ...core.variances import Hyperpriors, Variances, draw_variances
from ...kernels.choices import accepts
from .node_moves import move_nodes
from .sampled_graph import (
    SampledGraph,
    boundary_matrix,
    collapse,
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
        # A kernel of its own for this move would have all that it calls compiled once more.
        state = collapse(rng, graph, labels, variances)
        proposed, log_ratio = propose_split_or_merge(rng, graph, labels, variances)
        if log_ratio > -np.inf and proposed.max() < capacity:
            other = collapse(rng, graph, proposed, variances)
            if accepts(log_ratio + other.log_posterior - state.log_posterior, rng):
                labels, state = proposed, other
        slots, slot_levels = move_nodes(rng, graph, labels, state.levels, variances, capacity)
        labels = connected(graph, slots)
        levels = np.zeros((labels.max() + 1, len(variances.noise)))
        for node, piece in enumerate(labels):
            for column in range(levels.shape[1]):
                levels[piece, column] = slot_levels[slots[node], column]
        between, amount = boundary_matrix(graph, labels, len(levels))
        squares = residual_squares(graph, labels, levels)
        n_jumps = len(levels) - n_components
        variances = draw_variances(
            rng, priors, variances.slab, squares, jump_squares(between, levels), n_jumps, amount
        )
    return labels, levels, variances
